//! Asking for a deed, and carrying it out.

use actix_web::web::Path;
use mdoc_authority::openid4vci::{OfferOrder, WalletOffers};
use mdoc_authority::register::Register;
use mdoc_authority::wallets::{Accounts, Copies, EnrollmentOrder, WalletDevices};
use mdoc_authority::{
    DocumentRef, DocumentStatus, LocalClock, Precondition, Refusal, Status, Until,
};

use super::deeds::Deed;
use super::describe::describe;
use super::links::address_of_holder;
use crate::http::body::Body;
use crate::http::console::frame::confirmation::check_acknowledged;
use crate::http::console::frame::form::Form;
use crate::http::console::frame::once::once;
use crate::http::console::frame::page_error::{Page, no_such_page};
use crate::http::console::frame::receipt::{Receipt, Secret};
use crate::http::console::frame::visit::{Frame, Visit};
use crate::http::subject::Shared;

type Subjects = (
    Shared<Register>,
    Shared<WalletDevices>,
    Shared<Copies>,
    Shared<WalletOffers>,
    Shared<Accounts>,
);

pub async fn deed(subjects: Subjects, name: Path<String>, visit: Visit, body: Body) -> Page {
    let Ok(deed) = serde_json::from_value::<Deed>(name.as_str().into()) else {
        return Ok(no_such_page().await);
    };
    let sent = visit.enter(deed.operation(), body).await?;
    let mut refusal = None;
    if let Some(form) = &sent {
        match once(&visit, form, perform(deed, subjects.clone(), visit.clone(), form.clone())).await
        {
            Ok(done) => return Ok(done),
            Err(cause) => refusal = Some(cause),
        }
    }
    let id = visit.query.get("id").to_owned();
    let back = address_of_holder(&id);
    let holder = visit.call(&subjects.0, move |register, principal| {
        register.summary(principal, &id)?.ok_or_else(|| {
            Refusal::NotFound("there is no such holder; they may have been erased".into())
        })
    });
    let confirmation = describe(deed, &visit, &holder.await?, sent.as_ref());
    let confirmation =
        confirmation.map_err(|cause| visit.refuse_towards(cause, ("Back to the holder", &back)))?;
    Ok(confirmation.show(
        &visit,
        Frame::new("Holders", "").back("Back to the holder", &back),
        refusal.as_ref(),
    ))
}

async fn perform(
    deed: Deed,
    subjects: Subjects,
    visit: Visit,
    form: Form,
) -> Result<Receipt, Refusal> {
    let (register, devices, copies, offers, accounts) = subjects;
    if deed.is_final() {
        check_acknowledged(&form)?;
    }
    let principal = visit.principal();
    let id = visit.query.get("id").to_owned();
    let item = visit.query.get("item").to_owned();
    let version = form.get("version").to_owned();
    // A form acts on the document that its page showed, and not on what has become of it since.
    let document = DocumentRef {
        precondition: Precondition::as_seen(&version),
        ..DocumentRef::new(&id, visit.query.get("doctype"))
    };
    let ttl_seconds = form.get("seconds").parse().ok();
    let to = address_of_holder(&id);
    Ok(match deed {
        Deed::Suspend | Deed::Resume | Deed::Revoke => {
            let (status, words) = new_status(deed, &form, &visit.clock)?;
            let changed = register
                .call_urgently(move |it| it.set_status(&principal, &document, status))
                .await?;
            Receipt::done(to, words).with_warnings(changed.value)
        }
        Deed::RevokeCopies => {
            copies.call_urgently(move |it| it.revoke(&principal, &document, Some(&item))).await?;
            Receipt::done(to, "The copies were revoked.")
        }
        Deed::EraseDocument => {
            let erased =
                register.call_urgently(move |it| it.erase_document(&principal, &document)).await?;
            let receipt = match erased.is_holder_left {
                true => Receipt::done(to, "The document was erased."),
                false => Receipt::done(
                    "/console/holders",
                    "The document was erased, and the holder with it.",
                ),
            };
            receipt.with_warnings(erased.warning)
        }
        Deed::Offer => {
            let offer = offers
                .make(&principal, &document, &OfferOrder { has_tx_code: true, ttl_seconds })
                .await?;
            let secret = Secret::Code {
                id: offer.id,
                content: offer.link,
                tx_code: offer.tx_code,
                until: offer.expires_at,
            };
            Receipt::done(to, "The offer was made.").with_secret(Some(secret))
        }
        Deed::Enrol => {
            let order = EnrollmentOrder { ttl_seconds, ..EnrollmentOrder::default() };
            let made = devices.call(move |it| it.invite(&principal, &id, &order)).await?;
            let secret = Secret::Code {
                id: made.id,
                content: made.code,
                tx_code: None,
                until: made.expires_at,
            };
            Receipt::done(to, "The enrolment code was made.").with_secret(Some(secret))
        }
        Deed::CutOff => {
            let warning =
                devices.call_urgently(move |it| it.revoke(&principal, &id, &item)).await?;
            Receipt::done(to, "The wallet was cut off.").with_warnings(warning)
        }
        Deed::CancelCode => {
            devices.call_urgently(move |it| it.cancel_codes(&principal, &id, Some(&item))).await?;
            Receipt::done(to, "The code was cancelled.")
        }
        Deed::RetrievalOff => {
            accounts.call_urgently(move |it| it.switch_retrieval(&principal, &id, false)).await?;
            Receipt::done(to, "Server retrieval was turned off.")
        }
        Deed::RetrievalOn => {
            accounts.call_urgently(move |it| it.switch_retrieval(&principal, &id, true)).await?;
            Receipt::done(to, "The authority's block on server retrieval was lifted.")
        }
        Deed::Erase => {
            let erased = register
                .call_urgently(move |it| it.erase_holder(&principal, &id, Some(&version)))
                .await?;
            Receipt::done("/console/holders", "The holder was erased.")
                .with_warnings(erased.warning)
        }
    })
}

fn new_status(
    deed: Deed,
    form: &Form,
    clock: &LocalClock,
) -> Result<(DocumentStatus, &'static str), Refusal> {
    let reason = || {
        form.filled("reason")
            .map(Into::into)
            .ok_or_else(|| Refusal::BadValue("give a reason".into()))
    };
    Ok(match deed {
        Deed::Suspend => {
            let last_day = form
                .filled("until")
                .map(|day| day.parse().ok().filter(|day| clock.today() <= *day));
            let bad_day =
                || Refusal::BadValue("the last day must be a date that is not in the past".into());
            // An end with a time of day stays as it is, unless its day was changed.
            let exact_end = form.get("exact_end").parse().ok();
            let until = last_day.map(|day| day.ok_or_else(bad_day)).transpose()?.map(|day| {
                exact_end
                    .filter(|end| clock.local(*end).date() == day)
                    .map_or(Until::LastDay(day), Until::Time)
            });
            let status =
                DocumentStatus { reason: Some(reason()?), until, ..Status::Suspended.into() };
            (status, "The document was suspended.")
        }
        Deed::Revoke => (
            DocumentStatus { reason: Some(reason()?), ..Status::Revoked.into() },
            "The document was revoked.",
        ),
        _ => (Status::Active.into(), "The suspension was lifted."),
    })
}
