//! A dry run of an uploaded sheet.

use std::collections::HashMap;

use actix_web::HttpRequest;
use actix_web::http::header;
use actix_web::web::Bytes;
use maud::{Markup, html};
use mdoc_authority::Refusal;
use mdoc_authority::access::{Operation, Session};
use mdoc_authority::register::{Applied, ImportOutcome, Register};
use mdoc_sheets::{DateOrder, Fault, Mapping};

use super::layout::{self, code, table, text};
use super::page_error::Page;
use super::session::SignedIn;
use crate::http::body::Body;
use crate::http::subject::Shared;

pub async fn page(register: Shared<Register>, session: SignedIn) -> Page {
    session.require(Operation::TRY_UPLOAD).await?;
    Ok(layout::page(&session, "Import", &form(&session, &register, mdoc_core::MDL_DOCTYPE)))
}

pub async fn dry_run(
    register: Shared<Register>,
    session: SignedIn,
    request: HttpRequest,
    body: Body,
) -> Page {
    session.require(Operation::TRY_UPLOAD).await?;
    let fields = read_fields(&request, body).await.map_err(|refusal| session.refuse(refusal))?;
    let field = |name: &str| {
        String::from_utf8_lossy(fields.get(name).map_or(&[][..], |value| value)).into_owned()
    };
    session.check_csrf(&field("csrf"))?;
    let doc_type = field("doctype");
    let file = fields.get("sheet").cloned().unwrap_or_default();
    let mapping = Mapping {
        doctype: Some(doc_type.clone()),
        date_order: DateOrder::ALL
            .into_iter()
            .find(|order| field("date_order").eq_ignore_ascii_case(order.name())),
        ..Mapping::default()
    };
    let outcome = session
        .call(&register, move |register, principal| {
            Ok(register.try_upload(principal, &file, &mapping))
        })
        .await?;
    let result = match outcome {
        Ok(outcome) => show(&outcome),
        Err(failure) => html! { p.alert role="alert" { "The file: " (failure) } },
    };
    Ok(layout::page(&session, "Import", &html! { (form(&session, &register, &doc_type)) (result) }))
}

fn form(session: &Session, register: &Register, chosen: &str) -> Markup {
    html! {
        form.card method="post" action="/console/import" enctype="multipart/form-data" {
            p.soft { "See what a sheet of up to 8 MiB would change. Nothing is written: load it with " (code("mdoc-server import")) "." }
            input type="hidden" name="csrf" value=(session.csrf);
            div.fields {
                label { "CSV, TSV, xlsx, ODS or JSON" input type="file" name="sheet" required; }
                label { "Document type" select name="doctype" { @for schema in register.document_types() { option value=(schema.id()) selected[schema.id() == chosen] { (schema.name()) } } } }
                label { "Dates" select name="date_order" { option value="" { "As the file shows" } option value="dmy" { "Day first" } option value="mdy" { "Month first" } } }
                button.primary { "Dry run" }
            }
        }
    }
}

async fn read_fields(request: &HttpRequest, body: Body) -> Result<HashMap<String, Bytes>, Refusal> {
    let malformed =
        |error: multer::Error| Refusal::Malformed(format!("the form cannot be read: {error}"));
    let media_type =
        request.headers().get(header::CONTENT_TYPE).and_then(|value| value.to_str().ok());
    let boundary = multer::parse_boundary(media_type.unwrap_or_default()).map_err(malformed)?;
    let whole = body.bytes(MAX_BYTES).await?;
    let mut parts = multer::Multipart::new(
        futures_util::stream::iter([Ok::<_, multer::Error>(whole)]),
        boundary,
    );
    let mut fields = HashMap::new();
    while let Some(part) = parts.next_field().await.map_err(malformed)? {
        fields.insert(
            part.name().unwrap_or_default().to_owned(),
            part.bytes().await.map_err(malformed)?,
        );
    }
    Ok(fields)
}

fn show(ImportOutcome { notes, findings, applied, .. }: &ImportOutcome) -> Markup {
    let Applied { counts, differences, .. } = applied;
    let figures = [
        ("New", counts.new),
        ("Changed", counts.changed),
        ("Unchanged", counts.unchanged),
        ("Bad rows", findings.faults.len()),
    ];
    let cells = |fault: &Fault| {
        [text(fault.row), text(&fault.column), text(&fault.value), text(&fault.rule)]
    };
    let faults = findings.faults.values().flatten().take(MAX_SHOWN).map(cells);
    let warnings = findings.warnings.iter().take(MAX_SHOWN).map(cells);
    let no_faults =
        if findings.warnings.is_empty() { "Every row is good." } else { "No row is refused." };
    html! {
        dl.figures { @for (name, figure) in figures { div.card { dt { (name) } dd { (figure) } } } }
        section.card {
            h2 { "What is wrong" }
            @for note in notes { p.soft { (note) } }
            @if !differences.is_empty() { p.warn { (differences.len()) " rows give another status than their document has. Only an import with " (code("--sync")) " applies them." } }
            (table(["Row", "Column", "Value", "Rule"], faults, no_faults))
            @if findings.faults.values().flatten().count() > MAX_SHOWN { p.soft { "These are the first " (MAX_SHOWN) "." } }
        }
        @if !findings.warnings.is_empty() {
            section.card {
                h2 { "What would load, but may be wrong" }
                (table(["Row", "Column", "Value", "Warning"], warnings, ""))
                @if findings.warnings.len() > MAX_SHOWN { p.soft { "These are the first " (MAX_SHOWN) "." } }
            }
        }
    }
}

const MAX_BYTES: usize = 8 << 20;
const MAX_SHOWN: usize = 200;
