//! Private keys held in memory, and their files.

use aws_lc_rs::rand::SystemRandom;
use aws_lc_rs::signature::{self as nist, EcdsaKeyPair};
use mdoc_core::ErrorCode;
use openssl::ec::{EcGroup, EcKey};
use openssl::error::ErrorStack;
use openssl::pkey::{PKey, Private};
use pkcs8::pkcs5::{pbes2, scrypt};
use zeroize::Zeroizing;

use crate::pem::{self, Content, ReadError};
use crate::public_key::openssl_digest;
use crate::{Curve, PublicKey, Signer, random_bytes};

/// A private key in memory.
pub struct PrivateKey {
    key: PKey<Private>,
    /// aws-lc-rs is several times faster, where it knows the curve.
    nist: Option<EcdsaKeyPair>,
    public: PublicKey,
}

impl PrivateKey {
    /// Makes a new key.
    pub fn generate(curve: Curve) -> Result<Self, KeyError> {
        Self::new(match curve {
            Curve::Ed25519 => PKey::generate_ed25519()?,
            Curve::Ed448 => PKey::generate_ed448()?,
            Curve::X25519 => PKey::generate_x25519()?,
            Curve::X448 => PKey::generate_x448()?,
            _ => PKey::from_ec_key(EcKey::generate(&*EcGroup::from_curve_name(curve.nid())?)?)?,
        })
    }

    /// Reads PKCS#8, encrypted or not, or SEC 1, in any of the usual encodings.
    pub fn read(file: &[u8], passphrase: Option<&str>) -> Result<Self, KeyError> {
        Self::new(read_any_key(file, passphrase)?)
    }

    /// Writes PKCS#8 as PEM. With a passphrase it is encrypted, and takes about a second to open.
    pub fn to_pem(&self, passphrase: Option<&str>) -> Result<Zeroizing<String>, KeyError> {
        let der = Zeroizing::new(self.key.private_key_to_pkcs8()?);
        let Some(passphrase) = passphrase else {
            return Ok(pem::encode("PRIVATE KEY", &der).into());
        };
        let cost =
            scrypt::Params::new(SCRYPT_LOG_N, SCRYPT_R, SCRYPT_P).map_err(KeyError::other)?;
        let salt = random_bytes::<16>()?;
        let iv = random_bytes()?;
        let scheme = pbes2::Parameters::generate_scrypt_aes256cbc(cost, &salt, iv);
        let encrypted = pkcs8::PrivateKeyInfoRef::try_from(der.as_slice())
            .and_then(|key| key.encrypt_with_params(scheme?, passphrase))
            .map_err(KeyError::other)?;
        Ok(pem::encode("ENCRYPTED PRIVATE KEY", encrypted.as_bytes()).into())
    }

    fn new(key: PKey<Private>) -> Result<Self, KeyError> {
        let public = PublicKey::from_spki(&key.public_key_to_der()?);
        let public = public.ok_or(ReadError::Malformed("the key"))?;
        let algorithm = match public.curve() {
            None => return Err(KeyError::Unsupported(public.to_string())),
            Some(Curve::P256) => Some(&nist::ECDSA_P256_SHA256_FIXED_SIGNING),
            Some(Curve::P384) => Some(&nist::ECDSA_P384_SHA384_FIXED_SIGNING),
            Some(Curve::P521) => Some(&nist::ECDSA_P521_SHA512_FIXED_SIGNING),
            Some(_) => None,
        };
        let der = Zeroizing::new(key.private_key_to_pkcs8()?);
        let nist = algorithm.map(|algorithm| EcdsaKeyPair::from_pkcs8(algorithm, &der));
        Ok(Self { key, nist: nist.transpose().map_err(KeyError::other)?, public })
    }
}

impl Signer for PrivateKey {
    fn public_key(&self) -> &PublicKey {
        &self.public
    }

    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, KeyError> {
        if let Some(pair) = &self.nist {
            let signature = pair.sign(&SystemRandom::new(), message).map_err(KeyError::other)?;
            return Ok(signature.as_ref().to_vec());
        }
        let Some(hash) = self.public.curve().and_then(Curve::hash) else {
            let mut signer = openssl::sign::Signer::new_without_digest(&self.key)?;
            return Ok(signer.sign_oneshot_to_vec(message)?);
        };
        let mut signer = openssl::sign::Signer::new(openssl_digest(hash), &self.key)?;
        let der = signer.sign_oneshot_to_vec(message)?;
        self.public.signature_from_der(&der).ok_or_else(|| KeyError::other("malformed signature"))
    }
}

impl crate::KeyAgreement for PrivateKey {
    fn own_key(&self) -> &PublicKey {
        &self.public
    }

