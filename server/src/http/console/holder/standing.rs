//! Whether a document is in force and why not, in words for a caller.

use maud::{Markup, html};
use mdoc_authority::register::{NamedDocument, Standing};
use mdoc_authority::{SetBy, Status, Until};
use mdoc_core::Value;

use super::values::show_value;
use crate::http::console::frame::visit::Visit;
use crate::http::console::frame::widgets::{Tone, badge, theirs};
use crate::http::console::frame::words::day;

pub fn standing_badge(standing: Standing) -> Markup {
    badge(tone_of(standing), name_of(standing))
}

pub fn verdict(visit: &Visit, document: &NamedDocument) -> Markup {
    let NamedDocument { standing, status, .. } = document;
    html! {
        div class={ "verdict " (tone_of(*standing).class()) } {
            strong { (name_of(*standing)) }
            span {
                @match (status.status, status.until) {
                    (Status::Active, _) => {}
                    (Status::Revoked, _) => "Only a reissue gives the holder such a document again. ",
                    (Status::Suspended, None) => "The suspension lasts until it is lifted. ",
                    (Status::Suspended, Some(Until::LastDay(last))) => { "The suspension's last day is " (day(last)) ". " }
                    (Status::Suspended, Some(Until::Time(end))) => { "The suspension ends on " (visit.time(end)) ". " }
                }
                @match status.set_by {
                    SetBy::Operator => {}
                    SetBy::Sync => "A sync did this, as its file said. ",
                    SetBy::Absence => "A sync did this, because its file lacked the holder. ",
                }
                @if status.status != Status::Revoked { (by_dates(visit, document)) }
                @if document.is_missing && status.set_by != SetBy::Absence { " The last sync's file lacked this holder." }
            }
            @if let Some(reason) = &status.reason { span { "Reason: " (theirs(reason)) } }
        }
    }
}

pub fn by_dates(visit: &Visit, document: &NamedDocument) -> Markup {
    let show = |date: &Option<Value>| html! { @if let Some(date) = date { (show_value(visit, "", date)) } };
    let (first, last) = &document.dates;
    html! {
        @match document.standing_by_dates {
            Standing::Expired => { "It was valid until " (show(last)) "." }
            Standing::NotYetValid => { "It starts on " (show(first)) "." }
            Standing::UnknownType => "This server no longer has its type, so it gives it to nobody.",
            _ if last.is_some() => { "Its dates run until " (show(last)) "." }
            _ => "It has no end.",
        }
    }
}

fn name_of(standing: Standing) -> &'static str {
    match standing {
        Standing::InForce => "In force",
        Standing::Revoked => "Not in force: revoked",
        Standing::Suspended => "Not in force: suspended",
        Standing::Expired => "Not in force: expired",
        Standing::NotYetValid => "Not in force: not yet valid",
        Standing::UnknownType => "Not in force: unknown type",
    }
}

fn tone_of(standing: Standing) -> Tone {
    match standing {
        Standing::InForce => Tone::Good,
        Standing::Suspended | Standing::NotYetValid => Tone::Warn,
        Standing::Revoked | Standing::Expired | Standing::UnknownType => Tone::Bad,
    }
}
