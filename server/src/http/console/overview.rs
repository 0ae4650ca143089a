//! Health, traffic, and what ends when.

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use actix_web::web::Data;
use maud::{Markup, html};
use mdoc_authority::Refusal;
use mdoc_authority::access::Session;
use mdoc_authority::config::Config;
use mdoc_authority::health::{Capability, Health, Judgement, Level, Overview, State};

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
    let Overview { judgement, minutes, tokens_minted, waiting_for_consent } = overview;
    let figures = [
        ("Released, last hour", minutes.iter().map(|minute| minute.released).sum()),
        ("Refused, last hour", minutes.iter().map(|minute| minute.refused).sum()),
        ("Tokens since the start", tokens_minted),
        ("Waiting for a consent", waiting_for_consent as u64),
    ];
    let content = html! {
        section.card.health {
            (verdict(&judgement))
            span { "Serving " code { (config.issuer.base_url()) } ", version " (env!("CARGO_PKG_VERSION")) }
            (capabilities(&judgement))
        }
        (findings(&judgement))
        dl.figures { @for (name, figure) in figures { div.card { dt { (name) } dd { (figure) } } } }
        section.card { h2 { "Traffic" } p.soft { "Each minute, on this replica." } (charts::traffic(&minutes)) }
        section.card { h2 { "What ends when" } (charts::timeline(&judgement)) }
    };
    layout::page(session, "Overview", &content)
}

fn verdict(judgement: &Judgement) -> Markup {
    let worst = judgement.capabilities.values().copied().max().unwrap_or(State::Working);
    match worst {
        State::Failing => html! { span.badge.bad { "Failing" } },
        State::AtRisk => html! { span.badge.warn { "At risk" } },
        _ if !judgement.findings.is_empty() => {
            html! { span.badge.warn { "Working, with warnings" } }
        }
        _ => html! { span.badge.good { "Working" } },
    }
}

fn capabilities(judgement: &Judgement) -> Markup {
    let class = |state| match state {
        State::Failing => "bad",
        State::AtRisk => "warn",
        State::Working => "good",
        State::Off => "soft",
    };
    html! {
        dl.capabilities {
            @for (capability, state) in &judgement.capabilities {
                div { dt { (label(*capability)) } dd class=(class(*state)) { (state.name()) } }
            }
        }
    }
}

fn label(capability: Capability) -> String {
    match capability {
        Capability::Claim169 => "Claim 169".into(),
        Capability::Ocsp => "OCSP".into(),
        other => other.name().replace('_', " "),
    }
}

fn findings(judgement: &Judgement) -> Markup {
    html! {
        @if !judgement.findings.is_empty() {
            section.card {
                h2 { "What needs doing" }
                ul.findings {
                    @for finding in &judgement.findings {
                        li {
                            strong class=(if finding.level == Level::Error { "bad" } else { "warn" }) { (finding.subject) }
                            ": " (finding.message) ". " code { (finding.code) }
                            p.soft { "Remedy: " (with_commands(&finding.remedy)) "." }
                        }
                    }
                }
            }
        }
    }
}

/// A remedy has its commands between backticks.
fn with_commands(remedy: &str) -> Markup {
    html! { @for (position, part) in remedy.split('`').enumerate() { @if position % 2 == 1 { code { (part) } } @else { (part) } } }
}
