//! What needs doing, what works, the traffic, and what ends when.

use actix_web::HttpResponse;
use maud::{Markup, html};
use mdoc_authority::access::Operation;
use mdoc_authority::health::{
    Capability, Finding, Health, Item, Judgement, Level, Overview, State,
};

use super::charts;
use super::frame::visit::{Frame, Visit};
use super::frame::widgets::{Tone, badge, card, figures, with_code};
use super::frame::words::{capitalised, count, sentence};
use crate::http::subject::Shared;

pub async fn page(health: Shared<Health>, visit: Visit) -> HttpResponse {
    let Overview { judgement, minutes, tokens_minted, waiting_for_consent } =
        health.overview().await;
    let totals = [
        ("Documents released, last hour", minutes.iter().map(|it| it.released as usize).sum()),
        ("Retrievals refused, last hour", minutes.iter().map(|it| it.refused as usize).sum()),
        ("Tokens made since the start", tokens_minted as usize),
        ("Waiting for a consent", waiting_for_consent),
    ];
    let content = html! {
        (verdict(&judgement))
        (findings(&visit, &judgement))
        (card("Services", capabilities(&judgement)))
        (card("Server retrieval on this replica", html! { (figures(totals)) (charts::traffic(&visit, &minutes)) }))
        (card("What ends when", charts::timeline(&visit, &judgement)))
    };
    visit.page(Frame::new("Overview", "Overview"), &content)
}

fn verdict(judgement: &Judgement) -> Markup {
    let in_state = |state| {
        let alike = judgement.capabilities.iter().filter(move |(_, its)| **its == state);
        alike.map(|(capability, _)| name_of(*capability)).collect::<Vec<_>>().join(", ")
    };
    let worst = judgement.capabilities.values().copied().max().unwrap_or(State::Working);
    let (tone, headline, detail) = match (worst, judgement.findings.len()) {
        (State::Failing, _) => (Tone::Bad, "Something is failing now", in_state(State::Failing)),
        (State::AtRisk, _) => {
            (Tone::Warn, "Everything works, but something is at risk", in_state(State::AtRisk))
        }
        (_, 0) => (Tone::Good, "Everything works", "Nothing needs doing".into()),
        (_, findings) => (
            Tone::Warn,
            "Everything works",
            count(findings, "thing needs attention", "things need attention"),
        ),
    };
    html! { div class={ "verdict " (tone.class()) } { strong { (headline) } span { (sentence(&detail)) } } }
}

fn findings(visit: &Visit, judgement: &Judgement) -> Markup {
    let item_of =
        |finding: &Finding| judgement.items.iter().find(|item| item.subject == finding.subject);
    let mut all: Vec<_> =
        judgement.findings.iter().map(|finding| (finding, item_of(finding))).collect();
    all.sort_by_key(|(it, item)| {
        (it.level, it.effects.is_empty(), item.map_or(judgement.at, |item| item.ends_at))
    });
    let list = html! { ol.findings { @for (each, item) in &all { (finding(each, *item)) } } };
    let is_for_another =
        visit.session.principal.person().is_some() && !visit.may(Operation::RELOAD);
    let content = match is_for_another {
        true => {
            html! { p { "This is for your administrator." } details { summary { "What to tell them" } (list) } }
        }
        false => list,
    };
    html! { @if !all.is_empty() { (card("What to do, most urgent first", content)) } }
}

fn finding(finding: &Finding, item: Option<&Item>) -> Markup {
    let urgency = match finding.level {
        Level::Error => badge(Tone::Bad, "Now"),
        _ if finding.effects.is_empty() => badge(Tone::Soft, "When you can"),
        _ => badge(Tone::Warn, "Soon"),
    };
    let harmed: Vec<&str> = finding.effects.keys().map(|capability| name_of(*capability)).collect();
    html! {
        li {
            h3 { (urgency) " " @match item { Some(item) => (charts::name_of(item)), None => (capitalised(&finding.subject)) } }
            p { (with_code(&sentence(&finding.message))) }
            p { strong { "What to do: " } (with_code(&finding.remedy)) "." }
            p.hint { @if !harmed.is_empty() { "It bears on " (harmed.join(", ")) ". " } "Code: " code { (finding.code) } }
        }
    }
}

fn capabilities(judgement: &Judgement) -> Markup {
    let state_of = |state| match state {
        State::Failing => badge(Tone::Bad, "Failing"),
        State::AtRisk => badge(Tone::Warn, "At risk"),
        State::Working => badge(Tone::Good, "Working"),
        State::Off => badge(Tone::Soft, "Off"),
    };
    html! {
        dl.capabilities {
            @for (capability, state) in &judgement.capabilities {
                div { dt { (capitalised(name_of(*capability))) } dd { (state_of(*state)) } }
            }
        }
    }
}

fn name_of(capability: Capability) -> &'static str {
    match capability {
        Capability::Retrieval => "server retrieval",
        Capability::Issuance => "signing copies",
        Capability::StatusLists => "status lists",
        Capability::TrustList => "the trust list",
        Capability::Wallets => "enrolled wallets",
        Capability::Openid4vci => "offers to wallets",
        Capability::HolderSignIn => "holders' sign-in",
        Capability::ReaderCertificates => "readers' certificates",
        Capability::ReaderList => "the list of readers",
        Capability::Claim169 => "printed QR codes",
        Capability::Ocsp => "OCSP",
        Capability::StaffSignIn => "staff's sign-in",
    }
}
