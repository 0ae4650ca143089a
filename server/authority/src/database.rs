//! The database, as the layers above may hold it: they can pass it to a subject, and reach no row.

use std::sync::Arc;
use std::sync::mpsc::{RecvTimeoutError, channel};
use std::time::Duration;

use mdoc_core::ErrorCode;
use mdoc_kit::{Clock, Failure};
use mdoc_service::database::pause;
use mdoc_service::lanes::{Lane, Unserved};
use mdoc_store::{
    ChangeEffects, ImportLease, LEASE_SECONDS, Store, StoreMetrics, StoreOptions, survey,
};

use crate::config::{Config, OnChange};
use crate::follow_ups::FollowUps;
use crate::lanes::Lanes;
use crate::refusals::Refusals;

#[derive(Clone)]
pub struct Database {
    pub(crate) store: Arc<Store>,
    pub(crate) lanes: Lanes,
    pub(crate) follow_ups: Arc<FollowUps>,
    pub(crate) refusals: Arc<Refusals>,
}

impl Database {
    /// Makes its tables, or brings them up to date.
    pub fn open(config: &Config) -> Result<Self, Failure> {
        Self::open_with_metrics(config, StoreMetrics::default())
    }

    /// For commands that would find nothing in a new database, and should not make one.
    pub fn open_existing(config: &Config) -> Result<Self, Failure> {
        if survey(&config.database.url)?.is_new {
            return Err(Failure::refused(
                ErrorCode::NotFound,
                "the configuration's database has never been used; is database.url right?",
            ));
        }
        Self::open(config)
    }

    pub(crate) fn open_with_metrics(
        config: &Config,
        metrics: StoreMetrics,
    ) -> Result<Self, Failure> {
        Ok(Self {
            store: Arc::new(Store::open(&StoreOptions { metrics, ..store_options(config) })?),
            lanes: Lanes::new(config),
            follow_ups: Arc::default(),
            refusals: Arc::default(),
        })
    }

    /// For async code: runs `work` on a lane's thread, since it waits on the database.
    pub(crate) async fn on_store<T: Send + 'static, E: Send + 'static + From<Unserved>>(
        &self,
        lane: fn(&Lanes) -> &Lane,
        work: impl FnOnce(&Store) -> Result<T, E> + Send + 'static,
    ) -> Result<T, E> {
        lane(&self.lanes).run(&self.store, work).await
    }
}

pub(crate) fn store_options(config: &Config) -> StoreOptions {
    StoreOptions {
        url: config.database.url.clone(),
        key_files: vec![config.database.data_key_file.clone()],
        queue: config.database.queue,
        max_waiting: config.holders.max_waiting as usize,
        on_change: ChangeEffects {
            revokes_copies: config.issuance.on_change == OnChange::Revoke,
            notifies: config.holders.webhook_url.is_some(),
        },
        metrics: StoreMetrics::default(),
    }
}

/// Runs `work` as the one import. Whatever that stages and does not commit is deleted again.
pub(crate) fn under_import_lease<T>(
    store: &Store,
    clock: &dyn Clock,
    work: impl FnOnce(&ImportLease) -> Result<T, Failure>,
) -> Result<T, Failure> {
    let import = take_turn(store, clock)?;
    let outcome = std::thread::scope(|threads| {
        let (_running, ended) = channel::<()>();
        let import = &import;
        // Opening a workbook or sorting can take longer than the lease.
        threads.spawn(move || {
            while ended.recv_timeout(RENEWAL) == Err(RecvTimeoutError::Timeout) {
                let _ = store.renew_import(import, clock.now());
            }
        });
        store.keys_in_use()?;
        work(import)
    });
    // Should these fail, the lease runs out, and the server's job or the next import goes on.
    let _ = store.end_import(&import);
    while store.tidy_import(clock.now()).unwrap_or(false) {}
    outcome
}

/// Waits long enough for the lease of an import that was killed to run out.
fn take_turn(store: &Store, clock: &dyn Clock) -> Result<ImportLease, Failure> {
    for _ in 0..LEASE_SECONDS + 3 {
        match store.begin_import(clock.now())? {
            Some(import) => return Ok(import),
            None => pause(clock.wait(Duration::from_secs(1))),
        }
    }
    Err(Failure::refused(
        ErrorCode::Unavailable,
        "another import, or a rotation of the data key, is running; try again when it has ended",
    ))
}

const RENEWAL: Duration = Duration::from_secs(3);
