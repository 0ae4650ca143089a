//! Finding a holder, and acting on their documents and devices.

use actix_web::HttpRequest;
use maud::{Markup, html};
use mdoc_authority::access::{Operation, Session};
use mdoc_authority::register::{HolderSummary, NamedDocument, Register};
use mdoc_authority::wallets::{EnrollmentCode, EnrollmentOrder, WalletDevices};
use mdoc_authority::{
    Device, DocumentRef, HolderId, Precondition, Refusal, Status, Tags, holder_id,
};
use mdoc_core::encoding::base64;
use mdoc_core::qr::QrCode;
use mdoc_core::{Record, Value};

use super::form::Form;
use super::layout::{self, code, confirmed, post, see_other, table, text, time};
use super::page_error::Page;
use super::session::SignedIn;
use crate::http::body::Body;
use crate::http::subject::Shared;

pub async fn page(register: Shared<Register>, session: SignedIn, request: HttpRequest) -> Page {
    let query = Form::parse(request.query_string().as_bytes());
    session.require_for(Operation::READ_HOLDER, Some(query.get("id"))).await?;
    let found = match HolderId::new(query.get("id")) {
        Some(id) => {
            session
                .call(&register, move |register, principal| {
                    register.summary(principal, id.as_str())
                })
                .await?
        }
        None => None,
    };
    let content = html! {
        form.search role="search" {
            label { "Holder id" input name="id" value=(query.get("id")) required autofocus[found.is_none()] autocomplete="off" spellcheck="false"; }
            button.primary { "Find" }
        }
        @match (&found, query.get("id")) {
            (Some(holder), _) => (show(&session, holder)),
            (None, "") if !query.get("erased").is_empty() => p.notice role="status" { "The holder is erased." },
            (None, "") => p.soft { "Give the whole id. The admin API's search finds it by a document's number, or by name and birth date." },
            (None, _) => p.alert role="alert" { "There is no holder with this id." },
        }
    };
    Ok(layout::page(&session, "Holders", &content))
}

pub async fn act(
    register: Shared<Register>,
    devices: Shared<WalletDevices>,
    session: SignedIn,
    body: Body,
) -> Page {
    let form = session.form(body).await?;
    let id =
        holder_id(form.get("id")).map_err(|refusal| session.refuse(refusal))?.as_str().to_owned();
    let back = format!(
        "{PATH}?id={}",
        url::form_urlencoded::byte_serialize(id.as_bytes()).collect::<String>()
    );
    match form.get("do") {
        "enroll" => {
            let order = EnrollmentOrder::default();
            let invitation = session
                .call(&devices, move |devices, principal| devices.invite(principal, &id, &order))
                .await?;
            return Ok(layout::page(
                &session,
                "Enrol a device",
                &show_invitation(&invitation, &back),
            ));
        }
        "erase" => {
            let shown = Some(form.get("version").to_owned()).filter(|tag| !tag.is_empty());
            session
                .call(&register, move |register, principal| {
                    register.erase_holder(principal, &id, shown.as_deref())
                })
                .await?;
            return Ok(see_other(&format!("{PATH}?erased=1")).finish());
        }
        "revoke-device" => {
            let device = form.get("device").to_owned();
            session
                .call_urgently(&devices, move |devices, principal| {
                    devices.revoke(principal, &id, &device)
                })
                .await?;
        }
        other => {
            let status = Status::ALL.into_iter().find(|status| status.name() == other);
            let status = status.ok_or_else(|| {
                session.refuse(Refusal::Malformed("the form names no action".into()))
            })?;
            let document = DocumentRef {
                precondition: as_shown(&form),
                ..DocumentRef::new(&id, form.get("doctype"))
            };
            let changed = session
                .call_urgently(&register, move |register, principal| {
                    register.set_status(principal, &document, status.into())
                })
                .await?;
            if let Some(warning) = changed.value {
                let notice = html! {
                    p.notice role="alert" { "The status is changed, but " (warning) "." }
                    p { a href=(back) { "Back to the holder" } }
                };
                return Ok(layout::page(&session, "Some copies are not revoked", &notice));
            }
        }
    }
    Ok(see_other(&back).finish())
}

/// A button acts on the document that its page showed, and not on one that has replaced it since.
fn as_shown(form: &Form) -> Precondition {
    let tag = Some(form.get("version")).filter(|tag| !tag.is_empty());
    Precondition { must_match: tag.map(|tag| Tags::Listed(vec![tag.into()])), must_not_match: None }
}

fn show(session: &Session, holder: &HolderSummary) -> Markup {
    let form = |operation, more: &[(&str, &str)], content: Markup| {
        let fields = [&[("id", holder.id.as_str())], more].concat();
        html! { @if session.principal.may(operation) { (post(session, PATH, &fields, &content)) } }
    };
    let device = |device: &Device| {
        let revoke = confirmed(
            "Revoke this device",
            "Its codes and its signed copies end with it.",
            "revoke-device",
        );
        [
            text(device.name.as_deref().unwrap_or("Unnamed")),
            text(if device.is_enrolled() { "Enrolled" } else { "Wallet (OpenID4VCI)" }),
            text(device.enrolled_on),
            code(&device.id),
            form(Operation::REVOKE_DEVICE, &[("device", &device.id)], revoke),
        ]
    };
    html! {
        h2.subject { (holder.id.as_str()) @if !holder.retrieval.is_on() { " " span.badge.warn { "Server retrieval is off" } } }
        @for NamedDocument { name, doc_type, record, status, tag, .. } in &holder.documents {
            section.card {
                h3 { (name) " " span class={ "badge " (status_class(status.status)) } { (status.status.name()) } }
                @if let Some(reason) = &status.reason { p { "Reason: " (reason) } }
                @if let Some(until) = status.until { p { "Suspended until " (String::from(until)) } }
                (elements(record))
                (form(Operation::SET_STATUS, &[("doctype", doc_type), ("version", tag)], status_buttons(status.status)))
            }
        }
        section.card {
            h3 { "Devices" }
            (table(["Name", "Kind", "Since", "Id", ""], holder.devices.iter().map(device), "No device is enrolled."))
            (form(Operation::INVITE_DEVICE, &[], html! { button name="do" value="enroll" { "Enrol a device" } }))
        }
        (form(Operation::ERASE_HOLDER, &[("version", &holder.tag())], confirmed("Erase this holder", "Every document, device and token goes, and signed copies are revoked. This cannot be undone.", "erase")))
    }
}

fn status_buttons(status: Status) -> Markup {
    html! {
        @if status == Status::Active { button name="do" value="suspended" title="Signed copies are revoked for good" { "Suspend" } }
        @if status == Status::Suspended { button.primary name="do" value="active" { "Resume" } }
        @if status != Status::Revoked { (confirmed("Revoke this document", "Revocation is final. Only a reissue brings a document back.", "revoked")) }
    }
}

fn elements(record: &Record) -> Markup {
    html! {
        @for (namespace, elements) in record.namespaces() {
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

fn status_class(status: Status) -> &'static str {
    match status {
        Status::Active => "good",
        Status::Suspended => "warn",
        Status::Revoked => "bad",
    }
}

const PATH: &str = "/console/holders";
