//! What a replica keeps from one configuration to the next.

use std::sync::Arc;

use mdoc_kit::{Clock, Failure, SystemClock};
use mdoc_store::{Issuing, Offers};
use tokio::sync::Semaphore;

use crate::config::Config;
use crate::database::Database;
use crate::issuance::{Issuance, SignedLists, StatusEntries};
use crate::keys::TokenKeys;
use crate::metrics::Metrics;
use crate::rates::Rates;
use crate::replicas::ThisReplica;
use crate::uploads::RUNS_AT_ONCE;

pub(crate) struct Lasting {
    pub database: Database,
    pub clock: Arc<dyn Clock>,
    pub metrics: Arc<Metrics>,
    pub replica: Arc<ThisReplica>,
    pub rates: Rates,
    pub token_keys: Arc<TokenKeys>,
    pub signed_lists: Arc<SignedLists>,
    pub status_entries: Arc<StatusEntries>,
    pub issuing: Arc<Issuing>,
    /// Only with `[openid4vci]`, which takes a restart to add.
    pub offers: Option<Arc<Offers<crate::error::Refusal>>>,
    pub copies_under_way: Arc<Semaphore>,
    pub uploads_under_way: Arc<Semaphore>,
}

impl Lasting {
    pub fn open(config: &Config, clock: Arc<dyn Clock>) -> Result<Self, Failure> {
        let metrics = Arc::new(Metrics::new());
        let database = Database::open_with_metrics(config, metrics.store.clone())?;
        let store = &database.store;
        store.compare_clock(&SystemClock)?;
        Ok(Self {
            replica: Arc::new(ThisReplica::new(config)),
            rates: Rates::new(),
            token_keys: Arc::new(TokenKeys::open(store, clock.now())?),
            signed_lists: Arc::default(),
            status_entries: Arc::new(StatusEntries::new(&database)),
            issuing: Arc::new(Issuing::start(store)?),
            offers: config
                .openid4vci
                .as_ref()
                .map(|_| Offers::start(store))
                .transpose()?
                .map(Arc::new),
            copies_under_way: Arc::new(Issuance::room()),
            uploads_under_way: Arc::new(Semaphore::new(RUNS_AT_ONCE)),
            database,
            clock,
            metrics,
        })
    }
}
