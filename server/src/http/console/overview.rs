//! Health, traffic, and what ends when.

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use actix_web::web::Data;
use maud::html;
use mdoc_authority::Refusal;
use mdoc_authority::access::Session;
use mdoc_authority::config::Config;
use mdoc_authority::health::{Health, Overview};

use super::page_error::PageError;
use super::session::SignedIn;
use super::{charts, layout};
use crate::http::subject::Shared;

pub async fn page(
    health: Shared<Health>,
    config: Data<Config>,
    session: Result<SignedIn, actix_web::Error>,
) -> Result<HttpResponse, actix_web::Error> {
    match session {
        Ok(session) => Ok(show(&session, &config, health.overview().await)),
        Err(error) if matches!(error.as_error(), Some(PageError(Refusal::BadAdminKey, _))) => {
            Ok(layout::sign_in(StatusCode::OK, &html! {}))
        }
        Err(error) => Err(error),
    }
}

fn show(session: &Session, config: &Config, overview: Overview) -> HttpResponse {
    let Overview { at, faults, warnings, minutes, endings, tokens_minted, waiting_for_consent } =
        overview;
    let figures = [
        ("Released, last hour", minutes.iter().map(|minute| minute.released).sum()),
        ("Refused, last hour", minutes.iter().map(|minute| minute.refused).sum()),
        ("Tokens since the start", tokens_minted),
        ("Waiting for a consent", waiting_for_consent as u64),
    ];
    let content = html! {
        section.card.health {
            @if faults.is_empty() { span.badge.good { "Ready" } } @else { span.badge.bad { "Not ready" } }
            span { "Serving " code { (config.issuer.base_url()) } ", version " (env!("CARGO_PKG_VERSION")) }
            @if !(faults.is_empty() && warnings.is_empty()) {
                ul { @for fault in &faults { li.bad { (fault) } } @for warning in &warnings { li.warn { (warning) } } }
            }
        }
        dl.figures { @for (name, figure) in figures { div.card { dt { (name) } dd { (figure) } } } }
        section.card { h2 { "Traffic" } p.soft { "Each minute, on this replica." } (charts::traffic(&minutes)) }
        section.card { h2 { "What ends when" } (charts::timeline(&endings, at)) }
    };
    layout::page(session, "Overview", &content)
}
