//! Probes and metrics, which need no key.

use actix_web::http::StatusCode;
use actix_web::{HttpResponse, web};
use mdoc_authority::health::Health;
use mdoc_core::ErrorCode;
use mdoc_service::http::problem;
use mdoc_service::metrics::MEDIA_TYPE;
use serde_json::json;

use super::subject::Shared;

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
/// Tries the database and the signer. A 200 has the findings of `/v1/health` in brief, under `warnings`.
#[utoipa::path(get, path = "/health/ready", tag = "health", security(()), responses((status = 200, description = "It should", body = Object)))]
pub async fn ready(health: Shared<Health>) -> HttpResponse {
    match health.faults().await.as_slice() {
        [] => {
            HttpResponse::Ok().json(json!({"status": "ready", "warnings": health.warnings().await}))
        }
        faults => {
            problem(StatusCode::SERVICE_UNAVAILABLE, ErrorCode::Unavailable, &faults.join("; "))
        }
    }
}

/// Metrics for Prometheus
#[utoipa::path(get, path = "/metrics", tag = "health", security(()), responses(
    (status = 200, description = "Totals only", body = String, content_type = "application/openmetrics-text"),
))]
pub async fn metrics(health: Shared<Health>) -> HttpResponse {
    HttpResponse::Ok().content_type(MEDIA_TYPE).body(health.metrics_text().await)
}
