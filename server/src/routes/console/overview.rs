//! Health, traffic, and what ends when.

use actix_web::http::StatusCode;
use maud::html;

use super::charts;
use super::layout::{self, Page, Refused};
use super::session::Session;
use crate::jobs::expiries;
use crate::rules::{Refusal, health};

pub async fn page(
    session: Result<Session, actix_web::Error>,
) -> Result<actix_web::HttpResponse, actix_web::Error> {
    match session {
        Ok(session) => Ok(overview(&session).await?),
        Err(error) if matches!(error.as_error(), Some(Refused(Refusal::BadAdminKey, _))) => {
            Ok(layout::sign_in(StatusCode::OK, &html! {}))
        }
        Err(error) => Err(error),
    }
}

async fn overview(session: &Session) -> Page {
    let app = session.app(&[])?;
    let (faults, warnings, now) =
        (health::faults(app).await, expiries::warnings(app), app.clock.now());
    let (minutes, mut ends) = (app.metrics.sample_traffic(now), expiries::ends(app));
    ends.sort_by_key(|(_, end)| *end);
    let figures = [
        ("Released, last hour", minutes.iter().map(|minute| minute.released).sum()),
        ("Refused, last hour", minutes.iter().map(|minute| minute.refused).sum()),
        ("Tokens since the start", app.metrics.tokens_minted.get()),
        ("Waiting for a consent", app.store.waiting() as u64),
    ];
    let content = html! {
        section.card.health {
            @if faults.is_empty() { span.badge.good { "Ready" } } @else { span.badge.bad { "Not ready" } }
            span { "Serving " code { (app.config.issuer.base_url()) } ", version " (env!("CARGO_PKG_VERSION")) }
            @if !(faults.is_empty() && warnings.is_empty()) {
                ul { @for fault in &faults { li.bad { (fault) } } @for warning in &warnings { li.warn { (warning) } } }
            }
        }
        dl.figures { @for (name, figure) in figures { div.card { dt { (name) } dd { (figure) } } } }
        section.card { h2 { "Traffic" } p.soft { "Each minute, on this replica." } (charts::traffic(&minutes)) }
        section.card { h2 { "What ends when" } (charts::timeline(&ends, now)) }
    };
    layout::page(session, "Overview", &content)
}
