//! The hot path: looking a token up, and spending it.
//!
//! They are two steps so that the answer can be signed between them. Whatever goes wrong up to
//! then spends nothing, and the answer leaves only if the delete was this request's and is on disk.
//! Each step has one thread that serves all waiting requests with one statement or one commit.

mod batch;
mod checkpoints;
mod postgres;
mod presented;
mod sqlite;

use std::collections::HashSet;
use std::sync::Arc;

use self::batch::Batcher;
pub(super) use self::postgres::describe;
pub use self::presented::{DeviceClaim, Finding, Presented};
use super::StoreError;
use super::documents::DocumentRow;
use super::tokens::TokenRow;
use super::write_turn::WriteTurn;
use crate::config::{Database, DatabaseUrl};
use crate::metrics::StoreMetrics;

pub(super) struct Redemption {
    lookups: Batcher<Lookup, Option<Found>>,
    spends: Batcher<Spend, bool>,
    clients: Batcher<Vec<u8>, Option<Vec<u8>>>,
}

impl Redemption {
    pub fn start(
        config: &Database,
        write_turn: &Arc<WriteTurn>,
        metrics: &StoreMetrics,
    ) -> Result<Self, StoreError> {
        let link =
            || Link { url: config.url.clone(), write_turn: Arc::clone(write_turn), open: None };
        let (mut reader, mut writer, sizes) = (link(), link(), metrics.commit_sizes.clone());
        let find = move |lookups: &[Lookup]| reader.run(|backend| backend.find(lookups));
        let spend = move |spends: &[Spend]| {
            // When one token is in a batch twice, only its first request takes it.
            let mut seen = HashSet::new();
            let first_of_each: Vec<&Spend> =
                spends.iter().filter(|spend| seen.insert(&spend.hash)).collect();
            let mut deleted = writer.run(|backend| backend.spend(&first_of_each))?;
            if !deleted.is_empty() {
                sizes.observe(deleted.len() as f64);
            }
            Ok(spends.iter().map(|spend| deleted.remove(&spend.hash)).collect())
        };
        let mut third = link();
        let find_clients =
            move |hashes: &[Vec<u8>]| third.run(|backend| backend.find_clients(hashes));
        Ok(Self {
            clients: Batcher::start(
                "client lookup",
                config.queue,
                metrics.waiting.clone(),
                find_clients,
            )?,
            lookups: Batcher::start("token lookup", config.queue, metrics.waiting.clone(), find)?,
            spends: Batcher::start("token spending", config.queue, metrics.waiting.clone(), spend)?,
        })
    }

    /// An OpenID client's sealed row, which each flow needs twice.
    pub async fn find_client(&self, hash: Vec<u8>) -> Result<Option<Vec<u8>>, StoreError> {
        self.clients.ask(hash).await
    }
}

#[derive(Default)]
struct Lookup {
    hash: Vec<u8>,
    /// Failing the token: the hash of a device, and of an id that must not have been used.
    device: Option<(Vec<u8>, Vec<u8>)>,
    with_large: Vec<String>,
}

#[derive(Default)]
struct Spend {
    hash: Vec<u8>,
    /// With this, the hash is added to the used ids, where otherwise its token is deleted.
    remember_until: Option<i64>,
    /// A device's hash, and its row's salt. A successor must not slip in behind its revocation.
    unchanged_device: Option<(Vec<u8>, Vec<u8>)>,
    successor: Option<TokenRow>,
}

/// A token's row, or a device's, which has no expiry.
struct Found {
    hash: Vec<u8>,
    holder: Vec<u8>,
    expires_at: Option<i64>,
    sealed: Vec<u8>,
    documents: Vec<DocumentRow>,
}

trait Backend: Send {
    /// One answer for each lookup, in order.
    fn find(&mut self, lookups: &[Lookup]) -> Result<Vec<Option<Found>>, StoreError>;

    /// One sealed row for each hash, in order.
    fn find_clients(&mut self, hashes: &[Vec<u8>]) -> Result<Vec<Option<Vec<u8>>>, StoreError>;

    /// After a failure: whether the connection is still of use.
    fn is_alive(&mut self) -> bool;

    /// In one commit, spends each and adds its successor. Gives the hashes that had not been spent.
    fn spend(&mut self, spends: &[&Spend]) -> Result<HashSet<Vec<u8>>, StoreError>;
}

/// A connection that is made again whenever it is lost.
struct Link {
    url: DatabaseUrl,
    write_turn: Arc<WriteTurn>,
    open: Option<Box<dyn Backend>>,
}

impl Link {
    /// PostgreSQL may have restarted since the last batch, so a closed connection is made again.
    /// Should a lost commit have gone through, the second delete finds nothing and no data leaves.
    fn run<T>(
        &mut self,
        work: impl Fn(&mut dyn Backend) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let was_open = self.open.is_some();
        self.attempt(&work).or_else(|error| {
            if was_open && self.open.is_none() { self.attempt(&work) } else { Err(error) }
        })
    }

    fn attempt<T>(
        &mut self,
        work: impl Fn(&mut dyn Backend) -> Result<T, StoreError>,
    ) -> Result<T, StoreError> {
        let mut backend: Box<dyn Backend> = match (self.open.take(), &self.url) {
            (Some(open), _) => open,
            (None, DatabaseUrl::Sqlite(path)) => {
                Box::new(sqlite::Sqlite::connect(path, &self.write_turn)?)
            }
            (None, DatabaseUrl::Postgres(url)) => Box::new(postgres::Postgres::connect(url)?),
        };
        let outcome = work(&mut *backend);
        self.open = (outcome.is_ok() || backend.is_alive()).then_some(backend);
        outcome
    }
}
