//! The queues of the hot path, each with its own thread and connection.

use std::collections::HashSet;
use std::sync::Arc;

use mdoc_service::database::{DatabaseUrl, WriteTurn};
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::Histogram;

use super::backend::{Backend, FoundRow, Lookup, Spend};
use super::batch::Batcher;
use super::postgres::Postgres;
use super::sqlite::Sqlite;
use crate::error::StoreError;

pub struct Redemption {
    pub lookups: Batcher<Lookup, Option<FoundRow>>,
    pub spends: Batcher<Spend, bool>,
    clients: Batcher<Vec<u8>, Option<Vec<u8>>>,
}

impl Redemption {
    pub fn start(
        url: &DatabaseUrl,
        capacity: u32,
        write_turn: &Arc<WriteTurn>,
        queue_length: &Gauge,
        commit_sizes: &Histogram,
    ) -> Result<Self, StoreError> {
        let connection =
            || Reconnecting { url: url.clone(), write_turn: Arc::clone(write_turn), open: None };
        let mut reader = connection();
        let mut writer = connection();
        let sizes = commit_sizes.clone();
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
        let mut client_reader = connection();
        let find_clients =
            move |hashes: &[Vec<u8>]| client_reader.run(|backend| backend.find_clients(hashes));
        Ok(Self {
            clients: Batcher::start("client lookup", capacity, queue_length.clone(), find_clients)?,
            lookups: Batcher::start("token lookup", capacity, queue_length.clone(), find)?,
            spends: Batcher::start("token spending", capacity, queue_length.clone(), spend)?,
        })
    }

    /// An OpenID client's sealed row, which each flow needs twice.
    pub async fn find_client(&self, hash: Vec<u8>) -> Result<Option<Vec<u8>>, StoreError> {
        self.clients.ask(hash).await
    }
}

/// A connection that is made again whenever it is lost.
struct Reconnecting {
    url: DatabaseUrl,
    write_turn: Arc<WriteTurn>,
    open: Option<Box<dyn Backend>>,
}

impl Reconnecting {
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
            (None, DatabaseUrl::Sqlite(path)) => Box::new(Sqlite::connect(path, &self.write_turn)?),
            (None, DatabaseUrl::Postgres(url)) => Box::new(Postgres::connect(url)?),
        };
        let outcome = work(&mut *backend);
        self.open = (outcome.is_ok() || backend.is_alive()).then_some(backend);
        outcome
    }
}
