//! Finding a holder, and acting on their documents and devices.

use actix_web::HttpRequest;
use maud::{Markup, html};
use mdoc_core::Value;
use mdoc_core::encoding::base64;
use mdoc_core::qr::QrCode;

use super::layout::{self, Page, code, confirmed, post, see_other, table, text, time};
use super::session::{Form, Session};
use crate::app::App;
use crate::routes::admin::holder_id;
use crate::routes::body::Body;
use crate::rules::audit::Action;
use crate::rules::devices::{self, EnrollmentCode, EnrollmentOrder};
use crate::rules::{Refusal, register};
use crate::store::{Device, Document, HolderId, Scope, Status};

pub async fn page(session: Session, request: HttpRequest) -> Page {
    let query = Form::parse(request.query_string().as_bytes());
    let (id, action) = (query.get("id").to_owned(), session.action("holder.read"));
    let found = session
        .run(&[Scope::Read], move |app| {
            HolderId::new(&id).map_or(Ok(None), |id| read(app, action, id))
        })
        .await?;
    let content = html! {
        form.search role="search" {
            label { "Holder id" input name="id" value=(query.get("id")) required autofocus[found.is_none()] autocomplete="off" spellcheck="false"; }
            button.primary { "Find" }
        }
        @match (&found, query.get("id")) {
            (Some(holder), _) => (show(&session, holder)),
            (None, "") if !query.get("erased").is_empty() => p.notice role="status" { "The holder is erased." },
            (None, "") => p.soft { "Give the whole id. Names are encrypted, and cannot be searched." },
            (None, _) => p.alert role="alert" { "There is no holder with this id." },
        }
    };
    layout::page(&session, "Holders", &content)
}

pub async fn act(session: Session, body: Body) -> Page {
    let form = session.form(body).await?;
    let (id, deed) =
        (holder_id(form.get("id")).map_err(|refusal| session.refuse(refusal))?, Deed::read(&form));
    let (deed, holder) = (
        deed.ok_or_else(|| session.refuse(Refusal::Malformed("the form names no action".into())))?,
        id.clone(),
    );
    let (scope, action) = deed.describe(&session);
    let (action, is_erasure) =
        (Action { holder: Some(id.clone()), ..action }, matches!(deed, Deed::Erase));
    let invitation = session
        .run(&[scope], move |app| {
            action.carry_out(&app.store, app.clock.now(), || deed.carry_out(app, &holder))
        })
        .await?;
    let back = format!(
        "{PATH}?id={}",
        url::form_urlencoded::byte_serialize(id.as_str().as_bytes()).collect::<String>()
    );
    match invitation {
        Some(invitation) => {
            layout::page(&session, "Enrol a device", &show_invitation(&invitation, &back))
        }
        None if is_erasure => Ok(see_other(&format!("{PATH}?erased=1")).finish()),
        None => Ok(see_other(&back).finish()),
    }
}

struct Holder {
    id: HolderId,
    documents: Vec<(String, String, Document)>,
    devices: Vec<Device>,
    has_retrieval: bool,
}

enum Deed {
    SetStatus(String, Status),
    Enroll,
    RevokeDevice(String),
    Erase,
}

impl Deed {
    fn read(form: &Form) -> Option<Self> {
        Some(match form.get("do") {
            "enroll" => Self::Enroll,
            "revoke-device" => Self::RevokeDevice(form.get("device").into()),
            "erase" => Self::Erase,
            other => Self::SetStatus(
                form.get("doctype").into(),
                Status::ALL.into_iter().find(|status| status.name() == other)?,
            ),
        })
    }

    fn describe(&self, session: &Session) -> (Scope, Action) {
        match self {
            Self::SetStatus(doc_type, status) => (
                Scope::Status,
                session
                    .action("document.status")
                    .about("doctype", doc_type)
                    .about("status", status.name()),
            ),
            Self::Enroll => (Scope::Devices, session.action("device.invite")),
            Self::RevokeDevice(_) => (Scope::Status, session.action("device.revoke")),
            Self::Erase => (Scope::Erase, session.action("holder.erase")),
        }
    }

    fn carry_out(&self, app: &App, holder: &HolderId) -> Result<Option<EnrollmentCode>, Refusal> {
        match self {
            Self::SetStatus(doc_type, status) => {
                register::set_status(app, holder, doc_type, *status).map(|()| None)
            }
            Self::Enroll => devices::invite(app, holder, &EnrollmentOrder::default()).map(Some),
            Self::RevokeDevice(id) => devices::revoke(app, holder.into(), id).map(|()| None),
            Self::Erase => register::erase_holder(app, holder).map(|()| None),
        }
    }
}

