//! The page on which a file is uploaded, and the uploads of the last day.

use std::cell::Cell;
use std::rc::Rc;

use actix_web::HttpResponse;
use actix_web::web::Payload;
use maud::{Markup, html};
use mdoc_authority::Refusal;
use mdoc_authority::access::Operation;
use mdoc_authority::register::Register;
use mdoc_authority::uploads::{MAX_UPLOAD_BYTES, Upload, UploadSettings, Uploads};
use mdoc_core::encoding::unicode_text;
use mdoc_sheets::Mapping;

use super::outcome::stage_badge;
use super::page::{LIST, address_of_upload};
use super::receive::{FILE, Received};
use super::settings::{purpose_fields, sync_in};
use crate::http::console::entries::actor;
use crate::http::console::frame::field::Field;
use crate::http::console::frame::form::Form;
use crate::http::console::frame::once::once;
use crate::http::console::frame::page_error::Page;
use crate::http::console::frame::receipt::Receipt;
use crate::http::console::frame::visit::{Frame, Visit};
use crate::http::console::frame::widgets::{alert_of, card, table, theirs};
use crate::http::console::frame::words::size;
use crate::http::subject::Shared;

pub async fn list(
    uploads: Shared<Uploads>,
    register: Shared<Register>,
    visit: Visit,
    payload: Payload,
) -> Page {
    visit.require(Operation::TRY_UPLOAD).await?;
    let mut received = Received::default();
    let mut refusal = None;
    if visit.has_form {
        let filled = received.fill(&uploads, &visit, payload).await;
        let is_kept = Rc::new(Cell::new(false));
        let outcome = async {
            filled?;
            keep(&uploads, &visit, &received, &is_kept).await
        };
        let outcome = outcome.await;
        if let Some((_, file)) = received.file.take().filter(|_| !is_kept.get()) {
            uploads.abandon_file(file);
        }
        match outcome {
            Ok(done) => return Ok(done),
            Err(cause) => refusal = Some(cause),
        }
    }
    let all = visit.call(&uploads, Uploads::list).await?;
    let row = |upload: &Upload| {
        [
            html! { a href=(address_of_upload(&upload.id)) { (theirs(&upload.name)) } small { (size(upload.bytes())) } },
            visit.time(upload.sent_at),
            actor(&upload.sent_by),
            stage_badge(&upload.stage),
        ]
    };
    let content = html! {
        (alert_of(refusal.as_ref()))
        (card("Upload a file", form(&visit, &register, &received.form)))
        (card("Uploads of the last day", table(["File", "Uploaded", "By", "State"], all.iter().map(row), "There is none.")))
    };
    let frame = Frame { has_script: true, ..Frame::new("Import", "Import") };
    Ok(visit.page(frame.refused(refusal.as_ref()), &content))
}

/// A repeat of the form has brought the file again, and that copy is not kept.
async fn keep(
    uploads: &Shared<Uploads>,
    visit: &Visit,
    received: &Received,
    is_kept: &Rc<Cell<bool>>,
) -> Result<HttpResponse, Refusal> {
    let file = received.file.clone().filter(|(_, file)| file.bytes() > 0);
    let (name, file) =
        file.ok_or_else(|| Refusal::BadValue("choose a file that is not empty".into()))?;
    let settings = first_settings(&received.form)?;
    let mut form = received.form.clone();
    form.set(FILE, &file.digest);
    let uploads = uploads.clone();
    let principal = visit.principal();
    let is_kept = Rc::clone(is_kept);
    let add = async move {
        let id = uploads.call(move |it| it.add(&principal, (&name, file), settings)).await?;
        is_kept.set(true);
        Ok(Receipt::done(
            address_of_upload(&id),
            "The file was uploaded. Nothing is written until you load it.",
        ))
    };
    once(visit, &form, add).await
}

fn first_settings(form: &Form) -> Result<UploadSettings, Refusal> {
    let read = |file: &[u8]| Mapping::parse(&unicode_text(file).ok_or("it is not text")?);
    let saved = form.files.get("saved").map(|file| read(file)).transpose();
    let saved = saved.map_err(|cause| {
        Refusal::BadValue(format!("the saved settings cannot be read: {cause}"))
    })?;
    let mut mapping = saved.unwrap_or_default();
    mapping.doctype.get_or_insert_with(|| form.get("doctype").into());
    Ok(UploadSettings { mapping, table: None, sync: sync_in(form) })
}

fn form(visit: &Visit, register: &Register, sent: &Form) -> Markup {
    let doc_type = sent.filled("doctype").unwrap_or(mdoc_core::MDL_DOCTYPE);
    let hint = "CSV, TSV, xlsx, ODS or JSON, with a row for each holder. If its cells name pictures, upload one zip that holds the sheet and the pictures. At most 2 GiB.";
    html! {
        form method="post" action=(LIST) enctype="multipart/form-data" data-upload-limit=(MAX_UPLOAD_BYTES) {
            (visit.tokens())
            (Field::new(FILE, "Sheet or zip", "").hint(hint).required(true).input("file"))
            (purpose_fields(visit, register, doc_type, sync_in(sent)))
            details {
                summary { "Use saved settings" }
                (Field::new("saved", "A settings file", "").hint("One that you saved from an earlier upload, or a mapping for the import command. Its document type applies.").input("file"))
            }
            p.actions { button.primary { "Upload and check" } }
            div.sending hidden { progress max="100" aria-label="Uploading" {} p role="status" {} }
        }
    }
}
