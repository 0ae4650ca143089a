//! A P-256 key for one answer, which a site keeps until that answer comes.

use aws_lc_rs::agreement::{self, ECDH_P256, UnparsedPublicKey};
use aws_lc_rs::encoding::{AsBigEndian, EcPrivateKeyBin};
use zeroize::Zeroizing;

use crate::{Curve, KeyAgreement, KeyError, PublicKey};

/// It only agrees. Making and reading one costs a small part of what a `PrivateKey` does.
pub struct EphemeralKey {
    key: agreement::PrivateKey,
    public: PublicKey,
}

impl EphemeralKey {
    /// Makes a new key.
    pub fn generate() -> Result<Self, KeyError> {
        Self::new(agreement::PrivateKey::generate(&ECDH_P256).map_err(KeyError::other)?)
    }

    /// Reads the 32 bytes of the private number.
    pub fn from_bytes(secret: &[u8]) -> Result<Self, KeyError> {
        let key = agreement::PrivateKey::from_private_key(&ECDH_P256, secret);
        Self::new(key.map_err(KeyError::other)?)
    }

    /// The reverse.
    pub fn to_bytes(&self) -> Result<Zeroizing<Vec<u8>>, KeyError> {
        let secret: EcPrivateKeyBin = self.key.as_be_bytes().map_err(KeyError::other)?;
        Ok(secret.as_ref().to_vec().into())
    }

    fn new(key: agreement::PrivateKey) -> Result<Self, KeyError> {
        let point = key.compute_public_key().map_err(KeyError::other)?;
        Ok(Self { public: PublicKey::from_point(Curve::P256, point.as_ref())?, key })
    }
}

impl KeyAgreement for EphemeralKey {
    fn own_key(&self) -> &PublicKey {
        &self.public
    }

    fn agree(&self, peer: &PublicKey) -> Result<Zeroizing<Vec<u8>>, KeyError> {
        if peer.curve() != Some(Curve::P256) {
            return Err(KeyError::Unsupported(peer.to_string()));
        }
        let peer = UnparsedPublicKey::new(&ECDH_P256, peer.point());
        let keep = |secret: &[u8]| Ok(secret.to_vec().into());
        agreement::agree(&self.key, peer, KeyError::NotOnCurve(Curve::P256), keep)
    }
}
