//! The data keys. Their files hold the secrets, and one row of the database says which are in use.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use diesel::prelude::*;
use mdoc_crypto::{DataKey, KeyError, LookupKey, Unauthentic, random_bytes};
use mdoc_service::database::{DatabaseError, Db};
use mdoc_service::sealing::{Keyring, key_of, read_key_files};
use parking_lot::RwLock;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::error::StoreError;
use crate::schema::settings;
use crate::table::Place;

pub struct DataKeys {
    files: Vec<PathBuf>,
    lookup: LookupKey,
    ring: RwLock<Keyring>,
}

/// The key that seals this row is the one that seals everything new.
#[derive(Clone, Serialize, Deserialize)]
pub struct KeyState {
    #[serde(with = "hex")]
    lookup: [u8; 32],
    /// During a rotation: the next key, and later the last one.
    pub also_accepted: Vec<String>,
    /// Keys that have been rotated away, which never seal again.
    pub retired: Vec<String>,
    /// The id of the move or the restore that has replaced this database. It must not serve beside its successor.
    pub replaced_by: Option<String>,
}

impl DataKeys {
    /// A new database gets the last key. With a wrong key every holder would merely seem absent.
    pub(crate) fn load(db: &mut Db, files: &[PathBuf]) -> Result<Self, StoreError> {
        let known = read_key_files(files)?;
        if let (None, Some(first)) = (sealed_state(db)?, known.last()) {
            let state = KeyState {
                lookup: random_bytes()?,
                also_accepted: Vec::new(),
                retired: Vec::new(),
                replaced_by: None,
            };
            diesel::insert_into(settings::table)
                .values((settings::name.eq(STATE), settings::content.eq(state.seal(first)?)))
                .execute(db)?;
        }
        let (ring, state) = read_keyring(db, &known)?;
        match state.lacking(&ring) {
            Some(id) => Err(StoreError::MidRotation(id.clone())),
            None => Ok(Self {
                files: files.to_vec(),
                lookup: LookupKey::new(&state.lookup),
                ring: RwLock::new(ring),
            }),
        }
    }

    /// Follows a rotation. Gives the state, and whether a key that it names is missing here.
    ///
    /// With `lease`, sealing stops unless this is called again in time, so that a replica which has
    /// lost the database cannot come back and seal with a key that has been retired.
    pub(crate) fn refresh(&self, db: &mut Db, lease: bool) -> Result<(KeyState, bool), StoreError> {
        let started = Instant::now();
        let held = self.accepted();
        let (ring, state) = match read_keyring(db, &held) {
            Ok((ring, state)) if state.lacking(&ring).is_none() => (ring, state),
            Err(error @ StoreError::Database(DatabaseError::Unavailable(_))) => return Err(error),
            _ => {
                read_keyring(db, &[held, read_key_files(&self.files).unwrap_or_default()].concat())?
            }
        };
        let is_lacking = state.lacking(&ring).is_some();
        *self.ring.write() = ring.leased_until(lease.then(|| started + KEY_LEASE));
        Ok((state, is_lacking))
    }

    pub(crate) fn fault_of_files(&self) -> Option<String> {
        let id = self.current().id();
        match read_key_files(&self.files) {
            Ok(keys) => keys
                .iter()
                .all(|key| key.id() != id)
                .then(|| format!("it lacks the key {id}, which is in use")),
            Err(error) => Some(error.to_string()),
        }
    }

    /// Whether the database still seals with the key that we do.
    pub(crate) fn is_current(&self, db: &mut Db) -> Result<bool, StoreError> {
        Ok(sealed_state(db)?.is_some_and(|sealed| self.current().is_named_in(&sealed)))
    }

    pub fn current(&self) -> DataKey {
        self.ring.read().current().clone()
    }

    pub fn hash(&self, kind: &str, data: &[u8]) -> [u8; 32] {
        self.lookup.hash(kind, data)
    }

    /// The first bytes of [`DataKeys::hash`], for an index whose matches are checked.
    pub fn short_hash(&self, kind: &str, data: &[u8]) -> i64 {
        shortened(&self.hash(kind, data))
    }

    pub fn seal(&self, place: Place, plaintext: &[u8]) -> Result<Vec<u8>, StoreError> {
        Ok(self.ring.read().seal(place.parts(), plaintext)?)
    }

    pub fn open(&self, place: Place, sealed: &[u8]) -> Result<Vec<u8>, Unauthentic> {
        self.ring.read().open(place.parts(), sealed)
    }

    pub(crate) fn accepted(&self) -> Vec<DataKey> {
        self.ring.read().accepted().to_vec()
    }
}

impl KeyState {
    /// Gives it with the key that sealed it.
    pub(crate) fn read(db: &mut Db, known: &[DataKey]) -> Result<(Self, DataKey), StoreError> {
        let sealed = sealed_state(db)?.ok_or(Unauthentic)?;
        Self::open(&sealed, known)
    }

    pub(crate) fn open(sealed: &[u8], known: &[DataKey]) -> Result<(Self, DataKey), StoreError> {
        let key =
            key_of(known, sealed).ok_or_else(|| StoreError::MissingKey(DataKey::id_in(sealed)))?;
        let state = serde_json::from_slice(&Zeroizing::new(
            key.open(settings::content::place(STATE.as_bytes()).parts(), sealed)?,
        ))
        .map_err(|_| StoreError::NewerFormat)?;
        Ok((state, key.clone()))
    }

    /// Whether both began as one database.
    pub(crate) fn shares_origin_with(&self, other: &Self) -> bool {
        self.lookup == other.lookup
    }

    pub(crate) fn write(&self, db: &mut Db, current: &DataKey) -> Result<(), StoreError> {
        diesel::update(settings::table.find(STATE))
            .set(settings::content.eq(self.seal(current)?))
            .execute(db)?;
        Ok(())
    }

    /// A key that it names, and that we do not have.
    fn lacking(&self, ring: &Keyring) -> Option<&String> {
        self.also_accepted.iter().find(|id| !ring.accepts(id))
    }

    fn seal(&self, key: &DataKey) -> Result<Vec<u8>, KeyError> {
        key.seal(
            settings::content::place(STATE.as_bytes()).parts(),
            &Zeroizing::new(serde_json::to_vec(self).map_err(KeyError::other)?),
        )
    }
}

pub(crate) fn shortened(hash: &[u8; 32]) -> i64 {
    i64::from_be_bytes(hash.first_chunk().copied().unwrap_or_default())
}

fn read_keyring(db: &mut Db, known: &[DataKey]) -> Result<(Keyring, KeyState), StoreError> {
    let (state, current) = KeyState::read(db, known)?;
    let others =
        state.also_accepted.iter().filter_map(|id| known.iter().find(|key| key.id() == *id));
    Ok((Keyring::new(current, others.cloned()), state))
}

fn sealed_state(db: &mut Db) -> Result<Option<Vec<u8>>, StoreError> {
    Ok(settings::table.find(STATE).select(settings::content).first(db).optional()?)
}

pub const KEY_LEASE: Duration = Duration::from_secs(10);
pub(crate) const STATE: &str = "data key";
