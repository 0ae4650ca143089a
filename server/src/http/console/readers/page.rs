//! The rules for readers, as they really apply.

use std::collections::BTreeMap;

use maud::{Markup, html};
use mdoc_authority::config::{Audience, Config, Policy};
use mdoc_authority::repository::Repository;
use mdoc_authority::retrieval::{OpenIdClients, ReaderCa};
use mdoc_authority::{AuthMethod, Client};
use mdoc_core::Release;
use mdoc_vical::Kind;

use crate::http::console::frame::form::address;
use crate::http::console::frame::page_error::Page;
use crate::http::console::frame::visit::{Frame, Visit};
use crate::http::console::frame::widgets::{
    Tone, action, badge, card, code, grave_action, message, table, text, theirs,
};
use crate::http::console::frame::words::capitalised;
use crate::http::subject::Shared;

pub async fn page(
    clients: Shared<OpenIdClients>,
    repository: Shared<Repository>,
    visit: Visit,
) -> Page {
    let (clients, authorities) = visit.call(&clients, OpenIdClients::overview).await?;
    let config = &visit.config;
    let has_rical = repository.contents().series(Kind::Rical).latest.is_some();
    let authority = |ReaderCa { certificate: ca, is_from_rical }: &ReaderCa| {
        [
            html! { (theirs(&ca.subject().label())) small { (code(&hex::encode(ca.key_id()))) } },
            text(if *is_from_rical { "The RICAL" } else { "The configuration" }),
            html! { (visit.time(ca.not_after())) @if ca.not_after() < visit.clock.now() { " " (badge(Tone::Bad, "Expired")) } },
        ]
    };
    let content = html! {
        p.actions {
            a.button.primary href="/console/readers/register" { "Register a client" }
            (action("What would a reader get?", "", OUTLOOK))
        }
        (card("Who is let in", admission(config)))
        (card("OpenID clients", table(["Client", "Proves itself by", "Redirects", ""], clients.iter().map(client), "No client is registered here.")))
        (card("Trusted CAs of readers' certificates", html! {
            @if has_rical && !config.readers.rical {
                (message(Tone::Soft, html! { "A RICAL is published, but its CAs are not trusted here, since " (code("readers.rical")) " is off." }))
            }
            (table(["Name and key id", "Named by", "Until"], authorities.iter().map(authority), "No CA is trusted."))
        }))
        (card("Policy", html! {
            (table(["For", "May have", "May keep"], config.policies.iter().map(|it| policy(it, &clients)), "Every reader that is let in may have, and keep, whatever a holder releases."))
            @if !config.policies.is_empty() { p.hint { "The most specific rule applies, and no other. A reader whom none fits gets nothing." } }
        }))
    };
    Ok(visit.page(Frame::new("Readers", "Readers"), &content))
}

pub fn audience(audience: &Audience) -> String {
    let name = |file: &std::path::Path| {
        file.file_name().unwrap_or_default().to_string_lossy().into_owned()
    };
    match audience {
        Audience::Client(id) => format!("the client {id}"),
        Audience::Certificate(file) => format!("the certificate {}", name(file)),
        Audience::Ca(file) => format!("readers under the CA {}", name(file)),
        Audience::Known => "known readers".into(),
        Audience::Anonymous => "anyone".into(),
    }
}

pub fn method_name(method: AuthMethod) -> &'static str {
    match method {
        AuthMethod::ClientSecretBasic => "A secret, in a header",
        AuthMethod::ClientSecretPost => "A secret, in the form",
        AuthMethod::PrivateKeyJwt => "Its own key",
        AuthMethod::None => "Nothing: it is public",
    }
}

fn admission(config: &Config) -> Markup {
    let readers = &config.readers;
    html! {
        ul.effects {
            @if config.retrieval.is_off() { li { strong { "Server retrieval is off for every document type." } } }
            li {
                @if readers.require_certificate { "Only readers with a client certificate are answered, OpenID clients too." }
                @else if readers.takes_certificates() { "A reader may show a client certificate, but needs none." }
                @else { "No client certificate is asked for." }
            }
            @if readers.takes_certificates() {
                li { "A certificate whose revocation cannot be checked is " (if readers.allow_unknown_revocation { "accepted" } else { "refused" }) "." }
            }
            li {
                @if config.oidc.open_registration { "Anyone can register an OpenID client. Those are not listed here, and count as anonymous." }
                @else { "Only the OpenID clients below are registered." }
            }
            li {
                @if readers.requests_per_minute == 0 { "There is no rate limit." }
                @else { "Each reader may send " (readers.requests_per_minute) " requests a minute." }
            }
        }
    }
}

fn client(client: &Client) -> [Markup; 4] {
    [
        html! { (code(&client.id)) small { (theirs(client.name.as_deref().unwrap_or_default())) } },
        html! { (method_name(client.method)) small { @if client.retains { "Counts as keeping what it gets" } @else { "Keeps nothing" } } },
        html! { @for uri in &client.redirect_uris { div { (uri) } } },
        html! {
            div.actions {
                (action("What it gets", &client.id, &address(OUTLOOK, &[("client", &client.id)])))
                (grave_action("Withdraw", &client.id, &address("/console/readers/withdraw", &[("id", &client.id)])))
            }
        },
    ]
}

fn policy(policy: &Policy, clients: &[Client]) -> [Markup; 3] {
    let is_idle = matches!(&policy.audience, Audience::Client(id) if clients.iter().all(|it| it.known_id() != Some(id)));
    let whom = html! {
        (capitalised(&audience(&policy.audience)))
        @if is_idle { small { "It applies to nobody, since no client of this id has a secret or a key." } }
    };
    let Policy { allow, retain, .. } = policy;
    let had = if allow.is_all() { text("Everything") } else { elements(allow, allow) };
    let kept = if retain.is_all() { text("All that it may have") } else { elements(retain, allow) };
    [whom, had, kept]
}

/// Those that are in both, by document type and namespace.
fn elements(named: &Release, within: &Release) -> Markup {
    let mut groups: BTreeMap<(&str, &str), Vec<&str>> = BTreeMap::new();
    let of_named = named
        .named_elements()
        .filter(|(doc_type, namespace, id)| within.covers(doc_type, namespace, id));
    let of_other = within
        .named_elements()
        .filter(|(doc_type, namespace, id)| named.covers(doc_type, namespace, id));
    for (doc_type, namespace, id) in of_named.chain(of_other) {
        let ids = groups.entry((doc_type, namespace)).or_default();
        ids.extend((!ids.contains(&id)).then_some(id));
    }
    html! {
        @for ((doc_type, namespace), ids) in &groups {
            p.group { (ids.join(", ")) small { "of " (doc_type) @if !doc_type.starts_with(namespace) { ", in " (namespace) } } }
        }
        @if groups.is_empty() { "Nothing" }
    }
}

const OUTLOOK: &str = "/console/readers/outlook";
