//! A failure, as a page.

use actix_web::http::StatusCode;
use actix_web::{HttpResponse, ResponseError};
use maud::{Markup, html};
use mdoc_authority::Refusal;
use mdoc_service::http::log_sparingly;

use super::layout::{Document, emblem};
use super::widgets::alert;
use super::words::explain;
use crate::http::problem;

pub type Page = Result<HttpResponse, PageError>;

#[derive(Debug)]
pub struct PageError(pub Document);

pub async fn no_such_page() -> HttpResponse {
    let content = html! { p { "There is no page at this address." } a.button.primary href="/" { "Go to the console" } };
    bare_page(StatusCode::NOT_FOUND, "No such page", &content).response()
}

/// For someone who is not known to be signed in.
pub fn bare_page(status: StatusCode, title: &str, content: &Markup) -> Document {
    let body = html! {
        main.gate {
            p.brand { (emblem()) strong { "mdoc-server" } }
            div.card { h1 { (title) } (content) }
        }
    };
    Document::new(status, title, false, &body)
}

/// Our own failures are described only in the log.
pub fn status_of(refusal: &Refusal) -> StatusCode {
    let status = problem::status_of(refusal);
    if status.is_server_error() {
        log_sparingly(refusal);
    }
    status
}

impl From<Refusal> for PageError {
    fn from(refusal: Refusal) -> Self {
        let content =
            html! { (alert(explain(&refusal))) a.button href="/" { "Go to the console" } };
        Self(bare_page(status_of(&refusal), "Nothing was done", &content))
    }
}

impl ResponseError for PageError {
    fn error_response(&self) -> HttpResponse {
        self.0.clone().response()
    }
}

impl std::fmt::Display for PageError {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("a page of the console was refused")
    }
}
