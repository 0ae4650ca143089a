//! "What would this reader get?"

use maud::{Markup, html};
use mdoc_authority::Refusal;
use mdoc_authority::access::Operation;
use mdoc_authority::retrieval::{DocumentOutlook, OpenIdClients, Outlook, Outlooks};
use mdoc_crypto::x509::Certificate;

use super::clients::{chosen, frame};
use super::page::audience;
use crate::http::body::Body;
use crate::http::console::frame::field::Field;
use crate::http::console::frame::page_error::Page;
use crate::http::console::frame::visit::Visit;
use crate::http::console::frame::widgets::{Tone, alert_of, card, message, theirs};
use crate::http::console::frame::words::{count, sentence};
use crate::http::subject::Shared;

pub async fn outlook(
    clients: Shared<OpenIdClients>,
    outlooks: Shared<Outlooks>,
    visit: Visit,
    body: Body,
) -> Page {
    let sent = visit.enter(Operation::VIEW_READERS, body).await?;
    let form = sent.as_ref().unwrap_or(&visit.query);
    let (all, _) = visit.call(&clients, OpenIdClients::overview).await?;
    let answer = async {
        let client = form.filled("client").map(|id| chosen(&all, id).cloned()).transpose()?;
        let unreadable =
            |error| Refusal::BadValue(format!("the certificate cannot be read: {error}"));
        let chain = form.files.get("certificate").map(|file| Certificate::read_all(file));
        let chain = chain.transpose().map_err(unreadable)?.unwrap_or_default();
        let asker = html! {
            @match &client { Some(client) => { "The client " (client.id) } None => "A reader that uses the WebAPI" }
            @match chain.first() { Some(leaf) => { ", with the certificate of " (theirs(&leaf.subject().label())) "," } None => ", with no certificate," }
        };
        let principal = visit.principal();
        let outlook =
            outlooks.call(move |outlooks| outlooks.of(&principal, client.as_ref(), &chain)).await?;
        Ok::<_, Refusal>(show(&visit, &asker, &outlook))
    };
    let answer = answer.await;
    let options = [("", "None: it uses the WebAPI")]
        .into_iter()
        .chain(all.iter().map(|it| (&*it.id, &*it.id)));
    let content = html! {
        (alert_of(answer.as_ref().err()))
        form.card.filters method="post" action="/console/readers/outlook" enctype="multipart/form-data" {
            (visit.tokens())
            (Field::of(form, "client", "Its OpenID client").select(options))
            (Field::new("certificate", "Its client certificate, if it has one", "").input("file"))
            div.field { button.primary { "Show what it gets" } }
        }
        @if let Ok(answer) = &answer { (answer) }
    };
    Ok(visit.page(frame("What would this reader get?").refused(answer.as_ref().err()), &content))
}

fn show(visit: &Visit, asker: &Markup, outlook: &Outlook) -> Markup {
    let (policy, documents) = match outlook {
        Outlook::TurnedAway(cause) => {
            return html! { div.verdict.bad { strong { (asker) " is turned away" } span { (sentence(cause)) } } };
        }
        Outlook::Admitted { policy, documents } => (policy, documents),
    };
    let rule = match policy.and_then(|place| visit.config.policies.get(place)) {
        Some(policy) => format!("The policy for {} applies.", audience(&policy.audience)),
        None => "There is no policy to limit it.".into(),
    };
    let (open, closed): (Vec<_>, Vec<_>) =
        documents.iter().partition(|it| it.kept.len() + it.shown.len() > 0);
    let closed: Vec<&str> = closed.iter().map(|document| document.name.as_str()).collect();
    html! {
        div class={ "verdict " (if open.is_empty() { "warn" } else { "good" }) } {
            strong { (asker) @if open.is_empty() { " gets nothing" } @else { " is let in" } }
            span { (rule) " A reader never gets more than the holder releases." }
        }
        @for document in open { (card(&document.name, elements(document))) }
        @if !closed.is_empty() { p.soft { "It gets nothing of: " (closed.join("; ")) "." } }
    }
}

fn elements(
    DocumentOutlook { kept, shown, withheld, must_not_ask_for_portrait, .. }: &DocumentOutlook,
) -> Markup {
    let list = |ids: &[String]| html! { ul.tags { @for id in ids { li { (id) } } } };
    html! {
        @if withheld.is_empty() && shown.is_empty() { p { "It may have, and keep, every element." } } @else {
            @if !kept.is_empty() { h3 { "It may have and keep" } (list(kept)) }
            @if !shown.is_empty() { h3 { "It may have, if it does not keep them" } (list(shown)) }
            @if *must_not_ask_for_portrait { (message(Tone::Soft, "If it asks for the portrait, it gets nothing of this document.")) }
            @if !withheld.is_empty() { details { summary { (count(withheld.len(), "element is", "elements are")) " withheld" } (list(withheld)) } }
        }
    }
}
