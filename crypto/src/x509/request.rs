//! Writing a certificate signing request.

use rcgen::{CertificateParams, DnType, PublicKeyData, SignatureAlgorithm, SigningKey};

use super::name::encode_name;
use super::{Csr, oid, signed};
use crate::asn1::{self, SEQUENCE, UTF8_STRING};
use crate::pem;
use crate::{Curve, KeyError, Signer};

impl Csr {
    /// Gives a request in PEM. The key can be in an HSM. With `hosts`, it must be on P-256, P-384 or P-521.
    pub fn write(
        key: &dyn Signer,
        common_name: &str,
        hosts: &[String],
    ) -> Result<String, KeyError> {
        let algorithm = match key.public_key().curve() {
            Some(Curve::P256) => &rcgen::PKCS_ECDSA_P256_SHA256,
            Some(Curve::P384) => &rcgen::PKCS_ECDSA_P384_SHA384,
            Some(Curve::P521) => &rcgen::PKCS_ECDSA_P521_SHA512,
            Some(_) if hosts.is_empty() => return write_plain(key, common_name),
            _ => return Err(KeyError::Unsupported(key.public_key().to_string())),
        };
        let mut request = CertificateParams::new(hosts).map_err(KeyError::other)?;
        request.distinguished_name.push(DnType::CommonName, common_name);
        request
            .serialize_request(&RequestKey { key, algorithm })
            .and_then(|request| request.pem())
            .map_err(KeyError::other)
    }
}

/// rcgen knows no brainpool curve and no Ed448.
fn write_plain(key: &dyn Signer, common_name: &str) -> Result<String, KeyError> {
    let name = asn1::encode(UTF8_STRING, &[common_name.as_bytes()]);
    let name = encode_name([(oid::COMMON_NAME, name)])?;
    let content =
        asn1::encode(SEQUENCE, &[VERSION_1, &name, key.public_key().spki(), NO_ATTRIBUTES]);
    Ok(pem::encode("CERTIFICATE REQUEST", &signed::sign(&content, key)?))
}

struct RequestKey<'a> {
    key: &'a dyn Signer,
    algorithm: &'static SignatureAlgorithm,
}

impl PublicKeyData for RequestKey<'_> {
    fn der_bytes(&self) -> &[u8] {
        self.key.public_key().point()
    }

    fn algorithm(&self) -> &'static SignatureAlgorithm {
        self.algorithm
    }
}

impl SigningKey for RequestKey<'_> {
    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, rcgen::Error> {
        self.key
            .sign(message)
            .ok()
            .and_then(|fixed| self.key.public_key().signature_to_der(&fixed))
            .ok_or(rcgen::Error::RemoteKeyError)
    }
}

const VERSION_1: &[u8] = &[0x02, 0x01, 0x00];
const NO_ATTRIBUTES: &[u8] = &[0xA0, 0x00];
