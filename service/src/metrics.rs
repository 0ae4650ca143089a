//! Totals for Prometheus.

use std::time::Duration;

use prometheus_client::encoding::EncodeLabelSet;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Metric;

/// That of [`Registry::to_text`].
pub const MEDIA_TYPE: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub struct Registry(prometheus_client::registry::Registry);

impl Registry {
    pub fn with_prefix(prefix: &str) -> Self {
        Self(prometheus_client::registry::Registry::with_prefix(prefix))
    }

    /// Registers a metric that starts at zero, and gives the handle that changes it.
    pub fn add<M: Metric + Clone + Default>(&mut self, name: &str, help: &str) -> M {
        self.add_made(name, help, M::default())
    }

    pub fn add_made<M: Metric + Clone>(&mut self, name: &str, help: &str, metric: M) -> M {
        self.0.register(name, help, metric.clone());
        metric
    }

    pub fn to_text(&self) -> String {
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = prometheus_client::encoding::text::encode(&mut text, &self.0);
        text
    }
}

/// How many requests each route has answered, and how fast.
pub struct HttpMetrics {
    requests: Family<Answered, Counter>,
    durations: Family<Route, Histogram, fn() -> Histogram>,
}

impl HttpMetrics {
    pub fn new(registry: &mut Registry) -> Self {
        let seconds: fn() -> Histogram = || Histogram::new(exponential_buckets(0.0005, 2.0, 14));
        Self {
            requests: registry.add("http_requests", "Requests answered"),
            durations: registry.add_made(
                "http_request_seconds",
                "Time to answer",
                Family::new_with_constructor(seconds),
            ),
        }
    }

    pub fn count(&self, route: Route, status: u16, took: Duration) {
        self.durations.get_or_create(&route).observe(took.as_secs_f64());
        let Route { listener, route } = route;
        self.requests.get_or_create(&Answered { listener, route, status }).inc();
    }
}

/// `route` is the pattern, never the path, which may hold someone's id.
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
