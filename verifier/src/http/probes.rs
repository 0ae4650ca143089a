//! Probes and metrics, which need no key.

use std::sync::atomic::Ordering;

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use actix_web::web::{self, Data};
use mdoc_core::ErrorCode;
use mdoc_service::http::problem;
use mdoc_service::metrics::MEDIA_TYPE;
use serde_json::json;

use crate::service::Service;

pub fn routes(routes: &mut web::ServiceConfig) {
    routes
        .service(web::resource("/health/live").get(live))
        .service(web::resource("/health/ready").get(ready))
        .service(web::resource("/metrics").get(metrics));
}

/// Whether the process answers
#[utoipa::path(get, path = "/health/live", tag = "health", security(()), responses((status = 200, description = "It does", body = Object)))]
pub async fn live() -> HttpResponse {
    HttpResponse::Ok().json(json!({"status": "live"}))
}

/// Whether this replica should be sent requests
///
/// It should if it is not stopping, and its database works. `/v1/health` says more.
#[utoipa::path(get, path = "/health/ready", tag = "health", security(()), responses((status = 200, description = "It should", body = Object)))]
pub async fn ready(service: Data<Service>) -> HttpResponse {
    let fault = match service.is_stopping.load(Ordering::Relaxed) {
        true => Some("it is stopping".to_owned()),
        false => {
            let probed = service.lanes.upkeep.run(&service, |it| it.store.probe()).await;
            probed.err().map(|error| error.to_string())
        }
    };
    match fault {
        Some(fault) => problem(StatusCode::SERVICE_UNAVAILABLE, ErrorCode::Unavailable, &fault),
        None => HttpResponse::Ok().json(json!({"status": "ready"})),
    }
}

/// Metrics for Prometheus
#[utoipa::path(get, path = "/metrics", tag = "health", security(()), responses(
    (status = 200, description = "Totals only", body = String, content_type = "application/openmetrics-text"),
))]
pub async fn metrics(service: Data<Service>) -> HttpResponse {
    service.judgement().await;
    HttpResponse::Ok().content_type(MEDIA_TYPE).body(service.metrics.registry.to_text())
}
