//! One upload: how far it has come, and what to do next.

use maud::{Markup, html};
use mdoc_authority::Refusal;
use mdoc_authority::access::Operation;
use mdoc_authority::register::Register;
use mdoc_authority::uploads::{Product, Stage, Upload, UploadSummary, Uploads};

use super::outcome::{counts, faults, load_form};
use super::results::SETTINGS_FILE;
use super::settings::{purpose, read_settings, settings_form};
use crate::http::body::Body;
use crate::http::console::frame::confirmation::{Confirmation, check_acknowledged};
use crate::http::console::frame::form::{Form, address};
use crate::http::console::frame::once::once;
use crate::http::console::frame::page_error::{Page, PageError};
use crate::http::console::frame::receipt::Receipt;
use crate::http::console::frame::visit::{Frame, Visit};
use crate::http::console::frame::widgets::{action, alert_of, card, grave_action, text, theirs};
use crate::http::console::frame::words::{sentence, size};
use crate::http::subject::Shared;

pub async fn page(
    uploads: Shared<Uploads>,
    register: Shared<Register>,
    visit: Visit,
    body: Body,
) -> Page {
    let mut refusal = None;
    if let Some(form) = &visit.enter(Operation::TRY_UPLOAD, body).await? {
        match once(&visit, form, run(uploads.clone(), visit.clone(), form.clone())).await {
            Ok(done) => return Ok(done),
            Err(cause) => refusal = Some(cause),
        }
    }
    let upload = find(&uploads, &visit).await?;
    let doc_type =
        register.document_type(upload.settings.mapping.doctype.as_deref().unwrap_or_default());
    let content = html! {
        (alert_of(refusal.as_ref()))
        p.lead { (doc_type.map_or("", |it| it.name())) ", " (size(upload.bytes())) ", uploaded on " (visit.time(upload.sent_at)) ". " (purpose(upload.settings.sync)) "." }
        (stage(&visit, &register, &upload))
        @if !matches!(upload.stage, Stage::Running { is_loading: true, .. }) {
            p.actions {
                (action("Save these settings for next time", "", &download(&upload, SETTINGS_FILE)))
                (grave_action("Discard this upload", "", &address("/console/import/discard", &[("id", &upload.id)])))
            }
        }
        p.hint { "All that is kept of this upload is deleted on " (visit.time(upload.ends_at)) "." }
    };
    let frame = Frame { heading: Some(theirs(&upload.name)), has_script: true, ..frame("Upload") };
    Ok(visit.page(frame.refused(refusal.as_ref()), &content))
}

pub async fn discard(uploads: Shared<Uploads>, visit: Visit, body: Body) -> Page {
    let mut refusal = None;
    if let Some(form) = &visit.enter(Operation::DISCARD_UPLOAD, body).await? {
        match once(&visit, form, discard_chosen(uploads.clone(), visit.clone(), form.clone())).await
        {
            Ok(done) => return Ok(done),
            Err(cause) => refusal = Some(cause),
        }
    }
    let upload = find(&uploads, &visit).await?;
    let confirmation = Confirmation {
        title: "Discard this upload?".into(),
        subject: theirs(&upload.name),
        effects: vec![
            text("The file, its settings, its rejected rows and its report are deleted."),
            text("The register stays as it is: what has been loaded stays loaded."),
        ],
        button: "Yes, discard it".into(),
        is_final: true,
        ..Confirmation::default()
    };
    Ok(confirmation.show(
        &visit,
        frame("").back("Back to the upload", &address_of_upload(&upload.id)),
        refusal.as_ref(),
    ))
}

pub fn address_of_upload(id: &str) -> String {
    address("/console/import/upload", &[("id", id)])
}

async fn find(uploads: &Shared<Uploads>, visit: &Visit) -> Result<Upload, PageError> {
    let id = visit.query.get("id").to_owned();
    visit.call(uploads, move |uploads, principal| uploads.get(principal, &id)).await
}

async fn run(uploads: Shared<Uploads>, visit: Visit, form: Form) -> Result<Receipt, Refusal> {
    let begin = move |uploads: &Uploads| {
        let principal = visit.principal();
        let id = visit.query.get("id");
        let seen = (id, form.get("run").parse().map_err(|_| Refusal::PreconditionFailed)?);
        if form.get("do") == "load" {
            check_acknowledged(&form)?;
            uploads.load(
                &principal,
                seen,
                form.get("accepted").replace([',', '.', ' '], "").parse().ok(),
            )?;
            return Ok(Receipt::done(address_of_upload(id), "Loading was started."));
        }
        uploads.check(&principal, seen, read_settings(&form, &uploads.get(&principal, id)?)?)?;
        Ok(Receipt::done(address_of_upload(id), "A new dry run was started."))
    };
    uploads.call(begin).await
}

