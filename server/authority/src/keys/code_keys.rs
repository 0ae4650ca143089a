//! The list of every key that has signed a Claim 169 code which is still valid.

use std::sync::Arc;

use jiff::Timestamp;
use mdoc_credentials::claim169;
use mdoc_crypto::PublicKey;
use mdoc_store::{CODE_KEYS_SETTING, Store, StoreError};
use parking_lot::RwLock;
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};

use super::current::Keys;
use crate::config::Config;
use crate::database::Database;

/// A copy of what the database lists, so that it is served while that is away.
pub struct CodeKeys {
    listed: RwLock<Vec<ListedKey>>,
    /// The ids of keys that the operator has withdrawn.
    withdrawn: Vec<String>,
    keys: Arc<Keys>,
    store: Arc<Store>,
}

impl CodeKeys {
    pub(crate) fn open(
        config: &Config,
        keys: &Arc<Keys>,
        database: &Database,
    ) -> Result<Self, StoreError> {
        Ok(Self {
            listed: RwLock::new(database.store.setting(CODE_KEYS_SETTING)?),
            withdrawn: config
                .claim169
                .iter()
                .flat_map(|codes| codes.withdrawn_keys.clone())
                .collect(),
            keys: Arc::clone(keys),
            store: Arc::clone(&database.store),
        })
    }

    pub fn jwks(&self) -> Json {
        let own = self
            .keys
            .signers()
            .code
            .as_ref()
            .and_then(|signer| claim169::jwk(signer.key.public_key()));
        let listed = self.listed.read();
        let now = self.keys.clock.now();
        let retired = listed
            .iter()
            .filter(|each| now <= each.until && Some(&each.jwk) != own.as_ref())
            .map(|each| &each.jwk);
        let is_kept = |jwk: &&Json| {
            !self.withdrawn.iter().any(|id| jwk.get("kid").is_some_and(|kid| kid == id))
        };
        json!({"keys": own.iter().chain(retired).filter(is_kept).collect::<Vec<_>>()})
    }

    pub(crate) fn reload(&self) -> Result<(), StoreError> {
        self.store.setting(CODE_KEYS_SETTING).map(|listed| *self.listed.write() = listed)
    }

    /// Must succeed before a code that lives so long leaves.
    pub(crate) fn keep_listed(&self, key: &PublicKey, until: Timestamp) -> Result<(), StoreError> {
        let jwk = claim169::jwk(key).unwrap_or_default();
        if self.listed.read().iter().any(|listed| listed.jwk == jwk && listed.until >= until) {
            return Ok(());
        }
        *self.listed.write() =
            self.store.change_setting(CODE_KEYS_SETTING, |all: &mut Vec<ListedKey>| {
                let before =
                    all.extract_if(.., |listed| listed.jwk == jwk).map(|listed| listed.until).max();
                all.push(ListedKey { jwk: jwk.clone(), until: until.max(before.unwrap_or(until)) });
                Ok(())
            })?;
        Ok(())
    }
}

#[derive(Serialize, Deserialize)]
struct ListedKey {
    jwk: Json,
    until: Timestamp,
}
