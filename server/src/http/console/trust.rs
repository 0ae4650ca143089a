//! The roots and lists that are served.

use actix_web::HttpResponse;
use maud::{Markup, html};
use mdoc_authority::repository::{Contents, Repository};
use mdoc_vical::Kind;

use super::frame::visit::{Frame, Visit};
use super::frame::widgets::{Tone, badge, card, code, message, table, text, theirs};
use super::frame::words::count;
use crate::http::subject::Shared;

pub async fn page(repository: Shared<Repository>, visit: Visit) -> HttpResponse {
    let contents = repository.contents();
    let now = visit.clock.now();
    let roots = contents.authorities().iter().map(|(id, authority)| {
        let root = authority.certificate();
        let name = html! {
            (theirs(&root.subject().label())) " "
            @if authority.link.is_some() { (badge(Tone::Soft, "Has a successor")) }
            small { (code(id)) }
        };
        let end = html! { (visit.time(root.not_after())) @if root.not_after() < now { " " (badge(Tone::Bad, "Expired")) } };
        let crl = html! {
            @match &authority.crl {
                Some(crl) => {
                    (count(crl.revoked().len(), "certificate", "certificates")) " revoked"
                    @if let Some(due) = crl.next_update() {
                        small { "The next is due by " (visit.time(due)) } @if due < now { (badge(Tone::Bad, "Overdue")) }
                    }
                },
                None => (badge(Tone::Bad, "None")),
            }
        };
        [name, visit.time(root.not_before()), end, crl]
    });
    let content = html! {
        p.soft { "What this server publishes for readers. The overview says what needs renewing." }
        (card("Roots", table(["Name and key id", "From", "Until", "Revocation list"], roots, "")))
        (card("Issuers (VICAL)", list(&visit, &contents, Kind::Vical)))
        (card("Readers' CAs (RICAL)", list(&visit, &contents, Kind::Rical)))
    };
    visit.page(Frame::new("Trust", "Trust"), &content)
}

fn list(visit: &Visit, contents: &Contents, kind: Kind) -> Markup {
    let Some(latest) = &contents.series(kind).latest else {
        return html! { p.soft { "None is published." } };
    };
    let list = &latest.list;
    let entry = |entry: &mdoc_vical::Entry| {
        [
            html! { (theirs(&entry.name)) small { (code(&hex::encode(entry.certificate.key_id()))) } },
            text(entry.place().unwrap_or_default()),
            text(entry.doc_types.join(", ")),
            visit.time(entry.certificate.not_after()),
        ]
    };
    html! {
        @if contents.has_revoked(list.path()) || list.valid_until() < visit.clock.now() {
            (message(Tone::Bad, "This issue has expired or its signer is revoked, so readers refuse it."))
        }
        p.soft {
            (theirs(&list.provider)) ", issue " (list.issue_id.unwrap_or_default()) " of " (visit.time(list.date)) "."
            @if kind == Kind::Rical && !visit.config.readers.rical { " This server publishes it, but does not go by it itself." }
        }
        (table(["Name and key id", "Place", "Document types", "Until"], list.entries.iter().map(entry), "It has no entry."))
    }
}