    fn agree(&self, peer: &PublicKey) -> Result<Zeroizing<Vec<u8>>, KeyError> {
        let curve = self
            .public
            .curve()
            .filter(|curve| curve.can_agree() && peer.curve() == Some(*curve))
            .ok_or_else(|| KeyError::Unsupported(peer.to_string()))?;
        let peer = peer.to_openssl().ok_or(KeyError::NotOnCurve(curve))?;
        let mut deriver = openssl::derive::Deriver::new(&self.key)?;
        // It also refuses a point of small order, for which the secret would be zero.
        deriver
            .set_peer(&peer)
            .and_then(|()| deriver.derive_to_vec())
            .map(Into::into)
            .map_err(|_| KeyError::NotOnCurve(curve))
    }
}

impl std::fmt::Debug for PrivateKey {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.debug_tuple("PrivateKey").field(&self.public).finish()
    }
}

/// Why a key cannot be made, read or used.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum KeyError {
    #[error(transparent)]
    Read(#[from] ReadError),
    #[error("the key is encrypted, and no passphrase was given")]
    PassphraseNeeded,
    #[error("wrong passphrase")]
    WrongPassphrase,
    #[error("a key of type {0} cannot be used for this")]
    Unsupported(String),
    #[error("the public key is not an uncompressed point on {0}")]
    NotOnCurve(Curve),
    #[error("the key holds a private part, which must never leave its device")]
    PrivatePart,
    #[error(
        "the private key does not belong to the certificate, which must be the first in its file"
    )]
    Mismatch,
    #[error("the operating system gave no random bytes")]
    NoRandomness,
    #[error("{0}")]
    Other(String),
    #[error(
        "wrong PIN for the HSM's token; it is not tried again, since a few tries would lock it"
    )]
    WrongPin,
    #[error("the HSM is unavailable: {0}")]
    HsmUnavailable(String),
    #[error("the token or key store has no private key of that name")]
    NoSuchKey,
    #[error("the holder did not allow the key to be used")]
    Cancelled,
}

impl KeyError {
    /// The kind of failure, for programs.
    pub fn code(&self) -> ErrorCode {
        match self {
            Self::Read(_) | Self::NotOnCurve(_) => ErrorCode::Malformed,
            Self::Unsupported(_) => ErrorCode::Unsupported,
            Self::NoRandomness => ErrorCode::Internal,
            Self::Cancelled => ErrorCode::Cancelled,
            Self::PassphraseNeeded
            | Self::WrongPassphrase
            | Self::PrivatePart
            | Self::Mismatch
            | Self::WrongPin
            | Self::NoSuchKey
            | Self::HsmUnavailable(_)
            | Self::Other(_) => ErrorCode::Key,
        }
    }
}

impl KeyError {
    /// A failure of whatever holds the key; for implementers of [`Signer`].
    pub fn other(cause: impl std::fmt::Display) -> Self {
        Self::Other(cause.to_string())
    }
}

#[doc(hidden)]
impl From<ErrorStack> for KeyError {
    fn from(error: ErrorStack) -> Self {
        Self::other(error)
    }
}

#[doc(hidden)]
impl From<der::Error> for KeyError {
    fn from(error: der::Error) -> Self {
        Self::other(error)
    }
}

pub(crate) fn read_any_key(
    file: &[u8],
    passphrase: Option<&str>,
) -> Result<PKey<Private>, KeyError> {
    let key = read_as_written(file, passphrase)?;
    // A file may hold the point compressed, or spell the curve's parameters out.
    let Ok(written) = key.ec_key() else { return Ok(key) };
    let Some(name) = written.group().curve_name() else { return Ok(key) };
    let group = EcGroup::from_curve_name(name)?;
    let plain = EcKey::from_private_components(&group, written.private_key(), written.public_key());
    Ok(PKey::from_ec_key(plain?)?)
}

fn read_as_written(file: &[u8], passphrase: Option<&str>) -> Result<PKey<Private>, KeyError> {
    let found = pem::find(file, &[Content::PrivateKey, Content::EncryptedPrivateKey])?;
    let der = found.first().ok_or(ReadError::Empty)?;
    if Content::of_der(der) == Content::PrivateKey {
        return PKey::private_key_from_der(der).map_err(|_| ReadError::Malformed("the key").into());
    }
    let passphrase = passphrase.ok_or(KeyError::PassphraseNeeded)?.as_bytes();
    let supply = |buffer: &mut [u8]| {
        buffer.iter_mut().zip(passphrase).for_each(|(slot, byte)| *slot = *byte);
        Ok(passphrase.len().min(buffer.len()))
    };
    PKey::private_key_from_pkcs8_callback(der, supply).map_err(|_| KeyError::WrongPassphrase)
}

// OpenSSL refuses to open a key whose scrypt needs 32 MiB, so the time comes from p instead.
const SCRYPT_LOG_N: u8 = 14;
const SCRYPT_R: u32 = 15;
const SCRYPT_P: u32 = 12;
