//! The page that answers a caller.

use actix_web::http::StatusCode;
use maud::{Markup, html};
use mdoc_authority::access::Operation;
use mdoc_authority::audit::{AuditFilter, AuditLog, AuditPage, Start};
use mdoc_authority::openid4vci::WalletOffers;
use mdoc_authority::register::{HolderSummary, NamedDocument, Register, Standing, without_padding};
use mdoc_authority::{HolderId, Refusal, Status};

use super::deeds::Deed;
use super::links::{address_of_document, address_of_holder};
use super::standing::verdict;
use super::values::show_record;
use super::wallets::{codes, copies, wallets};
use crate::http::console::entries::{history_table, is_change, is_look};
use crate::http::console::frame::field::Field;
use crate::http::console::frame::form::address;
use crate::http::console::frame::layout::see_other;
use crate::http::console::frame::page_error::Page;
use crate::http::console::frame::visit::{Frame, Visit};
use crate::http::console::frame::widgets::{
    Tone, action, alert, card, code, grave_action, message, theirs,
};
use crate::http::console::frame::words::{day, explain};
use crate::http::subject::Shared;

pub async fn page(
    register: Shared<Register>,
    offers: Shared<WalletOffers>,
    log: Shared<AuditLog>,
    mut visit: Visit,
) -> Page {
    let id = visit.query.get("id").to_owned();
    let frame = Frame { has_own_search: true, ..Frame::new("Holders", "Find a holder") };
    if id.is_empty() {
        if !visit.may(Operation::SEARCH) && !visit.may(Operation::PUT_DOCUMENT) {
            visit.require(Operation::READ_HOLDER).await?;
        }
        return Ok(
            visit.page(frame, &html! { (finder(&visit, "", true)) (adder(&visit, &register)) })
        );
    }
    visit.require(Operation::READ_HOLDER).await?;
    let wanted = HolderId::new(&id);
    let found = visit.call(&register, move |register, principal| {
        Ok(wanted.map(|id| register.summary(principal, id.as_str())).transpose()?.flatten())
    });
    let Some(holder) = found.await? else {
        if without_padding(&id) != id {
            return Ok(see_other(&address_of_holder(without_padding(&id))).finish());
        }
        let content =
            html! { (finder(&visit, &id, false)) (alert("There is no holder with this id.")) };
        return Ok(visit.page(Frame { status: StatusCode::NOT_FOUND, ..frame }, &content));
    };

    if let Some(receipt) = &mut visit.receipt {
        receipt.forget_code_unless(|id| holder.enrollments.iter().any(|open| open.id == id));
    }
    let mut history = None;
    if visit.may(Operation::READ_HISTORY) {
        history =
            Some(tokio::join!(latest(&log, &visit, is_change), latest(&log, &visit, is_look)));
    }
    let render = move |visit: &Visit| {
        let name =
            holder.particulars().and_then(|it| it.name.as_deref()).unwrap_or(holder.id.as_str());
        let frame = Frame { heading: Some(theirs(name)), ..Frame::new("Holders", "Holder") };
        let history = history.map(|(changes, looks)| show_history(visit, &changes, &looks));
        visit.document(frame, &show(visit, (&register, &offers), &holder, history))
    };
    Ok(visit.render_aside(render).await?.response())
}

pub fn finder(visit: &Visit, typed: &str, has_focus: bool) -> Markup {
    html! {
        @if visit.may(Operation::SEARCH) || visit.may(Operation::READ_HOLDER) {
            div.card.finder {
                (visit.search_box(typed, has_focus))
                p.hint {
                    @if visit.may(Operation::SEARCH) {
                        "Type a holder's id, a document's number, or a name with a birth date, such as "
                        (code("Sample 15 June 1990")) ". In a name or a number, capitals and accents do not matter."
                    } @else { "Type the holder's whole id. You do not have the right to search by number or name." }
                }
            }
        }
    }
}

fn adder(visit: &Visit, register: &Register) -> Markup {
    let types = register.document_types().iter().map(|schema| (schema.id(), schema.name()));
    let form = html! {
        form.filters action="/console/holders/add" {
            (Field::new("doctype", "Document type", mdoc_core::MDL_DOCTYPE).select(types))
            div.field { button { "Add a record" } }
        }
    };
    html! { @if visit.may(Operation::PUT_DOCUMENT) { (card("Someone new", form)) } }
}

async fn latest(
    log: &Shared<AuditLog>,
    visit: &Visit,
    kind: fn(&str) -> bool,
) -> Result<AuditPage, Refusal> {
    let principal = visit.principal();
    let id = visit.query.get("id").to_owned();
    let filter = AuditFilter { kind: Some(kind), ..AuditFilter::default() };
    log.call(move |log| log.history(&principal, &id, filter, (Start::Before(i64::MAX), LATEST)))
        .await
}

