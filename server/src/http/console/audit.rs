//! The audit log, and one holder's part of it. The newest entry comes first.

use jiff::civil::Date;
use maud::{Markup, html};
use mdoc_authority::Refusal;
use mdoc_authority::access::Operation;
use mdoc_authority::audit::{AuditFilter, AuditLog, AuditPage, Outcome, ReadRow, Start, Trace};
use mdoc_authority::register::without_padding;

use super::entries::{
    ACTIONS, actor, deed, history_table, is_change, is_look, is_own_entry, tampered,
};
use super::frame::field::Field;
use super::frame::form::address;
use super::frame::layout::see_other;
use super::frame::page_error::Page;
use super::frame::visit::{Frame, Visit};
use super::frame::widgets::{action, alert_of, code, hidden, table, text};
use super::frame::words::capitalised;
use super::holder::address_of_holder;
use crate::http::subject::Shared;

pub async fn page(log: Shared<AuditLog>, visit: Visit) -> Page {
    visit.require(Operation::READ_AUDIT).await?;
    let query = &visit.query;
    let principal = visit.principal();
    let found = async {
        let filter = AuditFilter {
            whole_action: query.filled("action").map(Into::into),
            holder: query.filled("holder").map(|id| without_padding(id).into()),
            outcome: Outcome::ALL.into_iter().find(|it| it.name() == query.get("outcome")),
            kind: query.filled("action").is_none().then_some(is_own_entry),
            ..by_actor_and_days(&visit)?
        };
        let start = start_of(&visit);
        log.call(move |log| log.page(&principal, &filter, start, PAGE)).await
    };
    let found = found.await;
    let actions = ACTIONS.iter().map(|(name, words)| (*name, format!("{name}: {words}")));
    let outcomes = Outcome::ALL.map(|outcome| (outcome.name(), capitalised(outcome.name())));
    let any = || [("", "Any".to_owned())].into_iter();
    let fields = html! {
        (Field::of(query, "holder", "Holder id").input("text"))
        (Field::of(query, "action", "Action").select(any().chain(actions)))
        (Field::of(query, "outcome", "Outcome").select(any().chain(outcomes)))
    };
    let list = |rows: &[ReadRow], empty: &str| {
        table(
            ["No.", "When", "Who", "What", "Details"],
            rows.iter().map(|row| cells(&visit, row)),
            empty,
        )
    };
    let frame = Frame::new("Audit", "Audit").refused(found.as_ref().err());
    Ok(visit.page(frame, &filtered(&visit, fields, found, list)))
}

pub async fn history(log: Shared<AuditLog>, visit: Visit) -> Page {
    visit.require(Operation::READ_HISTORY).await?;
    let query = &visit.query;
    let id = query.get("id").to_owned();
    let principal = visit.principal();
    let kind = match query.get("kind") {
        "changes" => is_change,
        "looks" => is_look,
        _ => is_own_entry,
    };
    let found = async {
        let filter = AuditFilter { kind: Some(kind), ..by_actor_and_days(&visit)? };
        let start = start_of(&visit);
        let id = id.clone();
        log.call(move |log| log.history(&principal, &id, filter, (start, PAGE))).await
    };
    let found = found.await;
    let kinds = [("", "Everything"), ("changes", "Changes"), ("looks", "Who looked")];
    let fields = html! { (hidden("id", &id)) (Field::of(query, "kind", "Show").select(kinds)) };
    let frame = Frame {
        heading: Some(html! { "History of " (code(&id)) }),
        ..Frame::new("Holders", "A holder's history")
            .back("Back to the holder", &address_of_holder(&id))
    };
    let frame = frame.refused(found.as_ref().err());
    Ok(visit.page(
        frame,
        &filtered(&visit, fields, found, |rows, empty| history_table(&visit, rows, empty)),
    ))
}

/// From an entry's pseudonym to its holder's page.
pub async fn holder(log: Shared<AuditLog>, visit: Visit) -> Page {
    let pseudonym = visit.query.get("pseudonym").to_owned();
    let after = hex::decode(visit.query.get("after")).unwrap_or_default();
    let content = match visit
        .call(&log, move |log, principal| log.trace(principal, &pseudonym, after))
        .await?
    {
        Trace::Found(id) => return Ok(see_other(&address_of_holder(id.as_str())).finish()),
        Trace::Nobody => {
            html! { p { "No holder has this pseudonym now. They have been erased, or a restore has lost them." } }
        }
        Trace::Unfinished(next) => html! {
            p { "The register is large, and the holder is not in the part that has been searched so far." }
            (action("Search further", "", &address(TRACE, &[("pseudonym", visit.query.get("pseudonym")), ("after", &hex::encode(next))])))
        },
    };
    Ok(visit.page(
        Frame::new("Audit", "Whose entry is this?").back("Back to the audit log", "/console/audit"),
        &content,
    ))
}

