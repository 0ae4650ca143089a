//! The overview's two charts, as SVG.

use jiff::Timestamp;
use maud::{Markup, html};
use mdoc_authority::Minute;
use mdoc_authority::health::{Item, Judgement, Level, Use};

use super::frame::visit::Visit;
use super::frame::widgets::{Tone, badge, table};
use super::frame::words::{capitalised, count};

pub fn traffic(visit: &Visit, minutes: &[Minute]) -> Markup {
    let peak =
        minutes.iter().map(|minute| minute.released + minute.refused).max().unwrap_or(0).max(4);
    let height = |count: u64| (count * 100).div_ceil(peak) as i64;
    let clock = |minute: &Minute| {
        let start = Timestamp::from_second(minute.number * 60).unwrap_or_default();
        visit.clock.local(start).strftime("%H:%M").to_string()
    };
    html! {
        p.legend { span.released { "Released" } span.refused { "Refused" } span.soft { "The top line is " (peak) " a minute" } }
        svg.traffic viewBox={ "0 0 " (minutes.len() * 10) " 100" } preserveAspectRatio="none" role="img" aria-label="Requests in each minute of the last hour" {
            @for y in [0, 50, 100] { line x1="0" x2="100%" y1=(y) y2=(y) {} }
            @for (position, minute) in minutes.iter().enumerate() {
                @let (released, refused) = (height(minute.released), height(minute.refused));
                g {
                    title { (clock(minute)) ": " (minute.released) " released, " (minute.refused) " refused" }
                    rect.released x=(position * 10 + 1) width="8" y=(100 - released) height=(released) {}
                    rect.refused x=(position * 10 + 1) width="8" y=(100 - released - refused) height=(refused) {}
                }
            }
        }
        p.axis { @for minute in minutes.iter().step_by(15).chain(minutes.last()) { span { (clock(minute)) } } }
    }
}

/// A full bar is two years.
pub fn timeline(visit: &Visit, judgement: &Judgement) -> Markup {
    let row = |item: &Item| {
        let finding = judgement.findings.iter().find(|finding| finding.subject == item.subject);
        let tone = match (finding.map(|finding| finding.level), item.state) {
            (Some(Level::Error), _) => Tone::Bad,
            (Some(Level::Warning), _) => Tone::Warn,
            (None, Use::Active) => Tone::Good,
            (None, _) => Tone::Soft,
        };
        let days = item.ends_at.duration_since(judgement.at).as_hours().div_euclid(24).max(0);
        let left = count(days as usize, "day", "days");
        let (days, words) = match item.state {
            Use::Revoked | Use::Ended => (0, capitalised(item.state.name())),
            Use::Standby => (days, format!("{left}, on standby")),
            Use::Active => (days, left),
        };
        [
            html! { (name_of(item)) @if finding.is_some() { small { "See what to do, above." } } },
            visit.time(item.ends_at),
            html! {
                (badge(tone, &words))
                svg.span viewBox="0 0 730 10" preserveAspectRatio="none" aria-hidden="true" { rect class=(tone.class()) width=(days.clamp(4, 730)) height="10" {} }
            },
        ]
    };
    table(["What", "Ends", "Left"], judgement.items.iter().map(row), "")
}

/// A subject starts with its kind, as a command line has it.
pub fn name_of(item: &Item) -> Markup {
    let kind = KINDS.iter().find(|(kind, _)| *kind == item.kind);
    let rest = item.subject.strip_prefix(item.kind).unwrap_or(&item.subject);
    match kind {
        Some((_, words)) => html! { (words) small { (rest.trim()) } },
        None => html! { (capitalised(&item.subject)) },
    }
}

const KINDS: [(&str, &str); 8] = [
    ("tls-server", "The issuer's TLS certificate"),
    ("web-tls", "A TLS certificate for browsers"),
    ("jws-signer", "Signer for server retrieval"),
    ("document-signer", "Signer of copies"),
    ("status-signer", "Signer of status lists"),
    ("ocsp-signer", "Signer of OCSP responses"),
    ("vical", "The trust list"),
    ("rical", "The list of readers"),
];
