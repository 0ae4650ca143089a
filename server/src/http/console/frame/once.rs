//! Carries a form out once, however often and wherever it arrives. Each sender is led to the same receipt.

use std::time::Duration;

use actix_web::HttpResponse;
use maud::html;
use mdoc_authority::Refusal;
use mdoc_authority::access::Claim;
use mdoc_core::ErrorCode;

use super::form::{Form, address};
use super::layout::see_other;
use super::receipt::{FAREWELL, Receipt};
use super::visit::{Frame, Visit};

/// `work` is not started for a repeat. If it is refused, the same form may be sent again.
pub async fn once(
    visit: &Visit,
    form: &Form,
    work: impl Future<Output = Result<Receipt, Refusal>> + 'static,
) -> Result<HttpResponse, Refusal> {
    let name = form.digest(&visit.address);
    // A second click makes the browser drop its first request, whose work must still end in a receipt.
    let task = actix_web::rt::spawn(carry_out(visit.clone(), name, work));
    task.await.unwrap_or_else(|_| Err(Refusal::Conflict(UNCERTAIN.into())))
}

/// For a handler that has to read before it calls [`once`].
pub async fn earlier_answer(visit: &Visit, form: &Form) -> Result<Option<HttpResponse>, Refusal> {
    let name = form.digest(&visit.address);
    let receipt = visit.sessions.receipt(&visit.session, &name).await?;
    Ok(receipt.map(|receipt| lead_to(&receipt, &name)))
}

async fn carry_out(
    visit: Visit,
    name: String,
    work: impl Future<Output = Result<Receipt, Refusal>>,
) -> Result<HttpResponse, Refusal> {
    let Visit { sessions, session, .. } = &visit;
    if let Some(earlier) = await_turn(&visit, &name).await? {
        return Ok(earlier);
    }
    let mut receipt = match work.await {
        Ok(receipt) => receipt,
        Err(refusal) if refusal.code() == ErrorCode::OutcomeUnknown => {
            Receipt::doubtful(&visit.address, UNCONFIRMED)
        }
        Err(refusal) => {
            sessions.release_form(session, &name).await;
            return Err(refusal);
        }
    };
    receipt.at = visit.clock.now();
    if receipt.ends_session {
        let mut farewell = receipt.clone();
        farewell.to.clone_from(&visit.address);
        let _ = sessions.keep_receipt(session, FAREWELL, farewell).await;
    }
    match sessions.keep_receipt(session, &name, receipt.clone()).await {
        Ok(()) => Ok(lead_to(&receipt, &name)),
        Err(_) => Ok(show_here(&visit, &receipt)),
    }
}

/// `None` once the form is ours to carry out, or else the answer that an earlier sending got.
async fn await_turn(visit: &Visit, name: &str) -> Result<Option<HttpResponse>, Refusal> {
    let Visit { sessions, session, .. } = visit;
    for _ in 0..MAX_LOOKS {
        let claim = sessions.claim_form(session, name).await?;
        if claim == Claim::Ours {
            return Ok(None);
        }
        if let Some(receipt) = sessions.receipt(session, name).await? {
            return Ok(Some(lead_to(&receipt, name)));
        }
        if claim == Claim::LongAgo {
            break;
        }
        tokio::time::sleep(BETWEEN_LOOKS).await;
    }
    let mut receipt = Receipt::doubtful(&visit.address, UNCERTAIN);
    receipt.at = visit.clock.now();
    Ok(Some(show_here(visit, &receipt)))
}

pub fn lead_to(receipt: &Receipt, name: &str) -> HttpResponse {
    see_other(&address(&receipt.to, &[("done", name)])).finish()
}

fn show_here(visit: &Visit, receipt: &Receipt) -> HttpResponse {
    let content =
        html! { (receipt.show(&visit.clock)) a.button.primary href=(receipt.to) { "Go on" } };
    visit.page(Frame::new("", "Your form"), &content)
}

const UNCERTAIN: &str =
    "This form was sent before, and is not carried out again. Look at how things stand now.";
const UNCONFIRMED: &str = "The database did not confirm this, so it may or may not have been done. Look at how things stand now before you try again.";
const BETWEEN_LOOKS: Duration = Duration::from_millis(100);
const MAX_LOOKS: usize = 300;
