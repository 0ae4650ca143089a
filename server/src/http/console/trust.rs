//! The roots and lists that are served, and who may read.

use actix_web::web::Data;
use maud::{Markup, html};
use mdoc_authority::Client;
use mdoc_authority::config::{Audience, Config, Policy};
use mdoc_authority::repository::{Contents, Repository};
use mdoc_authority::retrieval::OpenIdClients;
use mdoc_core::Release;
use mdoc_vical::Kind;

use super::layout::{self, code, table, text, time};
use super::page_error::Page;
use super::session::SignedIn;
use crate::http::subject::Shared;

pub async fn page(repository: Shared<Repository>, session: SignedIn) -> Page {
    let contents = repository.contents();
    let roots = contents.authorities().iter().map(|(id, authority)| {
        let crl = html! {
            @match &authority.crl {
                Some(crl) => { (crl.revoked().len()) " revoked" @if let Some(due) = crl.next_update() { ", next by " (time(due)) } },
                None => span.bad { "none" },
            }
        };
        [text(authority.certificate().subject().label()), code(id), time(authority.certificate().not_after()), crl]
    });
    let content = html! {
        section.card { h2 { "Roots" } (table(["Name", "Key id", "Ends", "CRL"], roots, "")) }
        (list(&contents, Kind::Vical, "Issuers (VICAL)"))
        (list(&contents, Kind::Rical, "Readers' CAs (RICAL)"))
    };
    Ok(layout::page(&session, "Trust", &content))
}

pub async fn readers(
    clients: Shared<OpenIdClients>,
    config: Data<Config>,
    session: SignedIn,
) -> Page {
    let (clients, authorities) = session.call(&clients, OpenIdClients::overview).await?;
    let client = |client: &Client| {
        let method = serde_json::json!(client.method);
        [
            code(&client.id),
            text(client.name.as_deref().unwrap_or_default()),
            text(method.as_str().unwrap_or_default()),
            text(client.redirect_uris.join(" ")),
        ]
    };
    let authorities =
        authorities.into_iter().map(|ca| [text(ca.subject().label()), time(ca.not_after())]);
    let rate = config.readers.requests_per_minute;
    let content = html! {
        p.soft {
            "Open registration is " (if config.oidc.open_registration { "on" } else { "off" }) ". "
            @if rate == 0 { "There is no rate limit." } @else { "Each reader may send " (rate) " requests a minute." }
        }
        section.card { h2 { "OpenID clients" } (table(["Id", "Name", "Proof", "Redirects"], clients.iter().map(client), "No operator has registered one.")) }
        section.card { h2 { "CAs of client certificates" } (table(["Name", "Ends"], authorities, "No certificate is asked for.")) }
        section.card { h2 { "Policy" } (table(["For", "May have", "May retain"], config.policies.iter().map(policy), "Every reader may have whatever a holder releases.")) }
    };
    Ok(layout::page(&session, "Readers", &content))
}

fn list(contents: &Contents, kind: Kind, title: &str) -> Markup {
    let entry = |entry: &mdoc_vical::Entry| {
        [
            text(&entry.name),
            text(entry.place().unwrap_or_default()),
            text(entry.doc_types.join(", ")),
            time(entry.certificate.not_after()),
        ]
    };
    html! {
        section.card {
            h2 { (title) }
            @if let Some(latest) = &contents.series(kind).latest {
                p.soft { (latest.list.provider) ", issue " (latest.list.issue_id.unwrap_or_default()) " of " (time(latest.list.date)) }
                (table(["Name", "Place", "Document types", "Ends"], latest.list.entries.iter().map(entry), "It has no entry."))
            } @else { p.soft { "None is published." } }
        }
    }
}

fn policy(policy: &Policy) -> [Markup; 3] {
    let audience = match &policy.audience {
        Audience::Client(id) => format!("the client {id}"),
        Audience::Certificate(file) => format!("the certificate {}", file.display()),
        Audience::Ca(file) => format!("the CA {}", file.display()),
        Audience::Known => "known readers".into(),
        Audience::Anonymous => "anyone".into(),
    };
    let elements = |release: &Release| {
        text(
            release
                .named_elements()
                .map(|(.., id)| id)
                .chain(release.is_all().then_some("everything"))
                .collect::<Vec<_>>()
                .join(", "),
        )
    };
    [text(audience), elements(&policy.allow), elements(&policy.retain)]
}
