//! The one place that decides what a caller is told of a refusal (RFC 9457).

use actix_web::http::StatusCode;
use actix_web::http::header::{self, HeaderValue};
use actix_web::{HttpResponse, ResponseError};
use mdoc_authority::Refusal;
use mdoc_core::ErrorCode;
use mdoc_service::http::{log_sparingly, problem_with};
use serde::Serialize;
use utoipa::ToSchema;

pub type Answer = Result<HttpResponse, ApiError>;

/// A refusal, as problem JSON.
#[derive(Debug)]
pub struct ApiError(pub Refusal);

impl From<Refusal> for ApiError {
    fn from(refusal: Refusal) -> Self {
        Self(refusal)
    }
}

impl std::fmt::Display for ApiError {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.0.fmt(f)
    }
}

impl ResponseError for ApiError {
    fn status_code(&self) -> StatusCode {
        status_of(&self.0)
    }

    fn error_response(&self) -> HttpResponse {
        response_for(&self.0)
    }
}

pub fn status_of(refusal: &Refusal) -> StatusCode {
    match refusal {
        Refusal::OAuth(error, _) | Refusal::Rejected(error, _) => match *error {
            "invalid_client" | "invalid_token" => StatusCode::UNAUTHORIZED,
            "insufficient_scope" => StatusCode::FORBIDDEN,
            _ => StatusCode::BAD_REQUEST,
        },
        Refusal::Malformed(_) | Refusal::BadMessage(_) | Refusal::NothingReleased => {
            StatusCode::BAD_REQUEST
        }
        Refusal::RateLimited(_) => StatusCode::TOO_MANY_REQUESTS,
        Refusal::BadToken | Refusal::BadAdminKey | Refusal::BadDevice(..) => {
            StatusCode::UNAUTHORIZED
        }
        Refusal::MissingScope(_) | Refusal::Forbidden(_) | Refusal::ReaderUnchecked(_) => {
            StatusCode::FORBIDDEN
        }
        Refusal::NotFound(_) => StatusCode::NOT_FOUND,
        Refusal::TooSlow(_) => StatusCode::REQUEST_TIMEOUT,
        Refusal::Conflict(_) | Refusal::ChangedMeanwhile => StatusCode::CONFLICT,
        Refusal::Gone(_) => StatusCode::GONE,
        Refusal::PreconditionFailed => StatusCode::PRECONDITION_FAILED,
        Refusal::TooLarge(_) => StatusCode::PAYLOAD_TOO_LARGE,
        Refusal::BadValue(_) | Refusal::BadElements(_) | Refusal::BadDocuments(_) => {
            StatusCode::UNPROCESSABLE_ENTITY
        }
        Refusal::Store(_) if refusal.code() == ErrorCode::Internal => {
            StatusCode::INTERNAL_SERVER_ERROR
        }
        Refusal::NoSigner | Refusal::Upstream(_) | Refusal::Key(_) | Refusal::Store(_) => {
            StatusCode::SERVICE_UNAVAILABLE
        }
    }
}

pub fn response_for(refusal: &Refusal) -> HttpResponse {
    let status = status_of(refusal);
    if status.is_server_error() {
        log_sparingly(refusal);
    }
    let elements: Vec<BadElement> = match refusal {
        Refusal::BadElements(all) => {
            all.iter().map(|problem| BadElement::new(None, problem)).collect()
        }
        Refusal::BadDocuments(all) => {
            all.iter().map(|(index, problem)| BadElement::new(Some(*index), problem)).collect()
        }
        _ => Vec::new(),
    };
    let mut response = with_code(status, refusal.code(), &refusal.public_message(), &elements);
    if let Refusal::RateLimited(rate) = refusal {
        response.headers_mut().insert(header::RETRY_AFTER, rate.retry_after.into());
    }
    let scheme = match refusal {
        Refusal::BadAdminKey => "Bearer",
        Refusal::BadDevice(..) => "Device",
        _ => return response,
    };
    response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static(scheme));
    response
}

fn with_code(
    status: StatusCode,
    code: ErrorCode,
    detail: &str,
    errors: &[BadElement],
) -> HttpResponse {
    let title = status.canonical_reason().unwrap_or_default();
    let problem =
        Problem { kind: "about:blank", title, status: status.as_u16(), code, detail, errors };
    problem_with(status, &problem)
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
