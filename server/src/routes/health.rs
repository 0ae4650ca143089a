//! Probes and metrics, which need no key.

use actix_web::http::StatusCode;
use actix_web::{HttpResponse, web};
use serde_json::json;

use super::{Shared, problem};
use crate::jobs::expiries;
use crate::rules::health;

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

/// Whether a retrieval would work
///
/// Tries the database and the signer. A 200 lists, under `warnings`, what ends soon.
#[utoipa::path(get, path = "/health/ready", tag = "health", security(()), responses((status = 200, description = "It would", body = Object)))]
pub async fn ready(app: Shared) -> HttpResponse {
    match health::faults(&app).await.as_slice() {
        [] => HttpResponse::Ok()
            .json(json!({"status": "ready", "warnings": expiries::warnings(&app)})),
        faults => problem::response(StatusCode::SERVICE_UNAVAILABLE, &faults.join("; ")),
    }
}

/// Metrics for Prometheus
#[utoipa::path(get, path = "/metrics", tag = "health", security(()), responses(
    (status = 200, description = "Totals only", body = String, content_type = "application/openmetrics-text"),
))]
pub async fn metrics(app: Shared) -> HttpResponse {
    app.metrics.waiting_for_consent.set(app.store.waiting() as i64);
    app.metrics.expiries.clear();
    app.metrics.days_left.clear();
    app.metrics.ready.set(health::faults(&app).await.is_empty().into());
    for (what, end) in expiries::ends(&app) {
        app.metrics.expiries.get_or_create(&what).set(end.as_second());
        app.metrics
            .days_left
            .get_or_create(&what)
            .set(end.duration_since(app.clock.now()).as_secs().div_euclid(86_400));
    }
    HttpResponse::Ok()
        .content_type("application/openmetrics-text; version=1.0.0; charset=utf-8")
        .body(app.metrics.to_text())
}
