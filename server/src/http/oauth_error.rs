//! A refusal in OAuth's form.

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use actix_web::http::header::{self, HeaderValue};
use mdoc_authority::Refusal;
use mdoc_core::ErrorCode;
use serde::Serialize;
use utoipa::ToSchema;

use super::problem::{response_for, status_of};

#[derive(Serialize, ToSchema)]
pub struct OAuthError {
    pub error: &'static str,
    pub error_description: String,
    /// The kind of failure, as problem JSON names it.
    #[schema(value_type = String, example = "token-refused")]
    pub code: ErrorCode,
}

impl OAuthError {
    pub fn new(refusal: &Refusal, for_bad_input: &'static str) -> Self {
        let error = match refusal {
            Refusal::OAuth(error, _) | Refusal::Rejected(error, _) => error,
            Refusal::Forbidden(_) | Refusal::ReaderUnchecked(_) | Refusal::BadToken => {
                "access_denied"
            }
            Refusal::NothingReleased => "invalid_grant",
            Refusal::RateLimited(_) => "temporarily_unavailable",
            _ if status_of(refusal) == StatusCode::SERVICE_UNAVAILABLE => "temporarily_unavailable",
            _ if status_of(refusal).is_server_error() => "server_error",
            _ => for_bad_input,
        };
        // OAuth allows a description only printable ASCII without quotes; this also keeps it out of markup.
        let is_allowed = |c: char| matches!(c, ' '..='~') && !"\"\\<>&".contains(c);
        Self {
            error,
            code: refusal.code(),
            error_description: refusal
                .public_message()
                .chars()
                .map(|c| if is_allowed(c) { c } else { '\'' })
                .collect(),
        }
    }

    pub fn response(&self, refusal: &Refusal) -> HttpResponse {
        let mut response =
            with_body(refusal, "application/json", serde_json::to_string(self).unwrap_or_default());
        if response.status() == StatusCode::UNPROCESSABLE_ENTITY {
            *response.status_mut() = StatusCode::BAD_REQUEST;
        }
        response
    }
}

/// A refusal's usual status and headers, with another body.
pub fn with_body(refusal: &Refusal, media_type: &'static str, body: String) -> HttpResponse {
    let mut response = response_for(refusal).set_body(body).map_into_boxed_body();
    response.headers_mut().insert(header::CONTENT_TYPE, HeaderValue::from_static(media_type));
    response
}
