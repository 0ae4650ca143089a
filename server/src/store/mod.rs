//! The database. Everything that goes in is sealed or hashed here, and nothing else sees a row.

mod admin_keys;
mod clients;
mod connection;
mod consents;
mod copies;
mod devices;
mod documents;
mod expiry;
mod holders;
mod imports;
mod listing;
mod migrate;
mod published;
mod redemption;
mod schema;
mod settings;
mod status_lists;
mod tokens;
mod waking;
mod write_turn;

use std::sync::Arc;

use diesel::result::{DatabaseErrorKind, Error as DieselError};
use mdoc_crypto::{DataKey, KeyError, Unauthentic};
use mdoc_kit::command::Failure;
use mdoc_kit::files::{self, InFile};
use serde::Serialize;
use serde::de::DeserializeOwned;

pub use self::admin_keys::{AdminKey, Scope};
pub use self::clients::{AuthMethod, Client};
use self::connection::Connections;
#[cfg(test)]
pub use self::connection::Db;
pub use self::connection::pause;
pub use self::consents::{AskedElement, Cancellation, Held, Question, ReaderName, Stage};
pub use self::copies::Copies;
pub use self::devices::Device;
pub use self::documents::{Document, Status};
pub use self::expiry::Expiring;
pub use self::holders::{HolderId, HolderKey, HolderRows, Switches, Who};
pub use self::imports::{Counts, Import, LEASE_SECONDS, Spool, StatusDifference};
pub use self::listing::Listed;
use self::redemption::Redemption;
pub use self::redemption::{DeviceClaim, Finding, Presented};
pub use self::status_lists::StatusEntry;
pub use self::tokens::{CodeBinding, Grant, Secret};
use self::waking::Waiters;
use self::write_turn::WriteTurn;
use crate::config::{Config, DatabaseUrl};
use crate::metrics::StoreMetrics;

pub struct Store {
    key: DataKey,
    connections: Connections,
    redemption: Redemption,
    waiters: Arc<Waiters>,
}

impl Store {
    /// Connects, brings the schema up to date, and checks that the data key is this database's.
    pub fn open(config: &Config, metrics: &StoreMetrics) -> Result<Self, Failure> {
        let (config, max_waiting) = (&config.database, config.holders.max_waiting as usize);
        let key_file = &config.data_key_file;
        let key = DataKey::from_file(&files::read_secret(key_file)?).in_file(key_file)?;
        let mut first = connection::establish(&config.url)?;
        migrate::prepare(&mut first, &key).map_err(|error| match error {
            StoreError::Unauthentic(_) => Failure::refused(format!(
                "{} (id {}) is not the data key of this database; give the key that it was made with",
                key_file.display(),
                key.id(),
            )),
            other => other.into(),
        })?;
        let write_turn = Arc::new(WriteTurn::new(&config.url));
        let redemption = Redemption::start(config, &write_turn, metrics)?;
        let waiters = Waiters::new(&config.url, max_waiting);
        Ok(Self { key, connections: Connections::new(config, write_turn), redemption, waiters })
    }

    #[cfg(test)]
    pub fn with_connection<T>(&self, work: impl FnOnce(&mut Db) -> diesel::QueryResult<T>) -> T {
        self.connections.read(|db| Ok(work(db)?)).unwrap()
    }

    fn seal_json(&self, place: &[&[u8]], value: &impl Serialize) -> Result<Vec<u8>, StoreError> {
        Ok(self.key.seal(place, &serde_json::to_vec(value).map_err(KeyError::other)?)?)
    }

    fn open_json<T: DeserializeOwned>(
        &self,
        place: &[&[u8]],
        sealed: &[u8],
    ) -> Result<T, StoreError> {
        serde_json::from_slice(&self.key.open(place, sealed)?).map_err(|_| StoreError::NewerFormat)
    }
}

/// Finds out whether a database can be reached, and changes nothing in it.
pub fn try_connecting(url: &DatabaseUrl) -> Result<(), StoreError> {
    connection::establish(url).map(drop)
}

/// No message holds a value from a row.
#[derive(Debug, Clone, thiserror::Error)]
pub enum StoreError {
    #[error("the database failed: {0}")]
    Unavailable(String),
    #[error("the database did not answer in time")]
    Timeout,
    #[error("too many requests are waiting for the database")]
    Busy,
    #[error("another request changed the same rows")]
    Contended,
    #[error("this import stalled for so long that it was given up; run it again")]
    LostLease,
    #[error("the temporary file failed: {0}; TMPDIR must have room for a copy of the records")]
    Spool(String),
    #[error("the database was written by a newer release; upgrade this server")]
    NewerFormat,
    #[error(transparent)]
    Unauthentic(#[from] Unauthentic),
    #[error(transparent)]
    Key(#[from] KeyError),
}

impl StoreError {
    fn unavailable(cause: impl std::fmt::Display) -> Self {
        Self::Unavailable(cause.to_string().split_whitespace().collect::<Vec<_>>().join(" "))
    }
}

impl From<DieselError> for StoreError {
    fn from(error: DieselError) -> Self {
        use DatabaseErrorKind::{SerializationFailure, UniqueViolation};
        match error {
            DieselError::DatabaseError(UniqueViolation | SerializationFailure, _) => {
                Self::Contended
            }
            DieselError::DatabaseError(_, info) if info.message().contains("deadlock") => {
                Self::Contended
            }
            other => Self::unavailable(other),
        }
    }
}

impl From<StoreError> for Failure {
    fn from(error: StoreError) -> Self {
        Self::refused(error)
    }
}
