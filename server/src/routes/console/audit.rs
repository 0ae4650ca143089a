//! The audit log, the newest entry first.

use actix_web::HttpRequest;
use maud::html;

use super::layout::{self, Page, code, table, text, time};
use super::session::{Form, Session};
use crate::rules::audit::Filter;
use crate::store::{AuditEntry, Scope, Store, StoreError};

pub async fn page(session: Session, request: HttpRequest) -> Page {
    let query = Form::parse(request.query_string().as_bytes());
    let filter = Filter {
        actor: query.get("actor").into(),
        action: query.get("action").into(),
        ..Filter::default()
    };
    let before = query.get("before").parse().ok();
    let (rows, older) =
        session.run(&[Scope::Audit], move |app| Ok(search(&app.store, &filter, before)?)).await?;
    let row = |(number, entry): &(i64, Option<AuditEntry>)| match entry {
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
    layout::page(&session, "Audit", &content)
}

type Rows = Vec<(i64, Option<AuditEntry>)>;

/// Also gives the number before which the search can go on.
fn search(store: &Store, filter: &Filter, before: Option<i64>) -> Result<(Rows, i64), StoreError> {
    let (mut rows, mut before) =
        (Vec::new(), before.unwrap_or(i64::MAX).clamp(1, store.audit_head()?.number + 1));
    for _ in 0..MAX_PAGES_SEARCHED {
        if rows.len() >= PAGE as usize || before <= 1 {
            break;
        }
        let page = store.audit_rows(before - PAGE..=before - 1)?.into_iter().rev();
        rows.extend(
            page.filter(|(_, entry)| entry.as_ref().is_none_or(|entry| filter.admits(entry))),
        );
        before -= PAGE;
    }
    Ok((rows, before))
}

const PAGE: i64 = 100;
const MAX_PAGES_SEARCHED: usize = 200;
