//! The audit log, the newest entry first.

use actix_web::HttpRequest;
use maud::{Markup, html};
use mdoc_authority::audit::{
    AuditFilter, AuditLog, AuditPage, AuditRecord, Outcome, ReadRow, Start,
};

use super::form::Form;
use super::layout::{self, code, table, text, time};
use super::page_error::Page;
use super::session::SignedIn;
use crate::http::subject::Shared;

pub async fn page(log: Shared<AuditLog>, session: SignedIn, request: HttpRequest) -> Page {
    let query = Form::parse(request.query_string().as_bytes());
    let outcome = Outcome::ALL.into_iter().find(|outcome| outcome.name() == query.get("outcome"));
    let filter = AuditFilter {
        actor: query.get("actor").into(),
        action: query.get("action").into(),
        holder: Some(query.get("holder").to_owned()).filter(|id| !id.is_empty()),
        outcome,
        ..AuditFilter::default()
    };
    let start = Start::Before(query.get("before").parse().unwrap_or(i64::MAX));
    let AuditPage { rows, next, archived } =
        session.call(&log, move |log, principal| log.page(principal, &filter, start, PAGE)).await?;
    let if_empty = match next {
        Some(number) => {
            format!("No entry from {number} on fits. Press Older to search further back.")
        }
        None => "No entry fits.".into(),
    };
    let content = html! {
        form.search {
            label { "Actor" input name="actor" value=(query.get("actor")); }
            label { "Action" input name="action" value=(query.get("action")) placeholder="document"; }
            label { "Holder id" input name="holder" value=(query.get("holder")) autocomplete="off"; }
            label { "Outcome" select name="outcome" {
                option value="" { "Any" }
                @for each in Outcome::ALL { option selected[outcome == Some(each)] { (each.name()) } }
            } }
            button.primary { "Filter" }
            @if let Some(number) = next { button name="before" value=(number) { "Older" } }
        }
        section.card {
            (table(["No.", "Time", "Actor", "Action", "Outcome", "Holder's pseudonym", "About"], rows.iter().map(cells), &if_empty))
            @if archived > 0 && next.is_none() { p.soft { "Entries up to " (archived) " are in the archive, which is not searched here." } }
        }
    };
    Ok(layout::page(&session, "Audit", &content))
}

fn cells((number, record): &ReadRow) -> [Markup; 7] {
    match record {
        Some(AuditRecord { entry, outcome }) => [
            text(number),
            time(entry.at),
            text(&entry.actor),
            code(&entry.action),
            html! { span.bad[*outcome != Outcome::Done] { (outcome.name()) } },
            code(&entry.holders_in_brief()),
            text(entry.details()),
        ],
        None => [
            text(number),
            text(""),
            text(""),
            html! { span.bad { "changed" } },
            text(""),
            text(""),
            text("Run mdoc-server audit verify."),
        ],
    }
}

const PAGE: usize = 100;
