//! The data keys. Their files hold the secrets, and one row of the database says which are in use.

use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use diesel::prelude::*;
use mdoc_crypto::{DataKey, KeyError, LookupKey, Unauthentic, random_bytes};
use mdoc_kit::FileError;
use mdoc_kit::files::{self, InFile};
use parking_lot::RwLock;
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use super::StoreError;
use super::connection::Db;
use super::schema::settings;

pub struct Keys {
    files: Vec<PathBuf>,
    lookup: LookupKey,
    ring: RwLock<Ring>,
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

impl Keys {
    /// A new database gets the last key. With a wrong key every holder would merely seem absent.
    pub(super) fn open(db: &mut Db, files: &[PathBuf]) -> Result<Self, StoreError> {
        let known = read_key_files(files)?;
        if let (None, Some(first)) = (sealed_state(db)?, known.last()) {
            let state = KeyState {
                lookup: random_bytes()?,
                also_accepted: Vec::new(),
                retired: Vec::new(),
                replaced_by: None,
            };
            diesel::insert_into(settings::table)
                .values((settings::name.eq(STATE), settings::value.eq(state.seal(first)?)))
                .execute(db)?;
        }
        let (ring, state) = Ring::read(db, &known)?;
        match ring.lacking(&state) {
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
    pub(super) fn refresh(&self, db: &mut Db, lease: bool) -> Result<(KeyState, bool), StoreError> {
        let (started, held) = (Instant::now(), self.ring.read().accepted.clone());
        let (mut ring, state) = match Ring::read(db, &held) {
            Ok((ring, state)) if ring.lacking(&state).is_none() => (ring, state),
            Err(error @ StoreError::Unavailable(_)) => return Err(error),
            _ => Ring::read(db, &[held, read_key_files(&self.files).unwrap_or_default()].concat())?,
        };
        ring.good_until = lease.then(|| started + LEASE);
        let is_lacking = ring.lacking(&state).is_some();
        *self.ring.write() = ring;
        Ok((state, is_lacking))
    }

    pub fn current(&self) -> DataKey {
        self.ring.read().current.clone()
    }

    pub fn hash(&self, kind: &str, data: &[u8]) -> [u8; 32] {
        self.lookup.hash(kind, data)
    }

    pub fn seal(&self, place: &[&[u8]], plaintext: &[u8]) -> Result<Vec<u8>, StoreError> {
        let ring = self.ring.read();
        if ring.good_until.is_some_and(|end| end < Instant::now()) {
            Err(StoreError::Timeout)
        } else {
            Ok(ring.current.seal(place, plaintext)?)
        }
    }

    pub fn open_value(&self, place: &[&[u8]], sealed: &[u8]) -> Result<Vec<u8>, Unauthentic> {
        key_of(&self.ring.read().accepted, sealed).ok_or(Unauthentic)?.open(place, sealed)
    }

    pub(super) fn accepted(&self) -> Vec<DataKey> {
        self.ring.read().accepted.clone()
    }
}

impl KeyState {
    /// Gives it with the key that sealed it.
    pub(super) fn read(db: &mut Db, known: &[DataKey]) -> Result<(Self, DataKey), StoreError> {
        let sealed = sealed_state(db)?.ok_or(Unauthentic)?;
        let key = key_of(known, &sealed)
            .ok_or_else(|| StoreError::MissingKey(DataKey::id_in(&sealed)))?;
        let state = serde_json::from_slice(&Zeroizing::new(key.open(PLACE, &sealed)?))
            .map_err(|_| StoreError::NewerFormat)?;
        Ok((state, key.clone()))
    }

    pub(super) fn write(&self, db: &mut Db, current: &DataKey) -> Result<(), StoreError> {
        diesel::update(settings::table.find(STATE))
            .set(settings::value.eq(self.seal(current)?))
            .execute(db)?;
        Ok(())
    }

    fn seal(&self, key: &DataKey) -> Result<Vec<u8>, KeyError> {
        key.seal(PLACE, &Zeroizing::new(serde_json::to_vec(self).map_err(KeyError::other)?))
    }
}

/// One key to a line, the newest last. Each comes with its line.
pub fn read_key_file(file: &Path) -> Result<Vec<(DataKey, Zeroizing<String>)>, FileError> {
    let text = Zeroizing::new(files::read_text(file)?);
    let read =
        |line: &str| Ok((DataKey::from_file(line).in_file(file)?, format!("{line}\n").into()));
    let keys = text.split_whitespace().map(read).collect::<Result<Vec<_>, FileError>>()?;
    if keys.is_empty() { Err(FileError::new(file, "holds no data key")) } else { Ok(keys) }
}

pub(super) fn read_key_files(files: &[PathBuf]) -> Result<Vec<DataKey>, FileError> {
    let all = files.iter().map(|file| read_key_file(file)).collect::<Result<Vec<_>, _>>()?;
    Ok(all.into_iter().flatten().map(|(key, _)| key).collect())
}

pub(super) fn key_of<'a>(keys: &'a [DataKey], sealed: &[u8]) -> Option<&'a DataKey> {
    keys.iter().find(|key| key.is_named_in(sealed))
}

struct Ring {
    current: DataKey,
    accepted: Vec<DataKey>,
    good_until: Option<Instant>,
}

impl Ring {
    fn read(db: &mut Db, known: &[DataKey]) -> Result<(Self, KeyState), StoreError> {
        let (state, current) = KeyState::read(db, known)?;
        let others =
            state.also_accepted.iter().filter_map(|id| known.iter().find(|key| key.id() == *id));
        Ok((
            Self {
                accepted: [&current].into_iter().chain(others).cloned().collect(),
                current,
                good_until: None,
            },
            state,
        ))
    }

    fn lacking<'a>(&self, state: &'a KeyState) -> Option<&'a String> {
        state.also_accepted.iter().find(|id| self.accepted.iter().all(|key| key.id() != **id))
    }
}

fn sealed_state(db: &mut Db) -> Result<Option<Vec<u8>>, StoreError> {
    Ok(settings::table.find(STATE).select(settings::value).first(db).optional()?)
}

pub const LEASE: Duration = Duration::from_secs(10);
const STATE: &str = "data key";
const PLACE: &[&[u8]] = &[b"settings", STATE.as_bytes()];
