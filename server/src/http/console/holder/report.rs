//! The subject access report, as a file to hand over.

use maud::{DOCTYPE, Markup, PreEscaped, html};
use mdoc_authority::Refusal;
use mdoc_authority::access::Operation;
use mdoc_authority::register::{HolderReport, Register};

use super::describe::named;
use super::links::address_of_holder;
use super::standing::verdict;
use super::values::show_record;
use super::wallets::{codes, copies, wallets};
use crate::http::body::Body;
use crate::http::console::entries::{history_table, is_own_entry};
use crate::http::console::frame::confirmation::Confirmation;
use crate::http::console::frame::field::Field;
use crate::http::console::frame::layout::{STYLE, attachment};
use crate::http::console::frame::page_error::Page;
use crate::http::console::frame::visit::{Frame, Visit};
use crate::http::console::frame::widgets::{card, code, text};
use crate::http::console::frame::words::count;
use crate::http::subject::Shared;
use crate::http::wire;

/// It changes nothing, so sending it twice only gives the file twice.
pub async fn report(register: Shared<Register>, visit: Visit, body: Body) -> Page {
    let id = visit.query.get("id").to_owned();
    let Some(form) = visit.enter(Operation::REPORT, body).await? else {
        let confirmation = Confirmation {
            title: "Save the subject access report".into(),
            subject: html! { "Holder id " (code(&id)) },
            effects: vec![
                text(
                    "You get one file with all that this server holds about the holder: records, portrait, wallets, and who looked or changed something.",
                ),
                text(
                    "It names your colleagues. Check who is asking before you hand it over. That you made it is recorded.",
                ),
            ],
            fields: Field::new("format", "Form", "")
                .select([("html", "A page, to read or print"), ("json", "JSON, for programs")]),
            button: "Save the report".into(),
            ..Confirmation::default()
        };
        let frame = Frame::new("Holders", "").back("Back to the holder", &address_of_holder(&id));
        return Ok(confirmation.show(&visit, frame, None));
    };
    let report =
        visit.call(&register, move |register, principal| register.report(principal, &id)).await?;
    if form.get("format") == "json" {
        let json = serde_json::to_string_pretty(&wire::holders::HolderReport::from(report));
        let json = json.map_err(|error| visit.refuse(Refusal::Malformed(error.to_string())))?;
        return Ok(attachment("subject-access-report.json").body(json));
    }
    let page = visit.render_aside(move |visit| as_page(visit, &register, report)).await?;
    Ok(attachment("subject-access-report.html").body(page.into_string()))
}

fn as_page(visit: &Visit, register: &Register, report: HolderReport) -> Markup {
    let HolderReport { made_at, summary: holder, pseudonym, history, has_older_history } = report;
    let own = history.into_iter().filter(|record| is_own_entry(&record.entry.action));
    let rows: Vec<_> = own.map(|record| (record.entry.number, Some(record))).collect();
    let switch = |is_off| if is_off { "has turned it off" } else { "has left it on" };
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; img-src data:";
                title { "Subject access report" }
                style { (PreEscaped(STYLE)) }
            }
            body { main {
                h1 { "Subject access report" }
                p.lead { (named(&holder)) ". Made on " (visit.time(made_at)) " by " (visit.config.issuer.base_url()) ". Times are in " (visit.config.issuer.time_zone) "." }
                @for document in &holder.documents {
                    (card(&document.name, html! {
                        (verdict(visit, document))
                        (show_record(visit, register.document_type(&document.doc_type).ok(), &document.record))
                        (copies(visit, &holder, document, false))
                    }))
                }
                (card("Wallets", html! { (wallets(visit, &holder, false)) h3 { "Open codes and offers" } (codes(visit, &holder, false)) }))
                (card("Server retrieval", html! { p {
                    "The holder " (switch(holder.retrieval.off_by_holder)) ", and the authority " (switch(holder.retrieval.off_by_operator)) ". "
                    (count(holder.unspent_tokens as usize, "token has", "tokens have")) " been made and not yet used. "
                    "The server keeps no record of which readers were shown a document."
                } }))
                (card("History", html! {
                    p.soft { "The audit log calls the holder " (code(&pseudonym)) "." @if has_older_history { " Older entries may be in the archive, and are left out." } }
                    (history_table(visit, &rows, "Nothing is recorded."))
                }))
            } }
        }
    }
}
