//! What every answer gets, and refusals as problem JSON (RFC 9457).

use std::time::{Duration, Instant};

use actix_web::HttpResponse;
use actix_web::dev::ServiceResponse;
use actix_web::http::StatusCode;
use actix_web::http::header::{self, HeaderValue};
use mdoc_core::ErrorCode;
use serde::Serialize;
use serde_json::json;

pub fn problem(status: StatusCode, code: ErrorCode, detail: &str) -> HttpResponse {
    let title = status.canonical_reason().unwrap_or_default();
    let problem = json!({
        "type": "about:blank", "title": title, "status": status.as_u16(), "code": code, "detail": detail,
    });
    problem_with(status, &problem)
}

/// For a problem that has members of its own.
pub fn problem_with(status: StatusCode, problem: &impl Serialize) -> HttpResponse {
    let mut response = HttpResponse::build(status);
    if status == StatusCode::SERVICE_UNAVAILABLE {
        response.insert_header((header::RETRY_AFTER, "2"));
    }
    response.content_type("application/problem+json").json(problem)
}

/// Nothing is cached or sniffed unless its handler says so, and every error is problem JSON.
pub fn finish(mut response: ServiceResponse) -> ServiceResponse {
    if response.status() == StatusCode::METHOD_NOT_ALLOWED {
        let mut problem =
            problem(response.status(), ErrorCode::Usage, "this route does not take that method");
        response
            .headers()
            .get(header::ALLOW)
            .map(|allow| problem.headers_mut().insert(header::ALLOW, allow.clone()));
        response = response.into_response(problem);
    }
    let headers = response.headers_mut();
    if !headers.contains_key(header::CACHE_CONTROL) {
        headers.insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
    }
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    response
}

/// An outage fails thousands of requests a second, and one line a second tells as much.
pub fn log_sparingly(refusal: &impl std::fmt::Display) {
    static LAST: parking_lot::Mutex<Option<Instant>> = parking_lot::Mutex::new(None);
    let mut last = LAST.lock();
    if last.is_none_or(|last| last.elapsed() > Duration::from_secs(1)) {
        *last = Some(Instant::now());
        tracing::error!(error = %refusal, "a request failed");
    }
}
