//! What every signed form is made with.

use std::sync::Arc;

use mdoc_core::Catalog;
use mdoc_service::lanes::Lane;
use mdoc_store::{Issuing, Store};
use tokio::sync::Semaphore;

use super::entries::StatusEntries;
use crate::access::Gate;
use crate::config::{Claim169Config, IssuanceConfig, RetrievalConfig};
use crate::keys::{CodeKeys, Keys};
use crate::metrics::Metrics;
use crate::time::LocalClock;

pub struct Issuance {
    pub(crate) store: Arc<Store>,
    pub(crate) gate: Gate,
    pub(crate) catalog: Arc<Catalog>,
    pub(crate) keys: Arc<Keys>,
    pub(crate) code_keys: Arc<CodeKeys>,
    pub(crate) entries: Arc<StatusEntries>,
    pub(crate) queues: Arc<Issuing>,
    pub(crate) lane: Lane,
    pub(crate) under_way: Arc<Semaphore>,
    pub(crate) clock: LocalClock,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) issuer_url: String,
    pub(crate) config: IssuanceConfig,
    pub(crate) claim169: Option<Claim169Config>,
    /// An mdoc of a retrievable type lets its device sign for a token.
    pub(crate) retrieval: RetrievalConfig,
}
