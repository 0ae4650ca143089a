//! rustls, set up as ISO/IEC 18013-5 asks, with our path validator and our signers.
//!
//! webpki cannot check a chain under a brainpool root, and several real IACAs are brainpool.

use std::sync::{Arc, OnceLock};

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, aws_lc_rs};
use rustls::pki_types::{CertificateDer, PrivatePkcs8KeyDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::sign::{CertifiedKey, SigningKey};
use rustls::{CertificateError, DigitallySignedStruct, SignatureAlgorithm, SignatureScheme};

use crate::hash::Hash;
use crate::private_key::read_any_key;
use crate::x509::{Certificate, PathError, VerifiedPath};
use crate::{Curve, KeyError, Signer};

/// Only the cipher suites and key exchanges that the standard lists.
pub fn iso_provider() -> Arc<CryptoProvider> {
    use aws_lc_rs::{cipher_suite as suite, kx_group as group};
    Arc::new(CryptoProvider {
        cipher_suites: vec![
            suite::TLS13_AES_128_GCM_SHA256,
            suite::TLS13_AES_256_GCM_SHA384,
            suite::TLS13_CHACHA20_POLY1305_SHA256,
            suite::TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256,
            suite::TLS_ECDHE_ECDSA_WITH_AES_256_GCM_SHA384,
            suite::TLS_ECDHE_ECDSA_WITH_CHACHA20_POLY1305_SHA256,
        ],
        kx_groups: vec![group::X25519, group::SECP256R1, group::SECP384R1],
        ..aws_lc_rs::default_provider()
    })
}

/// [`iso_provider`] for a server with this key. Given the choice, rustls asks every client for P-384,
/// which costs a round trip and doubles the work, and is stronger than a P-256 key warrants.
pub fn iso_server_provider(key: &crate::PublicKey) -> Arc<CryptoProvider> {
    let mut provider = Arc::unwrap_or_clone(iso_provider());
    if key.curve() == Some(Curve::P256) {
        provider.kx_groups.retain(|group| group.name() != rustls::NamedGroup::secp384r1);
    }
    Arc::new(provider)
}

/// For the ordinary web, RSA included.
pub fn web_provider() -> Arc<CryptoProvider> {
    Arc::new(aws_lc_rs::default_provider())
}

/// Pairs a chain with its key, which must be on a NIST curve and may be in an HSM.
pub fn certified_key(
    chain: &[Certificate],
    key: Arc<dyn Signer>,
) -> Result<CertifiedKey, KeyError> {
    let public = key.public_key();
    if chain.first().map(Certificate::public_key) != Some(public) {
        return Err(KeyError::Mismatch);
    }
    let scheme = SCHEMES.iter().find(|(_, curve, _)| Some(*curve) == public.curve());
    let (scheme, ..) = *scheme.ok_or_else(|| KeyError::Unsupported(public.to_string()))?;
    Ok(CertifiedKey::new(to_rustls(chain), Arc::new(HandshakeKey { key, scheme })))
}

/// Pairs an ordinary web certificate's chain with its key file, RSA included.
pub fn web_certified_key(
    chain: &[Certificate],
    key_file: &[u8],
    passphrase: Option<&str>,
) -> Result<CertifiedKey, KeyError> {
    let key = PrivatePkcs8KeyDer::from(read_any_key(key_file, passphrase)?.private_key_to_pkcs8()?);
    CertifiedKey::from_der(to_rustls(chain), key.into(), &web_provider()).map_err(|error| {
        match error {
            rustls::Error::InconsistentKeys(_) => KeyError::Mismatch,
            other => KeyError::other(other),
        }
    })
}

/// Whether a certificate is for this host name or IP address.
pub fn certifies_host(certificate: &Certificate, host: &ServerName) -> bool {
    ParsedCertificate::try_from(&CertificateDer::from(certificate.der()))
        .and_then(|parsed| rustls::client::verify_server_name(&parsed, host))
        .is_ok()
}

/// Reads the certificates of a handshake.
pub fn from_rustls<'a>(
    chain: impl IntoIterator<Item = &'a CertificateDer<'a>>,
) -> Result<Vec<Certificate>, rustls::Error> {
    let read = |der: &CertificateDer| {
        Certificate::from_der(der).map_err(|_| CertificateError::BadEncoding)
    };
    Ok(chain.into_iter().map(read).collect::<Result<_, _>>()?)
}

/// Judges the server of one connection, and keeps the verdict for the caller, who goes on to check
/// revocation before sending anything.
pub struct IssuerVerifier {
    validate: Box<Validate>,
    verdict: OnceLock<Result<VerifiedPath, PathError>>,
}

type Validate = dyn Fn(&[Certificate]) -> Result<VerifiedPath, PathError> + Send + Sync;

impl IssuerVerifier {
    /// `validate` is given the server's chain.
    pub fn new(
        validate: impl Fn(&[Certificate]) -> Result<VerifiedPath, PathError> + Send + Sync + 'static,
    ) -> Self {
        Self { validate: Box::new(validate), verdict: OnceLock::new() }
    }

    /// What became of the chain; `None` if the handshake did not get that far.
    pub fn verdict(&self) -> Option<&Result<VerifiedPath, PathError>> {
        self.verdict.get()
    }
}

