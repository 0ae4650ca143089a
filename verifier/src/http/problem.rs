//! The one place that decides what a back end is told of a refusal (RFC 9457).

use actix_web::http::StatusCode;
use actix_web::http::header::{self, HeaderValue};
use actix_web::{HttpResponse, ResponseError};
use mdoc_core::ErrorCode;
use mdoc_service::http::{BodyError, log_sparingly, problem};

use crate::refusal::Refusal;

pub type Answer = Result<HttpResponse, ApiError>;

#[derive(Debug, thiserror::Error)]
pub enum ApiError {
    #[error(transparent)]
    Refusal(#[from] Refusal),
    #[error(transparent)]
    Body(#[from] BodyError),
}

impl ApiError {
    pub fn code(&self) -> ErrorCode {
        match self {
            Self::Refusal(refusal) => refusal.code(),
            Self::Body(_) => ErrorCode::of_http_status(self.status_code().as_u16()),
        }
    }

    /// Logs a failure of our own, and adds the headers that go with a status.
    pub fn complete(&self, mut response: HttpResponse) -> HttpResponse {
        if response.status().is_server_error() {
            log_sparingly(self);
        }
        let headers = response.headers_mut();
        match self {
            Self::Refusal(Refusal::RateLimited(rate)) => {
                headers.insert(header::RETRY_AFTER, rate.retry_after.into());
            }
            Self::Refusal(Refusal::BadKey) => {
                headers.insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
            }
            _ => {}
        }
        response
    }
}

impl ResponseError for ApiError {
    fn status_code(&self) -> StatusCode {
        match self {
            Self::Body(BodyError::TooLarge(_)) => StatusCode::PAYLOAD_TOO_LARGE,
            Self::Body(BodyError::TooSlow(_)) => StatusCode::REQUEST_TIMEOUT,
            Self::Body(BodyError::Malformed(_)) => StatusCode::BAD_REQUEST,
            Self::Body(BodyError::BadValue(_)) => StatusCode::UNPROCESSABLE_ENTITY,
            Self::Refusal(refusal) => status_of(refusal),
        }
    }

    fn error_response(&self) -> HttpResponse {
        self.complete(problem(self.status_code(), self.code(), &self.to_string()))
    }
}

fn status_of(refusal: &Refusal) -> StatusCode {
    match refusal {
        Refusal::Wallet(mdoc_presentation::Error::Key(_)) if refusal.code() == ErrorCode::Key => {
            StatusCode::SERVICE_UNAVAILABLE
        }
        Refusal::Wallet(_) => StatusCode::BAD_REQUEST,
        Refusal::BadKey => StatusCode::UNAUTHORIZED,
        Refusal::Forbidden(_) | Refusal::NeedsResponseCode => StatusCode::FORBIDDEN,
        Refusal::NoSession => StatusCode::NOT_FOUND,
        Refusal::UnderWay => StatusCode::CONFLICT,
        Refusal::BadValue(_) => StatusCode::UNPROCESSABLE_ENTITY,
        Refusal::RateLimited(_) => StatusCode::TOO_MANY_REQUESTS,
        Refusal::Unreadable(_) => StatusCode::INTERNAL_SERVER_ERROR,
        Refusal::TooManySessions(_)
        | Refusal::Overloaded
        | Refusal::Key(_)
        | Refusal::Database(_) => StatusCode::SERVICE_UNAVAILABLE,
    }
}
