//! Totals for Prometheus. None says anything of one holder.

use mdoc_service::metrics::{HttpMetrics, Registry};
use prometheus_client::encoding::EncodeLabelSet;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;

use crate::outcome::Outcome;

pub struct Metrics {
    pub registry: Registry,
    pub http: HttpMetrics,
    /// Counted in the database every few seconds, and kept in step by this replica in between.
    pub sessions: Gauge,
    pub findings: Family<FindingLabels, Gauge>,
    results: Family<ResultLabels, Counter>,
}

impl Metrics {
    pub fn new() -> Self {
        let mut registry = Registry::with_prefix("mdoc_verifier");
        Self {
            http: HttpMetrics::new(&mut registry),
            sessions: registry.add("sessions", "Sessions in the database"),
            findings: registry.add("findings", "What health has found"),
            results: registry.add("results", "Answers and documents that were judged"),
            registry,
        }
    }

    pub fn count(&self, way: &'static str, outcome: &Outcome) {
        let code = outcome.code.clone().unwrap_or_default();
        self.results.get_or_create(&ResultLabels { way, state: outcome.state.name(), code }).inc();
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, EncodeLabelSet)]
pub struct FindingLabels {
    pub code: &'static str,
    pub level: &'static str,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, EncodeLabelSet)]
struct ResultLabels {
    way: &'static str,
    state: &'static str,
    code: String,
}