/// What rustls asks alike of a server's verifier and of a client's.
macro_rules! handshake_signature_methods {
    () => {
        fn verify_tls12_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, rustls::Error> {
            check_handshake(message, certificate, signature, false)
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            certificate: &CertificateDer,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, rustls::Error> {
            check_handshake(message, certificate, signature, true)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            SCHEMES.map(|(scheme, ..)| scheme).to_vec()
        }
    };
}

impl ServerCertVerifier for IssuerVerifier {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer,
        others: &[CertificateDer],
        host: &ServerName,
        _staple: &[u8],
        _system_time: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        let verdict = (self.validate)(&from_rustls([leaf].into_iter().chain(others))?);
        let is_trusted = verdict.is_ok();
        if self.verdict.set(verdict).is_err() || !is_trusted {
            return Err(CertificateError::UnknownIssuer.into());
        }
        rustls::client::verify_server_name(&ParsedCertificate::try_from(leaf)?, host)?;
        Ok(ServerCertVerified::assertion())
    }

    handshake_signature_methods!();
}

impl std::fmt::Debug for IssuerVerifier {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_tuple("IssuerVerifier").field(&self.verdict).finish()
    }
}

/// Asks readers for a certificate, and ends the handshake of one that `validate` refuses. Whether a
/// reader may come without one, and revocation, are left to each request.
pub struct ReaderVerifier(Box<Validate>);

impl ReaderVerifier {
    /// `validate` is given the client's chain.
    pub fn new(
        validate: impl Fn(&[Certificate]) -> Result<VerifiedPath, PathError> + Send + Sync + 'static,
    ) -> Self {
        Self(Box::new(validate))
    }
}

impl ClientCertVerifier for ReaderVerifier {
    fn client_auth_mandatory(&self) -> bool {
        false
    }

    /// A RICAL may hold more names than fit in a handshake.
    fn root_hint_subjects(&self) -> &[rustls::DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        leaf: &CertificateDer,
        others: &[CertificateDer],
        _system_time: UnixTime,
    ) -> Result<ClientCertVerified, rustls::Error> {
        match (self.0)(&from_rustls([leaf].into_iter().chain(others))?) {
            Ok(_) => Ok(ClientCertVerified::assertion()),
            Err(PathError::Expired { .. }) => Err(CertificateError::Expired.into()),
            Err(PathError::WrongPurpose { .. }) => Err(CertificateError::InvalidPurpose.into()),
            Err(_) => Err(CertificateError::UnknownIssuer.into()),
        }
    }

    handshake_signature_methods!();
}

impl std::fmt::Debug for ReaderVerifier {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("ReaderVerifier")
    }
}

/// A scheme names the curve in TLS 1.3, but only the hash in TLS 1.2.
fn check_handshake(
    message: &[u8],
    certificate: &CertificateDer,
    signature: &DigitallySignedStruct,
    binds_curve: bool,
) -> Result<HandshakeSignatureValid, rustls::Error> {
    let certificate =
        Certificate::from_der(certificate).map_err(|_| CertificateError::BadEncoding)?;
    let key = certificate.public_key();
    let is_genuine = SCHEMES.into_iter().any(|(scheme, curve, hash)| {
        scheme == signature.scheme
            && key.curve().is_some_and(|own| own == curve || !binds_curve)
            && key.verifies_encoded(Some(hash), message, signature.signature())
    });
    match is_genuine {
        true => Ok(HandshakeSignatureValid::assertion()),
        false => Err(CertificateError::BadSignature.into()),
    }
}

fn to_rustls(chain: &[Certificate]) -> Vec<CertificateDer<'static>> {
    chain.iter().map(|certificate| certificate.der().to_vec().into()).collect()
}

#[derive(Debug, Clone)]
struct HandshakeKey {
    key: Arc<dyn Signer>,
    scheme: SignatureScheme,
}

impl SigningKey for HandshakeKey {
    fn choose_scheme(&self, offered: &[SignatureScheme]) -> Option<Box<dyn rustls::sign::Signer>> {
        offered.contains(&self.scheme).then(|| Box::new(self.clone()) as _)
    }

    fn algorithm(&self) -> SignatureAlgorithm {
        SignatureAlgorithm::ECDSA
    }
}

impl rustls::sign::Signer for HandshakeKey {
    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, rustls::Error> {
        let fixed =
            self.key.sign(message).map_err(|error| rustls::Error::General(error.to_string()))?;
        let der = self.key.public_key().signature_to_der(&fixed);
        der.ok_or_else(|| rustls::Error::General("the signature has the wrong length".into()))
    }

    fn scheme(&self) -> SignatureScheme {
        self.scheme
    }
}

const SCHEMES: [(SignatureScheme, Curve, Hash); 3] = [
    (SignatureScheme::ECDSA_NISTP256_SHA256, Curve::P256, Hash::Sha256),
    (SignatureScheme::ECDSA_NISTP384_SHA384, Curve::P384, Hash::Sha384),
    (SignatureScheme::ECDSA_NISTP521_SHA512, Curve::P521, Hash::Sha512),
];
