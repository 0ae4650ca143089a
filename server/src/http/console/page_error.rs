//! A refusal, as a page.

use actix_web::http::StatusCode;
use actix_web::{HttpResponse, ResponseError};
use maud::html;
use mdoc_authority::Refusal;
use mdoc_authority::access::Session;

use super::layout;
use crate::http::problem::status_of;

pub type Page = Result<HttpResponse, PageError>;

/// Without a session, it is the page for signing in.
pub struct PageError(pub Refusal, pub Option<Box<Session>>);

impl ResponseError for PageError {
    fn error_response(&self) -> HttpResponse {
        let alert = html! { p.alert role="alert" { (self.0.public_message()) } };
        match self {
            Self(refusal, Some(session)) => {
                layout::page_with_status(session, status_of(refusal), "Refused", &alert)
            }
            Self(Refusal::BadAdminKey, None) => {
                layout::sign_in(StatusCode::UNAUTHORIZED, &html! {})
            }
            Self(refusal, None) => layout::sign_in(status_of(refusal), &alert),
        }
    }
}

impl std::fmt::Display for PageError {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.0.fmt(f)
    }
}

impl std::fmt::Debug for PageError {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.0.fmt(f)
    }
}
