//! The steps of a record's form: edit, review, save.

use std::collections::BTreeMap;

use actix_web::web::Path;
use maud::{Markup, html};
use mdoc_authority::access::Operation;
use mdoc_authority::register::{HolderSummary, NamedDocument, Preview, Register, without_padding};
use mdoc_authority::{DocumentRef, HolderId, Precondition, Refusal, Tags};
use mdoc_core::DocumentType;
use mdoc_crypto::random_token;
use serde::Deserialize;
use serde_json::Value as Json;

use super::draft::Draft;
use super::fields::{Faults, Fields};
use super::kept::{Kept, address_of_step};
use super::review::Review;
use crate::http::body::Body;
use crate::http::console::frame::confirmation::{FOR_GOOD, acknowledgement, check_acknowledged};
use crate::http::console::frame::field::Field;
use crate::http::console::frame::form::{Form, address};
use crate::http::console::frame::layout::{Document, see_other};
use crate::http::console::frame::once::{earlier_answer, once};
use crate::http::console::frame::page_error::{Page, PageError};
use crate::http::console::frame::receipt::Receipt;
use crate::http::console::frame::visit::{Frame, Visit};
use crate::http::console::frame::widgets::{alert, alert_of, code, hidden, theirs};
use crate::http::console::frame::words::{label, sentence};
use crate::http::console::holder::{address_of_holder, named, show_value};
use crate::http::subject::Shared;

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Task {
    Add,
    Correct,
    Reissue,
}

/// That of a preview, with the refusal of the save that followed it.
type Outcome = (Result<Preview, Refusal>, Option<Refusal>);

/// All that one request knows.
struct Editing {
    task: Task,
    register: Shared<Register>,
    doc_type: String,
    holder_id: String,
    /// `None` while adding.
    holder: Option<HolderSummary>,
    sent: Option<Form>,
    unusable_files: BTreeMap<String, String>,
}

pub async fn page(register: Shared<Register>, task: Path<Task>, visit: Visit, body: Body) -> Page {
    let operation =
        if *task == Task::Reissue { Operation::REISSUE } else { Operation::PUT_DOCUMENT };
    let sent = visit.enter(operation, body).await?;
    match sent {
        Some(form) if form.get("do") == "save" => save_or_show(register, *task, visit, form).await,
        Some(form) => {
            let step = if form.get("do") == "review" { "review" } else { "" };
            let kept = Kept::of(&visit, form).await?;
            Kept::replace(&visit, Some(kept)).await.map_err(|it| visit.refuse(it))?;
            Ok(see_other(&address_of_step(&visit, step)).finish())
        }
        None if visit.query.filled("draft").is_none() => {
            let name = random_token().map_err(|it| visit.refuse(it.into()))?;
            Ok(see_other(&address(&visit.address, &[("draft", &name)])).finish())
        }
        None => {
            let editing = Editing::open(register, *task, &visit, Kept::read(&visit).await?).await?;
            let mut outcome = None;
            if editing.sent.is_some() && visit.query.get("step") == "review" {
                outcome = Some((editing.preview(&visit).await, None));
            }
            editing.respond(&visit, outcome).await
        }
    }
}

async fn save_or_show(register: Shared<Register>, task: Task, visit: Visit, form: Form) -> Page {
    // A save that has been carried out has made its own form stale.
    if let Some(answer) = earlier_answer(&visit, &form).await.map_err(|it| visit.refuse(it))? {
        return Ok(answer);
    }
    let kept = Kept { form: form.clone(), unusable_files: BTreeMap::new() };
    let editing = Editing::open(register.clone(), task, &visit, Some(kept)).await?;
    let preview = editing.preview(&visit).await;
    let is_final = preview.as_ref().is_ok_and(|preview| editing.review(preview).is_final());
    let acknowledged = if is_final { check_acknowledged(&form) } else { Ok(()) };
    let order = acknowledged.and_then(|()| editing.order());
    match once(&visit, &form, save(register, task, visit.clone(), order)).await {
        Ok(done) => Ok(done),
        Err(refusal) => editing.respond(&visit, Some((preview, Some(refusal)))).await,
    }
}

async fn save(
    register: Shared<Register>,
    task: Task,
    visit: Visit,
    order: Result<(DocumentRef, Json), Refusal>,
) -> Result<Receipt, Refusal> {
    let (document, namespaces) = order?;
    let principal = visit.principal();
    let write = move |register: &Register| match task {
        Task::Reissue => register.reissue(&principal, &document, &namespaces, false),
        Task::Add | Task::Correct => register.put(&principal, &document, &namespaces),
    };
    let stored = register.call(write).await?;
    // Should this fail, the draft is stale, and goes when it expires.
    let _ = Kept::replace(&visit, None).await;
    let words = match task {
        Task::Add => "The record was added.",
        Task::Correct => "The record was corrected.",
        Task::Reissue => "The document was reissued.",
    };
    let to = address_of_holder(if visit.may(Operation::READ_HOLDER) {
        stored.holder.as_str()
    } else {
        ""
    });
    let warnings = stored
        .warnings
        .iter()
        .map(|it| format!("{} {}", label(&it.element), it.message).trim().to_owned());
    Ok(Receipt::done(to, words).with_warnings(warnings))
}