fn read(app: &App, action: Action, id: HolderId) -> Result<Option<Holder>, Refusal> {
    let read = || {
        app.store.read_holder(&id, |rows| {
            let mut documents = Vec::new();
            for (doc_type, _) in rows.statuses()? {
                let name = app
                    .catalog
                    .get(&doc_type)
                    .map_or(doc_type.as_str(), |schema| schema.name())
                    .to_owned();
                documents
                    .extend(rows.document(&doc_type)?.map(|document| (name, doc_type, document)));
            }
            Ok(Holder {
                id: id.clone(),
                documents,
                devices: rows.devices()?,
                has_retrieval: rows.switches().is_on(),
            })
        })
    };
    Ok(Action { holder: Some(id.clone()), ..action }.carry_out(
        &app.store,
        app.clock.now(),
        read,
    )?)
}

fn show(session: &Session, holder: &Holder) -> Markup {
    let form = |scope, more: (&str, &str), content: Markup| html! { @if session.key.may(scope) { (post(session, PATH, &[("id", holder.id.as_str()), more], &content)) } };
    let device = |device: &Device| {
        let revoke = confirmed(
            "Revoke this device",
            "Its codes and its signed copies end with it.",
            "revoke-device",
        );
        [
            text(device.name.as_deref().unwrap_or("Unnamed")),
            text(device.enrolled_on),
            code(&device.id),
            form(Scope::Status, ("device", &device.id), revoke),
        ]
    };
    html! {
        h2.subject { (holder.id.as_str()) @if !holder.has_retrieval { " " span.badge.warn { "Server retrieval is off" } } }
        @for (name, doc_type, document) in &holder.documents {
            section.card {
                h3 { (name) " " span class={ "badge " (tone(document.status)) } { (document.status.name()) } }
                (elements(document))
                (form(Scope::Status, ("doctype", doc_type), status_buttons(document.status)))
            }
        }
        section.card {
            h3 { "Devices" }
            (table(["Name", "Enrolled", "Id", ""], holder.devices.iter().map(device), "No device is enrolled."))
            (form(Scope::Devices, ("", ""), html! { button name="do" value="enroll" { "Enrol a device" } }))
        }
        (form(Scope::Erase, ("", ""), confirmed("Erase this holder", "Every document, device and token goes, and signed copies are revoked. This cannot be undone.", "erase")))
    }
}

fn status_buttons(status: Status) -> Markup {
    html! {
        @if status == Status::Active { button name="do" value="suspended" title="Signed copies are revoked for good" { "Suspend" } }
        @if status == Status::Suspended { button.primary name="do" value="active" { "Resume" } }
        @if status != Status::Revoked { (confirmed("Revoke this document", "Revocation is final. Only a reissue brings a document back.", "revoked")) }
    }
}

fn elements(document: &Document) -> Markup {
    html! {
        @for (namespace, elements) in document.record.namespaces() {
            p.soft { code { (namespace) } }
            dl.elements { @for (id, value) in elements { div { dt { (id) } dd { (show_value(id, value)) } } } }
        }
    }
}

fn show_value(id: &str, value: &Value) -> Markup {
    html! {
        @match value {
            Value::Bytes(jpeg) if jpeg.starts_with(&[0xFF, 0xD8]) => img alt=(id) src={ "data:image/jpeg;base64," (base64(jpeg)) };,
            Value::Bytes(bytes) => span.soft { (bytes.len()) " bytes" },
            Value::Array(items) => ul { @for item in items { li { (show_value(id, item)) } } },
            Value::Map(members) => @for (name, member) in members { span.member { span.soft { (name) } " " (show_value(name, member)) } },
            Value::Text(words) => (words),
            other => (serde_json::json!(other).to_string().trim_matches('"')),
        }
    }
}

fn show_invitation(invitation: &EnrollmentCode, back: &str) -> Markup {
    let picture = QrCode::new(&invitation.code).and_then(|qr| qr.to_png()).unwrap_or_default();
    html! {
        section.card {
            p { "Let the holder scan this with their wallet. It is good for one device, until " (time(invitation.expires_at)) "." }
            img.qr alt="The enrolment code" src={ "data:image/png;base64," (base64(picture)) };
            p { (code(&invitation.code)) }
            p.warn { "Whoever uses it can release this holder's data from then on." }
            a href=(back) { "Back to the holder" }
        }
    }
}

fn tone(status: Status) -> &'static str {
    match status {
        Status::Active => "good",
        Status::Suspended => "warn",
        Status::Revoked => "bad",
    }
}

const PATH: &str = "/console/holders";