fn by_actor_and_days(visit: &Visit) -> Result<AuditFilter, Refusal> {
    let start_of = |name: &str, day_for: fn(Date) -> Option<Date>| {
        let start = |text: &str| {
            let day = day_for(text.parse().ok()?)?;
            Some(day.to_zoned_datetime(visit.clock.zone().clone()).ok()?.timestamp())
        };
        let unreadable = || Refusal::BadValue("a day must be a date such as 2030-01-31".into());
        visit.query.filled(name).map(|text| start(text).ok_or_else(unreadable)).transpose()
    };
    Ok(AuditFilter {
        actor: visit.query.get("actor").into(),
        since: start_of("from", Some)?,
        until: start_of("to", |day| day.tomorrow().ok())?,
        ..AuditFilter::default()
    })
}

fn start_of(visit: &Visit) -> Start {
    let number = |name| visit.query.get(name).parse().ok();
    number("after").map_or(Start::Before(number("before").unwrap_or(i64::MAX)), Start::After)
}

fn filtered(
    visit: &Visit,
    fields: Markup,
    found: Result<AuditPage, Refusal>,
    list: impl Fn(&[ReadRow], &str) -> Markup,
) -> Markup {
    let query = &visit.query;
    html! {
        (alert_of(found.as_ref().err()))
        form.card.filters {
            (fields)
            (Field::of(query, "actor", "Who").input("text"))
            (Field::of(query, "from", "From").input("date"))
            (Field::of(query, "to", "To").input("date"))
            div.field { button.primary { "Filter" } }
        }
        @if let Ok(page) = found { section.card aria-label="Entries" { (entries(visit, page, list)) } }
    }
}

fn entries(visit: &Visit, page: AuditPage, list: impl Fn(&[ReadRow], &str) -> Markup) -> Markup {
    let AuditPage { mut rows, next, archived } = page;
    let (newer, older) = match start_of(visit) {
        Start::Before(i64::MAX) => (None, next),
        Start::Before(number) => (Some(number.saturating_sub(1)), next),
        Start::After(number) => (next, Some(number.saturating_add(1))),
    };
    rows.sort_by_key(|(number, _)| std::cmp::Reverse(*number));
    let link = |words, name, number: i64| {
        let number = number.to_string();
        let kept = FILTERS.iter().map(|filter| (*filter, visit.query.get(filter)));
        let path = visit.address.split('?').next().unwrap_or_default();
        action(
            words,
            "entries",
            &address(path, &kept.chain([(name, &*number)]).collect::<Vec<_>>()),
        )
    };
    let empty = if next.is_some() {
        "No entry in this part of the log fits. Go on to search further."
    } else {
        "No entry fits."
    };
    html! {
        (list(&rows, empty))
        @if archived > 0 && older.is_none() { p.soft { "Entries up to " (archived) " are in the archive, which is not searched here." } }
        p.actions {
            @if let Some(number) = newer { (link("Newer", "after", number)) }
            @if let Some(number) = older { (link("Older", "before", number)) }
        }
    }
}

fn cells(visit: &Visit, (number, record): &ReadRow) -> [Markup; 5] {
    let Some(record) = record else {
        return [text(number), text(""), text(""), tampered(*number), text("")];
    };
    let entry = &record.entry;
    let holders = entry.holders_in_brief();
    let traceable =
        entry.holder.iter().chain(&entry.holders).filter(|_| visit.may(Operation::TRACE_HOLDER));
    let details = html! {
        (code(&entry.action))
        small { @if !holders.is_empty() { "holder=" (holders) " " } bdi { (entry.details()) } }
        @if entry.holders.len() <= MAX_LINKS {
            div.actions { @for pseudonym in traceable { (action("Open the holder", pseudonym, &address(TRACE, &[("pseudonym", pseudonym)]))) } }
        }
    };
    [text(number), visit.time(entry.at), actor(&entry.actor), deed(record), details]
}

const FILTERS: [&str; 8] = ["id", "kind", "holder", "action", "outcome", "actor", "from", "to"];
const PAGE: usize = 50;
const MAX_LINKS: usize = 3;
const TRACE: &str = "/console/audit/holder";