impl Editing {
    async fn open(
        register: Shared<Register>,
        task: Task,
        visit: &Visit,
        kept: Option<Kept>,
    ) -> Result<Self, PageError> {
        let (sent, unusable_files) =
            kept.map(|it| (Some(it.form), it.unusable_files)).unwrap_or_default();
        let doc_type = visit.query.filled("doctype").unwrap_or(mdoc_core::MDL_DOCTYPE).to_owned();
        let holder_id = match task {
            Task::Add => {
                without_padding(sent.as_ref().map_or("", |form| form.get("holder"))).to_owned()
            }
            Task::Correct | Task::Reissue => visit.query.get("id").to_owned(),
        };
        let mut holder = None;
        if task != Task::Add {
            let id = holder_id.clone();
            holder = visit
                .call(&register, move |register, principal| register.summary(principal, &id))
                .await?;
        }
        let editing = Self { task, register, doc_type, holder_id, holder, sent, unusable_files };
        if task != Task::Add && editing.existing().is_none() {
            return Err(visit.refuse(Refusal::NotFound(
                "there is no such document; it may have been erased".into(),
            )));
        }
        Ok(editing)
    }

    fn existing(&self) -> Option<(&HolderSummary, &NamedDocument)> {
        let holder = self.holder.as_ref()?;
        Some((holder, holder.documents.iter().find(|it| it.doc_type == self.doc_type)?))
    }

    fn draft(&self) -> Result<(&DocumentType, Draft<'_>), Refusal> {
        let schema = self.register.document_type(&self.doc_type)?;
        Ok((
            schema,
            Draft::new(schema, self.existing().map(|(_, it)| &it.record), self.sent.as_ref()),
        ))
    }

    /// It is refused unless the document is still the one that the form was made from.
    fn order(&self) -> Result<(DocumentRef, Json), Refusal> {
        let precondition = match self.task {
            Task::Add => Precondition { must_match: None, must_not_match: Some(Tags::Any) },
            _ => Precondition::as_seen(self.sent.as_ref().map_or("", |form| form.get("version"))),
        };
        let document =
            DocumentRef { precondition, ..DocumentRef::new(&self.holder_id, &self.doc_type) };
        Ok((document, self.draft()?.1.namespaces()))
    }

    async fn preview(&self, visit: &Visit) -> Result<Preview, Refusal> {
        let (document, namespaces) = self.order()?;
        let principal = visit.principal();
        self.register.call(move |it| it.preview(&principal, &document, &namespaces)).await
    }

    async fn respond(self, visit: &Visit, outcome: Option<Outcome>) -> Page {
        let shown = visit.render_aside(move |visit| self.show(visit, outcome)).await?;
        Ok(shown.map_err(|refusal| visit.refuse(refusal))?.response())
    }

    fn review<'a>(&'a self, preview: &'a Preview) -> Review<'a> {
        Review { preview, existing: self.existing(), is_reissue: self.task == Task::Reissue }
    }

    fn show(&self, visit: &Visit, outcome: Option<Outcome>) -> Result<Document, Refusal> {
        let (schema, mut draft) = self.draft()?;
        let mut faults = Faults { by_field: self.unusable_files.clone(), others: Vec::new() };
        let mut refusal = None;
        if let Some((preview, of_save)) = outcome {
            draft.prune();
            match preview {
                Ok(_) if !faults.is_empty() => {}
                Ok(it) if it.changed.is_empty() && self.task == Task::Correct => {
                    refusal = Some(Refusal::BadValue(
                        "nothing differs from the stored record, so there is nothing to save"
                            .into(),
                    ));
                }
                Ok(preview) => {
                    return Ok(self.review_page(visit, schema, &draft, &preview, of_save.as_ref()));
                }
                Err(cause) => {
                    self.locate(&cause, &draft, &mut faults);
                    refusal = Some(cause);
                }
            }
        }
        Ok(self.edit_page(visit, schema, &draft, faults, refusal))
    }

    fn locate(&self, refusal: &Refusal, draft: &Draft, faults: &mut Faults) {
        let about_id = match refusal {
            Refusal::BadElements(all) => {
                return all.iter().for_each(|problem| faults.add(draft, problem));
            }
            _ if HolderId::new(&self.holder_id).is_none() => sentence(HolderId::RULE),
            Refusal::PreconditionFailed if self.task == Task::Add => {
                "This holder has such a document already. Correct that one, or give another id."
                    .into()
            }
            _ => return,
        };
        faults.by_field.insert("holder".into(), about_id);
    }

