//! The search box, and what it finds.

use actix_web::http::StatusCode;
use maud::{Markup, html};
use mdoc_authority::access::Operation;
use mdoc_authority::register::{Candidate, LookedUp, Register, without_padding};

use super::frame::form::address;
use super::frame::layout::see_other;
use super::frame::page_error::Page;
use super::frame::visit::{Frame, Visit};
use super::frame::widgets::{
    Tone, action, alert, alert_of, card, code, message, table, text, theirs,
};
use super::frame::words::day;
use super::holder::{address_of_holder, finder, standing_badge};
use crate::http::body::Body;
use crate::http::subject::Shared;

/// What was typed travels sealed, so that neither a browser's history nor a proxy's log holds a name.
pub async fn page(register: Shared<Register>, visit: Visit, body: Body) -> Page {
    let may_search = visit.may(Operation::SEARCH);
    let needed = if may_search { Operation::SEARCH } else { Operation::READ_HOLDER };
    let purpose = format!("search {}", visit.session.id);
    if let Some(form) = visit.enter(needed, body).await? {
        let typed: String = form.get("text").chars().take(MAX_CHARS).collect();
        if !may_search {
            return Ok(see_other(&address_of_holder(&typed)).finish());
        }
        let sealed =
            visit.sessions.seal(&purpose, &typed).map_err(|refusal| visit.refuse(refusal))?;
        return Ok(see_other(&address("/console/search", &[("for", &sealed)])).finish());
    }
    let typed = visit.sessions.open::<String>(&purpose, visit.query.get("for"));
    let frame = Frame { has_own_search: true, ..Frame::new("Holders", "Find a holder") };
    let Some(typed) = typed.filter(|typed| !without_padding(typed).is_empty()) else {
        return Ok(visit.page(frame, &finder(&visit, "", true)));
    };

    let principal = visit.principal();
    let text = typed.clone();
    let found = register.call(move |register| register.look_up(&principal, &text)).await;
    let (frame, result) = match found {
        Err(refusal) => (frame.refused(Some(&refusal)), alert_of(Some(&refusal))),
        Ok(found) if found.matches.is_empty() => {
            (Frame { status: StatusCode::NOT_FOUND, ..frame }, nobody(&typed, &found))
        }
        Ok(found) => match only_holder(&found).filter(|_| visit.may(Operation::READ_HOLDER)) {
            Some(id) => return Ok(see_other(&address_of_holder(id)).finish()),
            None => (frame, several(&visit, &found)),
        },
    };
    Ok(visit.page(frame, &html! { (finder(&visit, &typed, false)) (result) }))
}

fn only_holder(found: &LookedUp) -> Option<&str> {
    let first = &found.matches.first()?.holder;
    let is_sure =
        found.incompleteness.is_none() && found.matches.iter().all(|it| it.holder == *first);
    is_sure.then_some(first.as_str())
}

fn nobody(typed: &str, found: &LookedUp) -> Markup {
    alert(html! {
        p { strong { "Nobody was found." } }
        @if typed.contains(|c: char| c.is_ascii_digit()) {
            p { "An id must be exact, and a number or a family name must be whole and spelt as on the document. Try a name without the given names." }
        } @else { p { "A name needs a birth date beside it. Ask the caller for theirs." } }
        @if let Some(cause) = found.incompleteness { p { "Note that " (cause) "." } }
    })
}

fn several(visit: &Visit, found: &LookedUp) -> Markup {
    let row = |Candidate { holder, type_name, standing, particulars }: &Candidate| {
        let particulars = particulars.as_ref();
        let open = action("Open", holder.as_str(), &address_of_holder(holder.as_str()));
        [
            theirs(particulars.and_then(|it| it.name.as_deref()).unwrap_or_default()),
            text(particulars.and_then(|it| it.birth_date).map(day).unwrap_or_default()),
            html! { (type_name) " " (theirs(particulars.and_then(|it| it.number.as_deref()).unwrap_or_default())) },
            standing_badge(*standing),
            code(holder.as_str()),
            html! { @if visit.may(Operation::READ_HOLDER) { (open) } },
        ]
    };
    html! {
        @if let Some(cause) = found.incompleteness { (message(Tone::Warn, format!("Note that {cause}."))) }
        (card("Found", table(["Name", "Born", "Document", "Standing", "Holder id", ""], found.matches.iter().map(row), "")))
    }
}

const MAX_CHARS: usize = 300;
