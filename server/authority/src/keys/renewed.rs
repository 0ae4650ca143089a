//! The certificates that renewals have installed. They are sealed in the database with their keys, so that
//! one commit gives them to every replica, also to one whose own folder cannot be written.

use std::sync::Arc;

use jiff::Timestamp;
use mdoc_crypto::x509::{Certificate, Profile};
use mdoc_crypto::{Curve, PrivateKey, PublicKey, Signer};
use mdoc_kit::FileError;
use mdoc_kit::files::InFile;
use mdoc_kit::keys::KeyLocation;
use mdoc_store::{RENEWED_KEYS_SETTING, Store, StoreError};
use serde::{Deserialize, Serialize};

use super::hsm::OpenKey;
use crate::config::Credential;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct RenewedKey {
    pub profile: Profile,
    pub certificate: Certificate,
    pub key: KeptKey,
    /// Until then its predecessor goes first, so that all replicas change at one moment.
    pub preferred_from: Timestamp,
}

impl RenewedKey {
    pub fn read_all(store: &Store) -> Result<Vec<Self>, StoreError> {
        store.setting(RENEWED_KEYS_SETTING)
    }
}

/// It has no `Debug`, to keep it out of logs.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum KeptKey {
    Pem(String),
    /// The key itself never leaves the HSM.
    Token(KeyLocation),
}

impl KeptKey {
    /// Makes a key that is kept as the `model`'s is: in the same token, or else in the database.
    pub fn generate(
        model: &Credential,
        curve: Curve,
        label_suffix: &str,
    ) -> Result<(Self, Arc<dyn Signer>), FileError> {
        if model.key.is_token() {
            let place = model.key.sibling_in_token(label_suffix)?;
            let key = place.generate(model.secret()?.as_deref().map(String::as_str), curve)?;
            return Ok((Self::Token(place), key));
        }
        let key = PrivateKey::generate(curve).in_file(&model.certificate)?;
        let pem = key.to_pem(None).in_file(&model.certificate)?;
        Ok((Self::Pem(pem.to_string()), Arc::new(key)))
    }

    pub fn token(&self) -> Option<&KeyLocation> {
        if let Self::Token(place) = self { Some(place) } else { None }
    }

    pub(super) fn open(&self, pin: Option<&str>, public: &PublicKey) -> Result<OpenKey, FileError> {
        match self {
            Self::Token(place) => OpenKey::open(place, pin, public),
            Self::Pem(pem) => {
                let key =
                    PrivateKey::read(pem.as_bytes(), None).in_file("a renewed key".as_ref())?;
                Ok(OpenKey { signer: Arc::new(key), in_hsm: None })
            }
        }
    }
}