    fn edit_page(
        &self,
        visit: &Visit,
        schema: &DocumentType,
        draft: &Draft,
        faults: Faults,
        refusal: Option<Refusal>,
    ) -> Document {
        let sent = self.sent.as_ref();
        let is_stale =
            self.existing().zip(sent).is_some_and(|((_, it), form)| it.tag != form.get("version"));
        let touched = sent.map_or("", |form| {
            form.filled("add")
                .or(form.get("remove").rsplit_once('[').map(|(list, _)| list))
                .unwrap_or_default()
        });
        let form = html! {
            // Enter presses a form's first button.
            button.unseen name="do" value="review" tabindex="-1" aria-hidden="true" { "Review" }
            @if self.task == Task::Add {
                @let field = Field::new("holder", "Holder id *", &self.holder_id).hint("The register's own name for this person. It never changes.");
                div.fields { (field.error(faults.by_field.get("holder").map(String::as_str)).input("text")) }
            }
            (Fields { faults: &faults, touched }.of(draft, schema.main_namespace()))
            p.actions { button.primary name="do" value="review" { "Review" } a.button href=(self.way_out()) { "Cancel" } }
        };
        let content = html! {
            @if is_stale { (self.news_of_other(visit, draft)) }
            @else if !faults.is_empty() { (alert(html! { p { strong { "Nothing was saved. Mend this first:" } } (faults.list(draft)) })) }
            @else { (alert_of(refusal.as_ref())) }
            div.card {
                (self.subject(schema))
                p.hint { "Fields with * must have a value. You see what changes before anything is saved." }
                (self.form(visit, draft, form))
            }
        };
        let title = match self.task {
            Task::Add => "Add a record",
            Task::Correct => "Correct a record",
            Task::Reissue => "Reissue a document",
        };
        visit.document(self.frame(title).refused(refusal.as_ref()), &content)
    }

    fn news_of_other(&self, visit: &Visit, draft: &Draft) -> Markup {
        let document = self.existing().map(|(_, document)| document);
        let changed: Vec<_> = draft.slots.iter().filter(|slot| slot.is_changed_by_other).collect();
        alert(html! {
            p { strong { "Someone else changed this document while you were editing, so nothing was saved." } }
            ul {
                @for slot in &changed { li {
                    (label(&slot.id)) " is now: "
                    @match document.and_then(|it| it.record.get(&slot.namespace, &slot.id)) { Some(value) => (show_value(visit, &slot.id, value)), None => "nothing" }
                    @if let Some(own) = &slot.overruled {
                        p { strong { "You changed this too. The form has their value; enter yours again if it is still right." } " Yours was: " (theirs(&own.in_brief())) }
                    }
                } }
                @if let Some(document) = document.filter(|_| changed.is_empty()) { li { "Its values are the same, and its status is now " (document.status.status.name()) "." } }
            }
            p { "The form now has their changes, and yours to the other fields. Check it, and review it again." }
        })
    }

    fn review_page(
        &self,
        visit: &Visit,
        schema: &DocumentType,
        draft: &Draft,
        preview: &Preview,
        refusal: Option<&Refusal>,
    ) -> Document {
        let review = self.review(preview);
        let form = html! {
            (hidden("holder", &self.holder_id))
            @for slot in &draft.slots { @for (name, value) in slot.entry.fields(&slot.name(), slot.kind()) { (hidden(&name, &value)) } }
            @if review.is_final() { (acknowledgement(FOR_GOOD)) }
            p.actions {
                button.primary name="do" value="save" { "Save" }
                button name="do" value="edit" formnovalidate { "Go back and edit" }
            }
        };
        let content = html! {
            (alert_of(refusal))
            div.card { (self.subject(schema)) (review.show(visit, draft)) (self.form(visit, draft, form)) }
        };
        visit.document(
            self.frame(if review.is_reissue {
                "Reissue this document?"
            } else {
                "Save these changes?"
            })
            .refused(refusal),
            &content,
        )
    }

    fn form(&self, visit: &Visit, draft: &Draft, content: Markup) -> Markup {
        html! {
            form method="post" action=(visit.address) enctype="multipart/form-data" {
                (visit.tokens())
                (hidden("version", self.existing().map_or("", |(_, document)| &document.tag)))
                (hidden("seen", &draft.seen()))
                (content)
            }
        }
    }

    fn subject(&self, schema: &DocumentType) -> Markup {
        html! {
            p.subject {
                (schema.name())
                @if let Some(holder) = &self.holder { small { (named(holder)) } }
                @else if !self.holder_id.is_empty() { small { "holder id " (code(&self.holder_id)) } }
            }
        }
    }

    fn frame(&self, title: &str) -> Frame {
        let words =
            if self.task == Task::Add { "Back to the holders" } else { "Back to the holder" };
        Frame::new("Holders", title).back(words, &self.way_out())
    }

    fn way_out(&self) -> String {
        address_of_holder(if self.task == Task::Add { "" } else { &self.holder_id })
    }
}
