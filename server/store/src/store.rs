//! Opening a database, and sealing what goes into it.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use mdoc_crypto::KeyError;
use mdoc_service::database::{Connections, DatabaseError, DatabaseUrl, Db};
use mdoc_service::sealing::read_key_files;
use parking_lot::RwLock;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::batch::QueueOptions;
use crate::credentials::Credentials;
use crate::damage::Damage;
use crate::data_keys::DataKeys;
use crate::error::StoreError;
use crate::migrate;
use crate::redemption::Redemption;
use crate::table::Place;
use crate::waiters::Waiters;

/// Its methods are in the files of the tables that they touch.
pub struct Store {
    pub(crate) keys: DataKeys,
    pub(crate) connections: Arc<Connections<StoreError>>,
    pub(crate) credentials: Credentials,
    pub(crate) redemption: Redemption,
    pub(crate) damage: Damage,
    on_change: RwLock<ChangeEffects>,
    /// What each further queue starts from.
    pub(crate) queue: QueueOptions,
    pub(crate) waiters: Arc<Waiters>,
    /// Seconds by which our clock was last found to be ahead of the database's.
    pub(crate) clock_ahead: AtomicI64,
}

#[derive(Clone)]
pub struct StoreOptions {
    pub url: DatabaseUrl,
    /// A new database gets the last key of the last file.
    pub key_files: Vec<PathBuf>,
    /// How many retrievals may wait for the database.
    pub queue: u32,
    /// How many requests may wait for a consent.
    pub max_waiting: usize,
    pub on_change: ChangeEffects,
    pub metrics: StoreMetrics,
}

/// What the commit that changes a document does besides.
#[derive(Clone, Copy, Default)]
pub struct ChangeEffects {
    /// Whether a new value revokes the copies that were made from the old one.
    pub revokes_copies: bool,
    /// Whether a notice is left for the webhook.
    pub notifies: bool,
}

#[derive(Clone)]
pub struct StoreMetrics {
    pub queue_length: Gauge,
    pub commit_sizes: Histogram,
    pub damaged_rows: Gauge,
}

impl Default for StoreMetrics {
    fn default() -> Self {
        Self {
            queue_length: Gauge::default(),
            damaged_rows: Gauge::default(),
            commit_sizes: Histogram::new(exponential_buckets(1.0, 2.0, 9)),
        }
    }
}

impl Store {
    /// Connects, brings the schema up to date, and checks that the data key is this database's.
    pub fn open(options: &StoreOptions) -> Result<Self, StoreError> {
        let store = Self::open_even_if_replaced(options)?;
        // Reading works without the standby. This has the first write fail at once, and say why.
        let _ = store.check_standby();
        store.replaced_by()?.map_or(Ok(store), |_| Err(StoreError::Replaced))
    }

    pub fn open_even_if_replaced(options: &StoreOptions) -> Result<Self, StoreError> {
        let StoreOptions { url, key_files, metrics, .. } = options;
        // A key file that cannot be read must not leave a new database behind.
        read_key_files(key_files)?;
        let connections = Arc::new(Connections::open(url)?);
        let keys = connections.write(|db| migrate::prepare(db, key_files))?;
        let length = metrics.queue_length.clone();
        let queue = QueueOptions { name: "", capacity: options.queue, length, writes: false };
        Ok(Self {
            keys,
            redemption: Redemption::start(&connections.location, &queue, &metrics.commit_sizes)?,
            credentials: Credentials::start(&connections, &queue)?,
            damage: Damage::new(&metrics.damaged_rows),
            on_change: options.on_change.into(),
            queue,
            waiters: Waiters::new(&connections.location, options.max_waiting),
            connections,
            clock_ahead: AtomicI64::new(0),
        })
    }

    /// Takes over those of the options that can change while it is open.
    pub fn follow(&self, options: &StoreOptions) {
        *self.on_change.write() = options.on_change;
        self.waiters.limit.store(options.max_waiting, Ordering::SeqCst);
    }

    pub fn on_change(&self) -> ChangeEffects {
        *self.on_change.read()
    }

    /// Fails while writes would wait for a synchronous standby, and has them fail at once meanwhile.
    pub fn check_standby(&self) -> Result<(), StoreError> {
        self.connections.read(|db| match db {
            Db::Postgres(db) => Ok(db.check_standby()?),
            Db::Sqlite(_) => Ok(()),
        })
    }

    /// For what a browser keeps for us. `label` must be no column's.
    pub fn seal_for_client(
        &self,
        label: &str,
        value: &impl Serialize,
    ) -> Result<Vec<u8>, StoreError> {
        self.seal_json(Place::outside_tables(label), value)
    }

    pub fn open_from_client<T: DeserializeOwned>(&self, label: &str, sealed: &[u8]) -> Option<T> {
        self.open_json(Place::outside_tables(label), sealed).ok()
    }

    /// Gives `false` if the row's key is taken.
    pub(crate) fn add_unless_there(
        &self,
        insert: impl Fn(&mut Db) -> diesel::QueryResult<usize>,
    ) -> Result<bool, StoreError> {
        match self.connections.write(|db| Ok(insert(db)?)) {
            Err(StoreError::Database(DatabaseError::Contended)) => Ok(false),
            inserted => inserted.map(|_| true),
        }
    }

    pub(crate) fn seal_json(
        &self,
        place: Place,
        value: &impl Serialize,
    ) -> Result<Vec<u8>, StoreError> {
        self.keys.seal(place, &serde_json::to_vec(value).map_err(KeyError::other)?)
    }

    pub(crate) fn open_json<T: DeserializeOwned>(
        &self,
        place: Place,
        sealed: &[u8],
    ) -> Result<T, StoreError> {
        serde_json::from_slice(&self.keys.open(place, sealed)?).map_err(|_| StoreError::NewerFormat)
    }
}
