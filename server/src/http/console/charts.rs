//! The overview's two charts, as SVG.

use jiff::Timestamp;
use maud::{Markup, html};
use mdoc_authority::Minute;
use mdoc_authority::keys::Ending;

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
pub fn timeline(ends: &[Ending], now: Timestamp) -> Markup {
    let row = |ending: &Ending| {
        let days = ending.at.duration_since(now).as_hours().div_euclid(24);
        let state = if days < 0 {
            "bad"
        } else if ending.is_near(now) {
            "warn"
        } else {
            "good"
        };
        let bar = html! { svg.bar viewBox="0 0 730 10" preserveAspectRatio="none" aria-hidden="true" { rect class=(state) width=(days.clamp(4, 730)) height="10" {} } };
        let words =
            html! { span class=(state) { @if days < 0 { "ended" } @else { (days) " days" } } };
        [
            text(ending.kind),
            code(&ending.id.chars().take(16).collect::<String>()),
            time(ending.at),
            words,
            bar,
        ]
    };
    table(["What", "Serial or key", "Ends", "Left", "The next two years"], ends.iter().map(row), "")
}