fn show(
    visit: &Visit,
    subjects: (&Register, &WalletOffers),
    holder: &HolderSummary,
    history: Option<Markup>,
) -> Markup {
    let id = holder.id.as_str();
    let born = holder.particulars().and_then(|it| it.birth_date);
    let rest = html! {
        @if visit.may(Operation::REPORT) { (action("Save the subject access report", "", &address_of_document("report", id, ""))) }
        @if visit.may(Operation::ERASE_HOLDER) { (grave_action("Erase the holder", "", &Deed::Erase.address(id, "", ""))) }
    };
    html! {
        p.lead { "Holder id " (code(id)) @if let Some(born) = born { ", born on " (day(born)) } }
        @for each in &holder.documents { (document(visit, subjects, holder, each)) }
        (card("Wallets", html! {
            (wallets(visit, holder, true))
            h3 { "Open codes and offers" }
            (codes(visit, holder, true))
            @if visit.may(Operation::INVITE_DEVICE) { p.actions { (action("Enrol a device", "", &Deed::Enrol.address(id, "", ""))) } }
        }))
        (card("Server retrieval", retrieval(visit, holder)))
        @if let Some(history) = history { (history) }
        @if !rest.0.is_empty() { (card("The holder's data", html! { p.actions { (rest) } })) }
    }
}

fn document(
    visit: &Visit,
    (register, offers): (&Register, &WalletOffers),
    holder: &HolderSummary,
    document: &NamedDocument,
) -> Markup {
    let NamedDocument { name, doc_type, standing, .. } = document;
    let id = holder.id.as_str();
    let status = document.status.status;
    let schema = register.document_type(doc_type).ok();
    let deed = |deed: Deed, applies: bool, words: &str| {
        let button = if deed.is_final() { grave_action } else { action };
        html! { @if applies && visit.may(deed.operation()) { (button(words, name, &deed.address(id, doc_type, ""))) } }
    };
    let edit = |page, operation, applies: bool, words| {
        html! { @if applies && visit.may(operation) { (action(words, name, &address_of_document(page, id, doc_type))) } }
    };
    let is_offered = offers.is_offered(doc_type);
    let buttons = html! {
        (deed(Deed::Offer, is_offered && *standing == Standing::InForce, "Offer to a wallet"))
        (edit("correct", Operation::PUT_DOCUMENT, status != Status::Revoked, "Correct"))
        (edit("reissue", Operation::REISSUE, true, "Reissue"))
        (deed(Deed::Resume, status == Status::Suspended, "Resume"))
        (deed(Deed::Suspend, status == Status::Active, "Suspend"))
        (deed(Deed::Suspend, status == Status::Suspended, "Change the suspension"))
        (deed(Deed::Revoke, status != Status::Revoked, "Revoke"))
        (deed(Deed::EraseDocument, holder.documents.len() > 1, "Erase"))
    };
    card(
        name,
        html! {
            (verdict(visit, document))
            @if schema.is_some() && !buttons.0.is_empty() { p.actions { (buttons) } }
            (show_record(visit, schema, &document.record))
            (copies(visit, holder, document, true))
        },
    )
}

fn retrieval(visit: &Visit, holder: &HolderSummary) -> Markup {
    let switches = holder.retrieval;
    let switch = |deed: Deed| deed.address(holder.id.as_str(), "", "");
    html! {
        p {
            @if visit.config.retrieval.is_off() { "It is off for everyone on this server. " }
            @else if switches.is_on() { "It is on: a reader can fetch a document from this server when the holder shows it. " }
            @if switches.off_by_holder { strong { "The holder has turned it off. " } "Only their wallet can turn it on again. " }
            @if switches.off_by_operator { strong { "The authority has turned it off for this holder." } }
        }
        @if visit.may(Operation::SWITCH_RETRIEVAL) {
            p.actions {
                @if switches.off_by_operator { (action("Turn retrieval on", "", &switch(Deed::RetrievalOn))) }
                @else { (grave_action("Turn retrieval off", "", &switch(Deed::RetrievalOff))) }
            }
        }
    }
}

fn show_history(
    visit: &Visit,
    changes: &Result<AuditPage, Refusal>,
    looks: &Result<AuditPage, Refusal>,
) -> Markup {
    let part = |heading: &str, kind: &str, found: &Result<AuditPage, Refusal>| {
        let all =
            address("/console/holders/history", &[("id", visit.query.get("id")), ("kind", kind)]);
        card(
            heading,
            html! {
                @match found {
                    Ok(page) if page.rows.is_empty() && page.next.is_some() => p.soft { "There is none among the latest entries." },
                    Ok(page) => (history_table(visit, &page.rows, "Nothing is recorded.")),
                    Err(refusal) => (message(Tone::Bad, explain(refusal))),
                }
                p { a href=(all) { "The whole history" span.unseen { " of " (kind) } } }
            },
        )
    };
    html! { div.pair { (part("Who changed what", "changes", changes)) (part("Who looked", "looks", looks)) } }
}

const LATEST: usize = 6;
