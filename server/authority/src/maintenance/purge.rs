//! Deletes what has expired, and what imports have left, in small batches so that retrievals are not held up.

use std::sync::Arc;
use std::time::Duration;

use mdoc_kit::Clock;
use mdoc_store::{Expiring, Store, StoreError};

use crate::database::Database;
use crate::metrics::Metrics;
use crate::time::later;

pub(crate) struct Purge {
    pub database: Database,
    pub clock: Arc<dyn Clock>,
    pub metrics: Arc<Metrics>,
}

impl Purge {
    /// Of the replicas that try within one period, the first does it.
    pub async fn run_if_first(&self) -> Result<(), StoreError> {
        let now = self.clock.now();
        let period = PURGE_PERIOD.as_secs() as i64;
        let claim = move |store: &Store| {
            // A clock that has only just jumped must not purge.
            store.compare_clock(&mdoc_kit::SystemClock)?;
            store.use_once(&format!("purge {}", now.as_second() / period), later(now, 2 * period))
        };
        if self.database.on_store(|lanes| &lanes.jobs, claim).await? {
            self.metrics.purges.inc();
            self.run().await
        } else {
            Ok(())
        }
    }

    pub async fn run(&self) -> Result<(), StoreError> {
        for rows in Expiring::ALL {
            while self.purge_some(rows).await? == PASS {}
        }
        loop {
            let now = self.clock.now();
            if !self
                .database
                .on_store(|lanes| &lanes.jobs, move |store| store.tidy_import(now))
                .await?
            {
                return Ok(());
            }
        }
    }

    /// Gives how many expired rows it found.
    async fn purge_some(&self, rows: Expiring) -> Result<usize, StoreError> {
        let now = self.clock.now();
        let expired = self
            .database
            .on_store(|lanes| &lanes.jobs, move |store| store.expired(rows, now, PASS))
            .await?;
        for batch in expired.chunks(rows.rows_at_once()).map(<[_]>::to_vec) {
            let purged = self
                .database
                .on_store(|lanes| &lanes.jobs, move |store| store.purge(rows, &batch, now))
                .await?;
            if rows == Expiring::Tokens {
                self.metrics.tokens_purged.inc_by(purged as u64);
            }
        }
        Ok(expired.len())
    }
}

/// Rows that are found by one query.
const PASS: usize = 50_000;
pub const PURGE_PERIOD: Duration = Duration::from_secs(30);
