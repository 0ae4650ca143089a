//! The keys to which devices encrypt their tokens. They are sealed in the database, so that every
//! replica has them, and held in memory, so that a false token costs no query.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use mdoc_crypto::PublicKey;
use mdoc_crypto::envelope::EnvelopeKey;
use parking_lot::RwLock;
use serde::{Deserialize, Serialize};

use crate::store::{Store, StoreError};

#[derive(Default)]
pub struct TokenKeys(RwLock<Arc<Ring>>);

impl TokenKeys {
    /// Makes the first key if there is none.
    pub fn open(store: &Store, now: Timestamp) -> Result<Self, StoreError> {
        store.change_setting(SETTING, |keys: &mut Vec<Stored>| {
            keys.extend(keys.is_empty().then(|| Stored::generate(now)).transpose()?);
            Ok(())
        })?;
        let keys = Self::default();
        keys.reload(store, now).map(|()| keys)
    }

    /// Also destroys a key whose time is up, since it could open tokens that a reader has kept.
    pub fn reload(&self, store: &Store, now: Timestamp) -> Result<(), StoreError> {
        let mut stored: Vec<Stored> = store.setting(SETTING)?;
        if stored.iter().any(|key| !key.is_live(now)) {
            stored = store.change_setting(SETTING, |keys: &mut Vec<Stored>| {
                keys.retain(|key| key.is_live(now));
                Ok(())
            })?;
        }
        let open = |stored: Stored| Ok((EnvelopeKey::from_secret(&stored.secret)?, stored));
        *self.0.write() =
            Arc::new(Ring(stored.into_iter().map(open).collect::<Result<_, StoreError>>()?));
        Ok(())
    }

    pub fn ring(&self) -> Arc<Ring> {
        Arc::clone(&self.0.read())
    }
}

/// Adds a key, and ends the older ones at `end` at the latest. Gives how many of those are kept.
pub fn rotate(store: &Store, now: Timestamp, end: Timestamp) -> Result<usize, StoreError> {
    let keys = store.change_setting(SETTING, |keys: &mut Vec<Stored>| {
        keys.iter_mut()
            .for_each(|key| key.ends_at = Some(key.ends_at.map_or(end, |own| own.min(end))));
        keys.retain(|key| key.is_live(now));
        keys.insert(0, Stored::generate(now)?);
        keys.truncate(MAX_KEYS);
        Ok(())
    })?;
    Ok(keys.len() - 1)
}

/// The newest first.
#[derive(Default)]
pub struct Ring(Vec<(EnvelopeKey, Stored)>);

impl Ring {
    pub fn live(&self, now: Timestamp) -> impl Iterator<Item = &EnvelopeKey> {
        self.0.iter().filter(move |(_, stored)| stored.is_live(now)).map(|(key, _)| key)
    }

    /// The one that devices are told of: a new key only once every replica has loaded it.
    pub fn current(&self, now: Timestamp) -> Option<&PublicKey> {
        let is_settled =
            |stored: &Stored| now.duration_since(stored.made_at) >= SETTLING && stored.is_live(now);
        let chosen = self.0.iter().find(|(_, stored)| is_settled(stored)).map(|(key, _)| key);
        chosen.or_else(|| self.live(now).last()).map(EnvelopeKey::public_key)
    }
}

#[derive(Serialize, Deserialize)]
struct Stored {
    #[serde(with = "hex")]
    secret: Vec<u8>,
    made_at: Timestamp,
    ends_at: Option<Timestamp>,
}

impl Stored {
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

pub const SETTING: &str = "token keys";
/// A token does not name its key, which would tell holders apart, so each of these is tried.
const MAX_KEYS: usize = 3;
const SETTLING: SignedDuration = SignedDuration::from_secs(5);
