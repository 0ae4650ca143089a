//! The one place that decides what a caller is told of a refusal (RFC 9457).

use actix_web::http::StatusCode;
use actix_web::http::header::{self, HeaderValue};
use actix_web::{HttpResponse, ResponseError};
use mdoc_core::ErrorCode;
use serde::Serialize;
use utoipa::ToSchema;

use crate::rules::Refusal;
use crate::store::StoreError;

impl ResponseError for Refusal {
    fn status_code(&self) -> StatusCode {
        match self {
            Self::OAuth("invalid_client", _) => StatusCode::UNAUTHORIZED,
            Self::Malformed(_) | Self::BadMessage(_) | Self::OAuth(..) | Self::NothingReleased => {
                StatusCode::BAD_REQUEST
            }
            Self::TooOften { .. } => StatusCode::TOO_MANY_REQUESTS,
            Self::BadToken | Self::BadAdminKey | Self::BadDevice(_) => StatusCode::UNAUTHORIZED,
            Self::MissingScope(_) | Self::Forbidden(_) | Self::ReaderUnchecked(_) => {
                StatusCode::FORBIDDEN
            }
            Self::NotFound(_) => StatusCode::NOT_FOUND,
            Self::TooSlow(_) => StatusCode::REQUEST_TIMEOUT,
            Self::Conflict(_) => StatusCode::CONFLICT,
            Self::Gone(_) => StatusCode::GONE,
            Self::TooLarge(_) => StatusCode::PAYLOAD_TOO_LARGE,
            Self::BadValue(_) | Self::BadElements(_) | Self::BadDocuments(_) => {
                StatusCode::UNPROCESSABLE_ENTITY
            }
            Self::Store(StoreError::Unauthentic(_) | StoreError::NewerFormat) => {
                StatusCode::INTERNAL_SERVER_ERROR
            }
            Self::NoSigner | Self::Key(_) | Self::Store(_) => StatusCode::SERVICE_UNAVAILABLE,
        }
    }

    fn error_response(&self) -> HttpResponse {
        let status = self.status_code();
        if status.is_server_error() {
            log_sparingly(self);
        }
        let elements: Vec<BadElement> = match self {
            Self::BadElements(all) => {
                all.iter().map(|problem| BadElement::new(None, problem)).collect()
            }
            Self::BadDocuments(all) => {
                all.iter().map(|(index, problem)| BadElement::new(Some(*index), problem)).collect()
            }
            _ => Vec::new(),
        };
        let mut response = with_code(status, self.code(), &self.detail(), &elements);
        if let Self::TooOften { retry_after, .. } = self {
            response.headers_mut().insert(header::RETRY_AFTER, (*retry_after).into());
        }
        let scheme = match self {
            Self::BadAdminKey => "Bearer",
            Self::BadDevice(_) => "Device",
            _ => return response,
        };
        response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static(scheme));
        response
    }
}

impl Refusal {
    /// What the caller is told. Our own failures are described only in the log.
    pub(super) fn detail(&self) -> String {
        match self {
            _ if self.status_code() == StatusCode::INTERNAL_SERVER_ERROR => {
                "a stored value cannot be used; the log says more".into()
            }
            Self::Store(StoreError::Busy) => "the server is overloaded; try again".into(),
            Self::Store(StoreError::ClockSkew(_)) => {
                "this replica's clock is wrong; try again".into()
            }
            Self::Store(_) => "the database is unavailable; try again".into(),
            Self::NoSigner | Self::Key(_) => {
                "no signer is available; nothing is spent or issued".into()
            }
            own_fault => own_fault.to_string(),
        }
    }
}

/// For a refusal of which the status says all.
pub fn response(status: StatusCode, detail: &str) -> HttpResponse {
    with_code(status, ErrorCode::of_http_status(status.as_u16()), detail, &[])
}

fn with_code(
    status: StatusCode,
    code: ErrorCode,
    detail: &str,
    errors: &[BadElement],
) -> HttpResponse {
    let title = status.canonical_reason().unwrap_or_default();
    let mut response = HttpResponse::build(status);
    if status == StatusCode::SERVICE_UNAVAILABLE {
        response.insert_header((header::RETRY_AFTER, "2"));
    }
    let problem =
        Problem { kind: "about:blank", title, status: status.as_u16(), code, detail, errors };
    response.content_type("application/problem+json").json(problem)
}

/// RFC 9457 problem details.
#[derive(Serialize, ToSchema)]
pub struct Problem<'a> {
    #[serde(rename = "type")]
    kind: &'a str,
    title: &'a str,
    status: u16,
    /// The kind of failure, for programs. The manual lists the codes; later releases may add some.
    #[schema(value_type = String, example = "token-refused")]
    code: ErrorCode,
    /// The cause, in words.
    detail: &'a str,
    /// Every bad element of a record or a release.
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    #[schema(required = false)]
    errors: &'a [BadElement<'a>],
}

#[derive(Serialize, ToSchema)]
pub struct BadElement<'a> {
    /// Which of several documents, counted from 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    document: Option<usize>,
    namespace: &'a str,
    element: &'a str,
    message: &'a str,
}

impl<'a> BadElement<'a> {
    fn new(document: Option<usize>, problem: &'a mdoc_core::Problem) -> Self {
        Self {
            document,
            namespace: &problem.namespace,
            element: &problem.element,
            message: &problem.message,
        }
    }
}

/// An outage fails thousands of requests a second, and one line a second tells as much.
fn log_sparingly(refusal: &Refusal) {
    use std::time::{Duration, Instant};
    static LAST: parking_lot::Mutex<Option<Instant>> = parking_lot::Mutex::new(None);
    let mut last = LAST.lock();
    if last.is_none_or(|last| last.elapsed() > Duration::from_secs(1)) {
        *last = Some(Instant::now());
        tracing::error!(error = %refusal, "a request failed");
    }
}
