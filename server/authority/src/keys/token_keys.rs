//! The keys to which devices encrypt their tokens. They are sealed in the database, so that every
//! replica has them, and held in memory, so that a false token costs no query.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use mdoc_crypto::PublicKey;
use mdoc_crypto::envelope::EnvelopeKey;
use mdoc_kit::Clock;
use mdoc_store::{Store, StoreError, TOKEN_KEYS_SETTING};
use parking_lot::RwLock;
use serde::{Deserialize, Serialize};

use crate::access::{Gate, Operation, Principal};
use crate::database::Database;
use crate::error::Refusal;
use crate::time::later;

#[derive(Default)]
pub struct TokenKeys(RwLock<Arc<TokenKeyring>>);

impl TokenKeys {
    /// Makes the first key if there is none.
    pub fn open(store: &Store, now: Timestamp) -> Result<Self, StoreError> {
        store.change_setting(TOKEN_KEYS_SETTING, |keys: &mut Vec<StoredKey>| {
            keys.extend(keys.is_empty().then(|| StoredKey::generate(now)).transpose()?);
            Ok(())
        })?;
        let keys = Self::default();
        keys.reload(store, now).map(|()| keys)
    }

    /// Also destroys a key whose time is up, since it could open tokens that a reader has kept.
    pub fn reload(&self, store: &Store, now: Timestamp) -> Result<(), StoreError> {
        let mut stored: Vec<StoredKey> = store.setting(TOKEN_KEYS_SETTING)?;
        if stored.iter().any(|key| !key.is_live(now)) {
            stored = store.change_setting(TOKEN_KEYS_SETTING, |keys: &mut Vec<StoredKey>| {
                keys.retain(|key| key.is_live(now));
                Ok(())
            })?;
        }
        let open = |stored: StoredKey| Ok((EnvelopeKey::from_secret(&stored.secret)?, stored));
        *self.0.write() = Arc::new(TokenKeyring(
            stored.into_iter().map(open).collect::<Result<_, StoreError>>()?,
        ));
        Ok(())
    }

    pub fn ring(&self) -> Arc<TokenKeyring> {
        Arc::clone(&self.0.read())
    }
}

/// What a rotation of the token key has left.
pub struct OlderTokenKeys {
    pub count: usize,
    pub end_by: Timestamp,
}

/// Adds a key. The older ones still work for `grace`, for devices that have not been online.
pub fn rotate_token_key(
    database: &Database,
    clock: &Arc<dyn Clock>,
    principal: &Principal,
    grace: SignedDuration,
) -> Result<OlderTokenKeys, Refusal> {
    let now = clock.now();
    let end_by = later(now, grace.as_secs());
    let rotate = |keys: &mut Vec<StoredKey>| {
        for key in keys.iter_mut() {
            key.ends_at = Some(key.ends_at.map_or(end_by, |own| own.min(end_by)));
        }
        keys.retain(|key| key.is_live(now));
        keys.insert(0, StoredKey::generate(now)?);
        keys.truncate(MAX_KEYS);
        Ok(())
    };
    Gate::new(database, clock).enter(principal, Operation::ROTATE_TOKEN_KEY).run(|| {
        let keys = database.store.change_setting(TOKEN_KEYS_SETTING, rotate)?;
        Ok(OlderTokenKeys { count: keys.len() - 1, end_by })
    })
}

/// The newest first.
#[derive(Default)]
pub struct TokenKeyring(Vec<(EnvelopeKey, StoredKey)>);

impl TokenKeyring {
    pub fn live(&self, now: Timestamp) -> impl Iterator<Item = &EnvelopeKey> {
        self.0.iter().filter(move |(_, stored)| stored.is_live(now)).map(|(key, _)| key)
    }

    /// The one that devices are told of: a new key only once every replica has loaded it.
    pub fn current(&self, now: Timestamp) -> Option<&PublicKey> {
        let is_settled = |stored: &StoredKey| {
            now.duration_since(stored.made_at) >= REPLICAS_LOAD_WITHIN && stored.is_live(now)
        };
        let chosen = self.0.iter().find(|(_, stored)| is_settled(stored)).map(|(key, _)| key);
        chosen.or_else(|| self.live(now).last()).map(EnvelopeKey::public_key)
    }
}

#[derive(Serialize, Deserialize)]
struct StoredKey {
    #[serde(with = "hex")]
    secret: Vec<u8>,
    made_at: Timestamp,
    ends_at: Option<Timestamp>,
}

impl StoredKey {
    fn generate(now: Timestamp) -> Result<Self, StoreError> {
        Ok(Self {
            secret: EnvelopeKey::generate()?.to_secret()?.to_vec(),
            made_at: now,
            ends_at: None,
        })
    }

    fn is_live(&self, now: Timestamp) -> bool {
        self.ends_at.is_none_or(|end| now < end)
    }
}

/// A token does not name its key, which would tell holders apart, so each of these is tried.
const MAX_KEYS: usize = 3;
const REPLICAS_LOAD_WITHIN: SignedDuration = SignedDuration::from_secs(5);
