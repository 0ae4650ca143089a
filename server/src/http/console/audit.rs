//! The audit log, the newest entry first.

use actix_web::HttpRequest;
use maud::html;
use mdoc_authority::access::{AuditFilter, AuditLog, AuditRow};

use super::form::Form;
use super::layout::{self, code, table, text, time};
use super::page_error::Page;
use super::session::SignedIn;
use crate::http::subject::Shared;

pub async fn page(log: Shared<AuditLog>, session: SignedIn, request: HttpRequest) -> Page {
    let query = Form::parse(request.query_string().as_bytes());
    let filter = AuditFilter {
        actor: query.get("actor").into(),
        action: query.get("action").into(),
        ..AuditFilter::default()
    };
    let before = query.get("before").parse().ok();
    let (rows, older) =
        session.call(&log, move |log, principal| log.latest(principal, &filter, before)).await?;
    let row = |(number, entry): &AuditRow| match entry {
        Some(entry) => [
            text(number),
            time(entry.at),
            text(&entry.actor),
            code(&entry.action),
            code(entry.holder.as_deref().unwrap_or_default()),
            text(entry.details()),
        ],
        None => [
            text(number),
            text(""),
            text(""),
            html! { span.bad { "changed" } },
            text(""),
            text("Run mdoc-server audit verify."),
        ],
    };
    let content = html! {
        form.search {
            label { "Actor" input name="actor" value=(query.get("actor")); }
            label { "Action" input name="action" value=(query.get("action")) placeholder="document"; }
            button.primary { "Filter" }
            @if older > 1 { button name="before" value=(older) { "Older" } }
        }
        section.card { (table(["No.", "Time", "Actor", "Action", "Holder's pseudonym", "About"], rows.iter().map(row), "No entry here fits.")) }
    };
    Ok(layout::page(&session, "Audit", &content))
}
