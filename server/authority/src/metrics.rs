//! Totals for Prometheus. No label names a holder, a reader or a token.

use std::collections::VecDeque;
use std::sync::atomic::Ordering;
use std::time::Duration;

use mdoc_service::metrics::{HttpMetrics, Registry, Route};
use mdoc_store::StoreMetrics;
use prometheus_client::encoding::EncodeLabelSet;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;

pub struct Metrics {
    pub(crate) store: StoreMetrics,
    pub(crate) documents_released: Counter,
    pub(crate) tokens_minted: Counter,
    pub(crate) tokens_purged: Counter,
    pub(crate) purges: Counter,
    pub(crate) days_left: Family<EndingLabel, Gauge>,
    pub(crate) ready: Gauge,
    pub(crate) capabilities: Family<[(&'static str, &'static str); 2], Gauge>,
    pub(crate) findings: Family<[(&'static str, &'static str); 2], Gauge>,
    pub(crate) webhooks_failed: Counter,
    pub(crate) waiting_for_consent: Gauge,
    pub(crate) expiries: Family<EndingLabel, Gauge>,
    issued: Family<[(&'static str, &'static str); 1], Counter>,
    http: HttpMetrics,
    failures: std::sync::atomic::AtomicU64,
    traffic: parking_lot::Mutex<Traffic>,
    registry: Registry,
}

impl Metrics {
    pub(crate) fn new() -> Self {
        let mut registry = Registry::with_prefix("mdoc");
        let StoreMetrics { queue_length, commit_sizes, damaged_rows } = StoreMetrics::default();
        Self {
            store: StoreMetrics {
                queue_length: registry.add_made(
                    "queue_length",
                    "Requests that wait in a queue for the database",
                    queue_length,
                ),
                commit_sizes: registry.add_made(
                    "commit_tokens",
                    "Tokens spent by each commit",
                    commit_sizes,
                ),
                damaged_rows: registry.add_made(
                    "damaged_rows",
                    "Rows that this replica has passed over, since they do not open",
                    damaged_rows,
                ),
            },
            documents_released: registry.add("documents_released", "Signed documents sent"),
            tokens_minted: registry.add("tokens_minted", "Tokens made"),
            tokens_purged: registry.add("tokens_purged", "Tokens that expired unused"),
            webhooks_failed: registry.add("webhooks_failed", "Webhook calls given up"),
            waiting_for_consent: registry
                .add("waiting_for_consent", "Devices and readers whose request is held"),
            expiries: registry
                .add("expiry_timestamp_seconds", "When a certificate, CRL or list ends"),
            purges: registry.add("purges", "Times that this replica deleted what had expired"),
            days_left: registry
                .add("days_left", "Whole days until a certificate, CRL or list ends"),
            ready: registry.add("ready", "Whether this replica should be sent requests"),
            capabilities: registry.add("capability", "1 for the state that each capability is in"),
            findings: registry.add("findings", "The findings of health, by their code"),
            issued: registry.add("credentials_issued", "Credentials signed for offline use"),
            http: HttpMetrics::new(&mut registry),
            failures: 0.into(),
            traffic: Default::default(),
            registry,
        }
    }

    pub fn count_request(&self, route: Route, status: u16, took: Duration) {
        self.http.count(route, status, took);
    }

    /// A reader has asked for documents, and is told that it gets none.
    pub fn count_refused_retrieval(&self) {
        self.failures.fetch_add(1, Ordering::Relaxed);
    }

    pub(crate) fn count_issued(&self, form: &'static str, count: usize) {
        self.issued.get_or_create(&[("form", form)]).inc_by(count as u64);
    }

    /// Books what has been counted since the last call, and gives the last hour, the oldest minute first.
    pub(crate) fn sample_traffic(&self, now: jiff::Timestamp) -> Vec<Minute> {
        let Traffic { booked, minutes } = &mut *self.traffic.lock();
        let number = now.as_second() / 60;
        let totals = (self.documents_released.get(), self.failures.load(Ordering::Relaxed));
        let first_new = minutes
            .back()
            .map_or(i64::MIN, |last| last.number + 1)
            .max(number - MINUTES as i64 + 1);
        minutes.extend((first_new..=number).map(|number| Minute {
            number,
            released: 0,
            refused: 0,
        }));
        minutes.drain(..minutes.len().saturating_sub(MINUTES));
        if let Some(current) = minutes.back_mut() {
            current.released += totals.0 - booked.0;
            current.refused += totals.1 - booked.1;
        }
        *booked = totals;
        minutes.iter().copied().collect()
    }

    pub fn to_text(&self) -> String {
        self.registry.to_text()
    }
}

#[derive(Clone, Copy)]
pub struct Minute {
    pub number: i64,
    pub released: u64,
    pub refused: u64,
}

#[derive(Default)]
struct Traffic {
    booked: (u64, u64),
    minutes: VecDeque<Minute>,
}

/// `id` is a serial or a key identifier.
#[derive(Debug, Clone, PartialEq, Eq, Hash, EncodeLabelSet)]
pub struct EndingLabel {
    pub kind: &'static str,
    pub id: String,
}

const MINUTES: usize = 60;
