//! A dry run of an uploaded sheet.

use std::collections::HashMap;
use std::io::Write;

use actix_web::HttpRequest;
use actix_web::http::header;
use actix_web::web::Bytes;
use maud::{Markup, html};
use mdoc_kit::command::Failure;

use super::layout::{self, Page, code, table, text};
use super::session::Session;
use crate::app::App;
use crate::routes::body::Body;
use crate::rules::validation::Validator;
use crate::rules::{Refusal, import};
use crate::sheets::{Columns, DateOrder, Fault, Mapping, RowReader, Source};
use crate::store::Scope;

pub async fn page(session: Session) -> Page {
    layout::page(
        &session,
        "Import",
        &form(&session, session.app(&[Scope::Write])?, mdoc_core::MDL_DOCTYPE),
    )
}

pub async fn dry_run(session: Session, request: HttpRequest, body: Body) -> Page {
    let app = session.app(&[Scope::Write])?;
    let fields = read_fields(&request, body).await.map_err(|refusal| session.refuse(refusal))?;
    let field = |name: &str| {
        String::from_utf8_lossy(fields.get(name).map_or(&[][..], |value| value)).into_owned()
    };
    session.check_csrf(&field("csrf"))?;
    let (doc_type, file) = (field("doctype"), fields.get("sheet").cloned().unwrap_or_default());
    let mapping = Mapping {
        doctype: Some(doc_type.clone()),
        date_order: <DateOrder as clap::ValueEnum>::from_str(&field("date_order"), true).ok(),
        ..Mapping::default()
    };
    let action = session.action("register.dry-run").about("doctype", &doc_type);
    let outcome = session
        .run(&[Scope::Write], move |app| {
            Ok(action.carry_out(&app.store, app.clock.now(), || try_loading(app, &file, &mapping)))
        })
        .await?;
    let result =
        outcome.unwrap_or_else(|failure| html! { p.alert role="alert" { "The file: " (failure) } });
    layout::page(&session, "Import", &html! { (form(&session, app, &doc_type)) (result) })
}

fn form(session: &Session, app: &App, chosen: &str) -> Markup {
    html! {
        form.card method="post" action="/console/import" enctype="multipart/form-data" {
            p.soft { "See what a sheet of up to 8 MiB would change. Nothing is written: load it with " (code("mdoc-server import")) "." }
            input type="hidden" name="csrf" value=(session.csrf);
            div.fields {
                label { "CSV, TSV, xlsx, ODS or JSON" input type="file" name="sheet" required; }
                label { "Document type" select name="doctype" { @for schema in app.catalog.types() { option value=(schema.id()) selected[schema.id() == chosen] { (schema.name()) } } } }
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
    let (boundary, whole) = (
        multer::parse_boundary(media_type.unwrap_or_default()).map_err(malformed)?,
        body.bytes(MAX_BYTES).await?,
    );
    let (mut parts, mut fields) = (
        multer::Multipart::new(
            futures_util::stream::iter([Ok::<_, multer::Error>(whole)]),
            boundary,
        ),
        HashMap::new(),
    );
    while let Some(part) = parts.next_field().await.map_err(malformed)? {
        fields.insert(
            part.name().unwrap_or_default().to_owned(),
            part.bytes().await.map_err(malformed)?,
        );
    }
    Ok(fields)
}

/// The sheet gets no folder, so a cell cannot name a file on this machine.
fn try_loading(app: &App, content: &[u8], mapping: &Mapping) -> Result<Markup, Failure> {
    let validator = Validator::of(
        app,
        app.catalog
            .find(mapping.doctype.as_deref().unwrap_or_default())
            .map_err(Failure::malformed)?,
    );
    let (columns, mut file) = (
        Columns::new(validator.schema, mapping).map_err(Failure::malformed)?,
        tempfile::NamedTempFile::new().map_err(Failure::internal)?,
    );
    file.write_all(content).map_err(Failure::internal)?;
    let source = Source::open(file.path(), &columns, mapping, validator.country())
        .map_err(Failure::malformed)?;
    let checked = import::check(
        &validator,
        &source,
        &mut RowReader::new(&columns, mapping, None, app.time_zone.clone()),
        &|_| (),
    )?;
    if let Some(cause) = &checked.ambiguity {
        return Err(Failure::malformed(cause));
    }
    let (counts, differences) = checked.write(&app.store, None, &*app.clock, &|_| ())?;

    let figures = [
        ("New", counts.new),
        ("Changed", counts.changed),
        ("Unchanged", counts.unchanged),
        ("Bad rows", checked.faults.len()),
    ];
    let cells = |fault: &Fault| {
        [text(fault.row), text(&fault.column), text(&fault.value), text(&fault.rule)]
    };
    let faults = checked.faults.values().flatten().take(MAX_SHOWN).map(cells);
    let warnings = checked.warnings.iter().take(MAX_SHOWN).map(cells);
    let no_faults =
        if checked.warnings.is_empty() { "Every row is good." } else { "No row is refused." };
    Ok(html! {
        dl.figures { @for (name, figure) in figures { div.card { dt { (name) } dd { (figure) } } } }
        section.card {
            h2 { "What is wrong" }
            @for note in &source.notes { p.soft { (note) } }
            @if !differences.is_empty() { p.warn { (differences.len()) " rows give another status than their document has. An import never changes one." } }
            (table(["Row", "Column", "Value", "Rule"], faults, no_faults))
            @if checked.faults.values().flatten().count() > MAX_SHOWN { p.soft { "These are the first " (MAX_SHOWN) "." } }
        }
        @if !checked.warnings.is_empty() {
            section.card {
                h2 { "What would load, but may be wrong" }
                (table(["Row", "Column", "Value", "Warning"], warnings, ""))
                @if checked.warnings.len() > MAX_SHOWN { p.soft { "These are the first " (MAX_SHOWN) "." } }
            }
        }
    })
}

const MAX_BYTES: usize = 8 << 20;
const MAX_SHOWN: usize = 200;
