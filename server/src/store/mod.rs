//! The database. Everything that goes in is sealed or hashed here, and nothing else sees a row.

mod admin_keys;
mod audit;
mod backup;
mod clients;
mod clock;
mod connection;
mod consents;
mod copies;
mod devices;
mod documents;
mod expiry;
mod holders;
mod imports;
mod keys;
mod listing;
mod migrate;
mod postgres_tls;
mod published;
mod redemption;
mod rotation;
mod schema;
mod settings;
mod status_lists;
mod tables;
mod tokens;
mod waking;
mod withdrawals;
mod write_turn;

use std::sync::Arc;
use std::sync::atomic::AtomicI64;

use diesel::result::{DatabaseErrorKind, Error as DieselError};
use mdoc_core::ErrorCode;
use mdoc_crypto::{KeyError, Unauthentic};
use mdoc_kit::FileError;
use mdoc_kit::command::Failure;
use serde::Serialize;
use serde::de::DeserializeOwned;

pub use self::admin_keys::{AdminKey, Scope};
pub use self::audit::{AuditEntry, AuditHead};
pub use self::backup::{Restore, check_is_unused};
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
pub use self::keys::{LEASE as KEY_LEASE, read_key_file};
pub use self::listing::Listed;
pub use self::migrate::survey;
use self::redemption::Redemption;
pub use self::redemption::{DeviceClaim, Finding, Presented};
pub use self::status_lists::StatusEntry;
pub use self::tokens::{CodeBinding, Grant, Secret};
use self::waking::Waiters;
use self::write_turn::WriteTurn;
use crate::config::Config;
use crate::metrics::StoreMetrics;

pub struct Store {
    key: keys::Keys,
    connections: Connections,
    redemption: Redemption,
    waiters: Arc<Waiters>,
    clock_ahead: AtomicI64,
}

impl Store {
    /// Connects, brings the schema up to date, and checks that the data key is this database's.
    pub fn open(config: &Config, metrics: &StoreMetrics) -> Result<Self, Failure> {
        let store =
            Self::open_with(config, std::slice::from_ref(&config.database.data_key_file), metrics)?;
        store.replaced_by()?.map_or(Ok(store), |_| Err(StoreError::Replaced.into()))
    }

    /// Also opens one that has been replaced.
    pub fn open_with(
        config: &Config,
        key_files: &[std::path::PathBuf],
        metrics: &StoreMetrics,
    ) -> Result<Self, Failure> {
        let (config, max_waiting) = (&config.database, config.holders.max_waiting as usize);
        keys::read_key_files(key_files)?;
        let write_turn = Arc::new(WriteTurn::new(&config.url)?);
        let key = {
            let mut first = connection::establish(&config.url)?;
            let _turn = write_turn.wait()?;
            migrate::prepare(&mut first, key_files)?
        };
        let redemption = Redemption::start(config, &write_turn, metrics)?;
        let waiters = Waiters::new(&config.url, max_waiting);
        Ok(Self {
            key,
            connections: Connections::new(config, write_turn),
            redemption,
            waiters,
            clock_ahead: AtomicI64::new(0),
        })
    }

    #[cfg(test)]
    pub fn with_connection<T>(&self, work: impl FnOnce(&mut Db) -> diesel::QueryResult<T>) -> T {
        self.connections.read(|db| Ok(work(db)?)).unwrap()
    }

    /// For what a browser keeps for us. `label` must be no table's.
    pub fn seal_for_client(
        &self,
        label: &str,
        value: &impl Serialize,
    ) -> Result<Vec<u8>, StoreError> {
        self.seal_json(&[label.as_bytes()], value)
    }

    pub fn open_from_client<T: DeserializeOwned>(&self, label: &str, sealed: &[u8]) -> Option<T> {
        self.open_json(&[label.as_bytes()], sealed).ok()
    }

    fn seal_json(&self, place: &[&[u8]], value: &impl Serialize) -> Result<Vec<u8>, StoreError> {
        self.key.seal(place, &serde_json::to_vec(value).map_err(KeyError::other)?)
    }

    fn open_json<T: DeserializeOwned>(
        &self,
        place: &[&[u8]],
        sealed: &[u8],
    ) -> Result<T, StoreError> {
        serde_json::from_slice(&self.key.open_value(place, sealed)?)
            .map_err(|_| StoreError::NewerFormat)
    }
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
    #[error("this replica's clock differs from the database's by {0} s, and may by {max}; correct one of them", max = clock::MAX_CLOCK_SKEW)]
    ClockSkew(i64),
    #[error("another request changed the same rows")]
    Contended,
    #[error("this import stalled for so long that it was given up; run it again")]
    LostLease,
    #[error("the temporary file failed: {0}; TMPDIR must have room for a copy of the records")]
    Spool(String),
    #[error(
        "the database needs the data key {0}, which the key file lacks; give the file that it was made or last rotated with"
    )]
    MissingKey(String),
    #[error(
        "this database has been moved, or replaced by a restore; set database.url to its successor"
    )]
    Replaced,
    #[error(
        "a rotation of the data key is unfinished, and this key file lacks {0}; copy the file from where `key rotate-data-key` ran, and run that again"
    )]
    MidRotation(String),
    #[error("the key file ends with {0}, which has been retired; take that line out")]
    RetiredKey(String),
    #[error(
        "{0} revocations in the old database cannot be read; the others have been carried over, and the gap stays open"
    )]
    Unreadable(usize),
    #[error("the database holds data already; give an empty one")]
    NotEmpty,
    #[error("another process has the database open; stop the server first")]
    InUse,
    #[error(transparent)]
    File(#[from] FileError),
    #[error("the database was written by a newer release; upgrade this server")]
    NewerFormat,
    #[error(transparent)]
    Unauthentic(#[from] Unauthentic),
    #[error(transparent)]
    Key(#[from] KeyError),
}

impl StoreError {
    /// The kind of failure, for programs.
    pub fn code(&self) -> ErrorCode {
        match self {
            Self::Unavailable(_)
            | Self::Timeout
            | Self::Busy
            | Self::ClockSkew(_)
            | Self::Contended
            | Self::LostLease => ErrorCode::Unavailable,
            Self::Spool(_) => ErrorCode::File,
            Self::MissingKey(_) | Self::MidRotation(_) | Self::RetiredKey(_) => ErrorCode::Key,
            Self::Replaced | Self::NotEmpty | Self::InUse => ErrorCode::Conflict,
            Self::Unreadable(_) | Self::Unauthentic(_) => ErrorCode::Tampered,
            Self::NewerFormat => ErrorCode::Unsupported,
            Self::File(cause) => cause.code(),
            Self::Key(cause) => cause.code(),
        }
    }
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
            DieselError::DatabaseError(_, info) if info.sqlstate() == DEADLOCK.parse().ok() => {
                Self::Contended
            }
            other => Self::unavailable(other),
        }
    }
}

impl From<StoreError> for Failure {
    fn from(error: StoreError) -> Self {
        match error {
            StoreError::File(unreadable) => unreadable.into(),
            other => Self::refused(other.code(), other),
        }
    }
}

/// PostgreSQL's SQLSTATE for it.
const DEADLOCK: &str = "40P01";
