//! A session's private keys, in the form in which they are saved.

use mdoc_core::encoding::{base64url, from_base64url};
use mdoc_crypto::ephemeral::EphemeralKey;
use mdoc_crypto::{KeyError, PrivateKey};
use serde::{Deserialize, Serialize};
use zeroize::{Zeroize, Zeroizing};

/// A key is opened only when an answer needs it.
#[derive(Serialize, Deserialize)]
#[serde(transparent)]
pub struct Secret(String);

impl Secret {
    pub fn of_ephemeral(key: &EphemeralKey) -> Result<Self, KeyError> {
        Ok(Self(base64url(key.to_bytes()?)))
    }

    pub fn ephemeral(&self) -> Result<EphemeralKey, KeyError> {
        EphemeralKey::from_bytes(&Zeroizing::new(from_base64url(&self.0).unwrap_or_default()))
    }

    pub fn of_any_curve(key: &PrivateKey) -> Result<Self, KeyError> {
        Ok(Self(key.to_pem(None)?.to_string()))
    }

    pub fn on_any_curve(&self) -> Result<PrivateKey, KeyError> {
        PrivateKey::read(self.0.as_bytes(), None)
    }
}

impl Drop for Secret {
    fn drop(&mut self) {
        self.0.zeroize();
    }
}
