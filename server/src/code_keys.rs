//! The key that signs Claim 169 codes, and the list of all that have signed one that still lives.

use std::sync::Arc;

use jiff::Timestamp;
use mdoc_credentials::claim169;
use mdoc_crypto::encrypt0::SharedKey;
use mdoc_crypto::{Curve, PrivateKey, PublicKey, Signer};
use mdoc_kit::FileError;
use mdoc_kit::files::{self, InFile};
use parking_lot::RwLock;
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};
use zeroize::Zeroizing;

use crate::app::App;
use crate::config::Claim169;
use crate::store::{Store, StoreError};

pub struct CodeSigner {
    pub key: Arc<dyn Signer>,
    pub encryption_key: Option<SharedKey>,
}

impl CodeSigner {
    pub fn open(config: &Claim169) -> Result<Self, FileError> {
        let name = std::path::PathBuf::from(config.key.to_string());
        let secret = config.passphrase_file.as_deref().map(files::read_secret).transpose()?;
        let secret = secret.as_deref().map(String::as_str);
        let key: Arc<dyn Signer> = match (&config.public_key, config.key.file()) {
            (Some(public), _) => {
                config.key.open(secret, &PublicKey::read(&files::read(public)?).in_file(public)?)?
            }
            (None, Some(file)) => Arc::new(
                PrivateKey::read(&Zeroizing::new(files::read(file)?), secret).in_file(file)?,
            ),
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
        })
    }
}

/// A copy of what the database lists, so that it is served while that is away.
#[derive(Default)]
pub struct CodeKeys(RwLock<Vec<Listed>>);

impl CodeKeys {
    pub fn reload(&self, store: &Store) -> Result<(), StoreError> {
        store.setting(SETTING).map(|listed| *self.0.write() = listed)
    }

    /// Must succeed before a code that lives so long leaves.
    pub fn keep_listed(
        &self,
        store: &Store,
        key: &PublicKey,
        until: Timestamp,
    ) -> Result<(), StoreError> {
        let jwk = claim169::jwk(key).unwrap_or_default();
        if self.0.read().iter().any(|listed| listed.jwk == jwk && listed.until >= until) {
            return Ok(());
        }
        *self.0.write() = store.change_setting(SETTING, |all: &mut Vec<Listed>| {
            let before =
                all.extract_if(.., |listed| listed.jwk == jwk).map(|listed| listed.until).max();
            all.push(Listed { jwk: jwk.clone(), until: until.max(before.unwrap_or(until)) });
            Ok(())
        })?;
        Ok(())
    }
}

pub fn jwks(app: &App) -> Json {
    let own = app.signers().code.as_ref().and_then(|signer| claim169::jwk(signer.key.public_key()));
    let (listed, now) = (app.code_keys.0.read(), app.clock.now());
    let retired = listed
        .iter()
        .filter(|each| now <= each.until && Some(&each.jwk) != own.as_ref())
        .map(|each| &each.jwk);
    let withdrawn = || app.config.claim169.iter().flat_map(|config| &config.withdrawn_keys);
    let is_kept = |jwk: &&Json| !withdrawn().any(|id| jwk.get("kid").is_some_and(|kid| kid == id));
    json!({"keys": own.iter().chain(retired).filter(is_kept).collect::<Vec<_>>()})
}

#[derive(Serialize, Deserialize)]
struct Listed {
    jwk: Json,
    until: Timestamp,
}

pub const SETTING: &str = "claim 169 keys";
