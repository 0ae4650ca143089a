//! The key that signs Claim 169 codes. It has no certificate.

use std::sync::Arc;

use mdoc_credentials::claim169;
use mdoc_crypto::encrypt0::SharedKey;
use mdoc_crypto::{Curve, KeyError, PrivateKey, PublicKey, Signer};
use mdoc_kit::FileError;
use mdoc_kit::files::{self, InFile};
use zeroize::Zeroizing;

use super::certificate::TRIAL_MESSAGE;
use super::hsm::{HsmKey, OpenKey};
use crate::config::Claim169Config;

pub struct CodeSigner {
    pub key: Arc<dyn Signer>,
    pub encryption_key: Option<SharedKey>,
    in_hsm: Option<Arc<HsmKey>>,
}

impl CodeSigner {
    pub fn open(config: &Claim169Config) -> Result<Self, FileError> {
        let name = std::path::PathBuf::from(config.key.to_string());
        let secret = config.passphrase_file.as_deref().map(files::read_secret).transpose()?;
        let secret = secret.as_deref().map(String::as_str);
        let OpenKey { signer: key, in_hsm } = match (&config.public_key, config.key.file()) {
            (Some(public), _) => {
                let public = PublicKey::read(&files::read(public)?).in_file(public)?;
                OpenKey::open(&config.key, secret, &public)?
            }
            (None, Some(file)) => {
                let key =
                    PrivateKey::read(&Zeroizing::new(files::read(file)?), secret).in_file(file)?;
                OpenKey { signer: Arc::new(key), in_hsm: None }
            }
            (None, None) => {
                return Err(FileError::new(&name, "a key in a token needs claim169.public_key"));
            }
        };
        if !matches!(key.public_key().curve(), Some(Curve::Ed25519 | Curve::P256)) {
            return Err(FileError::new(&name, "the key for Claim 169 must be on Ed25519 or P-256"));
        }
        if config.withdrawn_keys.contains(&claim169::key_id(key.public_key())) {
            return Err(FileError::new(&name, "is in claim169.withdrawn_keys; make a new key"));
        }
        let read_shared = |file| SharedKey::read(&Zeroizing::new(files::read(file)?)).in_file(file);
        Ok(Self {
            key,
            encryption_key: config.encryption_key_file.as_deref().map(read_shared).transpose()?,
            in_hsm,
        })
    }

    /// Shows whether the key answers, if it is in an HSM.
    pub async fn probe(&self) -> Result<(), KeyError> {
        let Some(key) = &self.in_hsm else { return Ok(()) };
        key.try_signing(TRIAL_MESSAGE).await
    }
}