async fn discard_chosen(
    uploads: Shared<Uploads>,
    visit: Visit,
    form: Form,
) -> Result<Receipt, Refusal> {
    check_acknowledged(&form)?;
    uploads.call(move |uploads| uploads.discard(&visit.principal(), visit.query.get("id"))).await?;
    Ok(Receipt::done(LIST, "The upload was discarded."))
}

fn stage(visit: &Visit, register: &Register, upload: &Upload) -> Markup {
    let verdict = |tone: &str, headline: &str, detail: &str| {
        let (first, rest) = detail.split_once('\n').unwrap_or((detail, ""));
        html! {
            div class={ "verdict " (tone) } {
                strong { (headline) }
                span { (first) }
                @if !rest.is_empty() { ul { @for line in rest.lines() { li { (sentence(line.trim())) } } } }
            }
        }
    };
    let is_editing = visit.query.filled("edit").is_some();
    let settings = || card("How the file is read", settings_form(visit, register, upload));
    html! {
        @match &upload.stage {
            Stage::Running { is_loading, step, percent, .. } => (running(visit, upload, *is_loading, (step, *percent))),
            Stage::Interrupted { was_loading } => {
                (verdict("bad", "The work on this file was cut off", match was_loading {
                    true => "Either all of it was loaded, or none of it. Check it again: if it then changes nothing, it was loaded.",
                    false => "Nothing was written. Check it again.",
                }))
                (settings())
            }
            Stage::Stopped(cause) => { (verdict("bad", "The file is not loaded, and needs you", cause)) (settings()) }
            Stage::Checked(summary) if !summary.can_be_loaded() => {
                @let question = summary.question.as_deref().unwrap_or("it has no good row");
                (verdict("bad", "The file is not loaded, and needs you", &sentence(question)))
                (faults(summary))
                p.actions { (downloads(upload)) }
                (settings())
            }
            Stage::Checked(summary) => {
                (verdict("warn", "Dry run: nothing is written yet", match summary.is_of_refused_load {
                    true => "The load was stopped, because it would have ended or changed more than its dry run showed. These are the new figures.",
                    false => "This is what loading the file would do.",
                }))
                @if !is_editing {
                    p.actions { (action("Change how the file is read, or check it again", "", &address(&visit.address, &[("edit", "1")]))) }
                    (results(visit, upload, summary, "What would change"))
                } @else {
                    p.actions { (action("Back to the dry run", "", &address_of_upload(&upload.id))) }
                    (faults(summary))
                }
                // Never both, or someone could load while the page shows settings that have not been checked.
                @if is_editing { (settings()) } @else {
                    (card("Load it", load_form(visit, upload, summary)))
                }
            }
            Stage::Loaded(summary) => {
                (verdict("good", "The file is loaded", if summary.bad_rows > 0 { "Its bad rows were left out." } else { "Every row was good." }))
                (results(visit, upload, summary, "What changed"))
            }
        }
    }
}

fn running(
    visit: &Visit,
    upload: &Upload,
    is_loading: bool,
    (step, percent): (&str, u8),
) -> Markup {
    let heading = if is_loading { "Loading the file" } else { "Checking the file" };
    card(
        heading,
        html! {
            div data-progress=(address("/console/import/progress", &[("id", &upload.id)])) data-then=(address_of_upload(&upload.id)) {
                progress max="100" value=(percent) aria-label=(heading) {}
                p role="status" { (step) }
            }
            p.soft { "You can close this tab. The work goes on, and the import page leads back here. " a href=(visit.address) { "Look again now" } "." }
        },
    )
}

fn results(visit: &Visit, upload: &Upload, summary: &UploadSummary, heading: &str) -> Markup {
    html! {
        (card(heading, html! { p.hint { "As of " (visit.time(summary.at)) "." } (counts(upload, summary)) p.actions { (downloads(upload)) } }))
        (faults(summary))
    }
}

fn downloads(upload: &Upload) -> Markup {
    html! {
        @for (product, _) in &upload.products {
            @let words = if *product == Product::Report { "Download the report" } else { "Download the rejected rows" };
            (action(words, "", &download(upload, product.file_name())))
        }
    }
}

fn download(upload: &Upload, file: &str) -> String {
    address("/console/import/download", &[("id", &upload.id), ("file", file)])
}

fn frame(title: &str) -> Frame {
    Frame::new("Import", title).back("Back to the imports", LIST)
}

pub const LIST: &str = "/console/import";
