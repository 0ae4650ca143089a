//! Totals for Prometheus. No label names a holder, a reader or a token.

use std::collections::VecDeque;
use std::sync::atomic::Ordering;
use std::time::Duration;

use prometheus_client::encoding::EncodeLabelSet;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::{Metric, Registry};

pub struct Metrics {
    pub store: StoreMetrics,
    pub documents_released: Counter,
    pub tokens_minted: Counter,
    pub tokens_purged: Counter,
    pub purges: Counter,
    pub days_left: Family<Expiring, Gauge>,
    pub ready: Gauge,
    pub webhooks_failed: Counter,
    pub waiting_for_consent: Gauge,
    pub expiries: Family<Expiring, Gauge>,
    issued: Family<[(&'static str, &'static str); 1], Counter>,
    requests: Family<Answered, Counter>,
    durations: Family<Route, Histogram, fn() -> Histogram>,
    failures: std::sync::atomic::AtomicU64,
    traffic: parking_lot::Mutex<Traffic>,
    registry: Registry,
}

impl Metrics {
    pub fn new() -> Self {
        let mut registry = Registry::with_prefix("mdoc");
        let r = &mut registry;
        let seconds: fn() -> Histogram = || Histogram::new(exponential_buckets(0.0005, 2.0, 14));
        let sizes = Histogram::new(exponential_buckets(1.0, 2.0, 9));
        Self {
            store: StoreMetrics {
                waiting: add(
                    r,
                    "queue_length",
                    "Retrievals that wait for the database",
                    Gauge::default(),
                ),
                commit_sizes: add(r, "commit_tokens", "Tokens spent by each commit", sizes),
            },
            documents_released: add(
                r,
                "documents_released",
                "Signed documents sent",
                Counter::default(),
            ),
            tokens_minted: add(r, "tokens_minted", "Tokens made", Counter::default()),
            tokens_purged: add(
                r,
                "tokens_purged",
                "Tokens that expired unused",
                Counter::default(),
            ),
            webhooks_failed: add(
                r,
                "webhooks_failed",
                "Webhook calls given up",
                Counter::default(),
            ),
            waiting_for_consent: add(
                r,
                "waiting_for_consent",
                "Devices and readers whose request is held",
                Gauge::default(),
            ),
            expiries: add(
                r,
                "expiry_timestamp_seconds",
                "When a certificate, CRL or list ends",
                Family::default(),
            ),
            purges: add(
                r,
                "purges",
                "Times that this replica deleted what had expired",
                Counter::default(),
            ),
            days_left: add(
                r,
                "days_left",
                "Whole days until a certificate, CRL or list ends",
                Family::default(),
            ),
            ready: add(r, "ready", "Whether a retrieval would work", Gauge::default()),
            failures: 0.into(),
            traffic: Default::default(),
            issued: add(
                r,
                "credentials_issued",
                "Credentials signed for offline use",
                Family::default(),
            ),
            requests: add(r, "http_requests", "Requests answered", Family::default()),
            durations: add(
                r,
                "http_request_seconds",
                "Time to answer",
                Family::new_with_constructor(seconds),
            ),
            registry,
        }
    }

    pub fn count_request(&self, route: Route, status: u16, took: Duration) {
        if status >= 400 && route.listener == "issuer" {
            self.failures.fetch_add(1, Ordering::Relaxed);
        }
        self.durations.get_or_create(&route).observe(took.as_secs_f64());
        self.requests
            .get_or_create(&Answered { listener: route.listener, route: route.route, status })
            .inc();
    }

    pub fn count_issued(&self, form: &'static str, count: usize) {
        self.issued.get_or_create(&[("form", form)]).inc_by(count as u64);
    }

    /// Books what has been counted since the last call, and gives the last hour, the oldest minute first.
    pub fn sample_traffic(&self, now: jiff::Timestamp) -> Vec<Minute> {
        let (Traffic { booked, minutes }, number) =
            (&mut *self.traffic.lock(), now.as_second() / 60);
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
            (current.released, current.refused) =
                (current.released + totals.0 - booked.0, current.refused + totals.1 - booked.1);
        }
        *booked = totals;
        minutes.iter().copied().collect()
    }

    pub fn to_text(&self) -> String {
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = prometheus_client::encoding::text::encode(&mut text, &self.registry);
        text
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

#[derive(Clone)]
pub struct StoreMetrics {
    pub waiting: Gauge,
    pub commit_sizes: Histogram,
}

/// `route` is the pattern, never the path, which may hold a holder's id.
#[derive(Debug, Clone, PartialEq, Eq, Hash, EncodeLabelSet)]
pub struct Route {
    pub listener: &'static str,
    pub route: String,
}

#[derive(Debug, Clone, PartialEq, Eq, Hash, EncodeLabelSet)]
struct Answered {
    listener: &'static str,
    route: String,
    status: u16,
}

/// `id` is a serial or a key identifier.
#[derive(Debug, Clone, PartialEq, Eq, Hash, EncodeLabelSet)]
pub struct Expiring {
    pub kind: &'static str,
    pub id: String,
}

fn add<M: Metric + Clone>(registry: &mut Registry, name: &str, help: &str, metric: M) -> M {
    registry.register(name, help, metric.clone());
    metric
}

const MINUTES: usize = 60;
