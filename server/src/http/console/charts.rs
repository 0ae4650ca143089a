//! The overview's two charts, as SVG.

use jiff::Timestamp;
use maud::{Markup, html};
use mdoc_authority::Minute;
use mdoc_authority::health::{Item, Judgement, Level, Use};

use super::layout::{code, table, text, time};

pub fn traffic(minutes: &[Minute]) -> Markup {
    let peak =
        minutes.iter().map(|minute| minute.released + minute.refused).max().unwrap_or(0).max(4);
    let height = |count: u64| (count * 100).div_ceil(peak) as i64;
    let clock = |minute: &Minute| {
        Timestamp::from_second(minute.number * 60).unwrap_or_default().strftime("%H:%M").to_string()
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
pub fn timeline(judgement: &Judgement) -> Markup {
    let row = |item: &Item| {
        let days = item.ends_at.duration_since(judgement.at).as_hours().div_euclid(24);
        let finding = judgement.findings.iter().find(|finding| finding.subject == item.subject);
        let state = match (finding.map(|finding| finding.level), item.state) {
            (Some(Level::Error), _) => "bad",
            (Some(Level::Warning), _) => "warn",
            (None, Use::Active) => "good",
            (None, _) => "soft",
        };
        let is_over = matches!(item.state, Use::Revoked | Use::Ended);
        let days = if is_over { 0 } else { days };
        let bar = html! { svg.bar viewBox="0 0 730 10" preserveAspectRatio="none" aria-hidden="true" { rect class=(state) width=(days.clamp(4, 730)) height="10" {} } };
        let words = html! {
            span class=(state) {
                @if is_over { (item.state.name()) } @else { (days) " days" @if item.state == Use::Standby { ", standby" } }
            }
        };
        [
            text(item.kind),
            code(&item.id.chars().take(16).collect::<String>()),
            time(item.ends_at),
            words,
            bar,
        ]
    };
    table(
        ["What", "Serial or key", "Ends", "Left", "The next two years"],
        judgement.items.iter().map(row),
        "",
    )
}
