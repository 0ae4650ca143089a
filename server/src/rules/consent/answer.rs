//! Live consent, on the holder's side: seeing who asks, and answering.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use mdoc_core::Release;
use mdoc_core::encoding::quoted;
use mdoc_crypto::hash::sha256_hex;
use serde::Serialize;
use tokio::time::Instant;
use utoipa::ToSchema;

use crate::app::App;
use crate::rules::devices::Enrolled;
use crate::rules::{Refusal, later};
use crate::store::{
    AskedElement, Cancellation, Grant, Held, HolderKey, ReaderName, Stage, StoreError,
};

#[derive(Default, Serialize, ToSchema)]
pub struct Consents {
    /// Those that wait for an answer, the oldest first.
    requests: Vec<ConsentRequest>,
    /// Those that a second reader has cancelled. Each stays until it is deleted, or for ten minutes.
    cancelled: Vec<Cancellation>,
    /// Send it as `after` to wait for the next change. It is empty while both lists are.
    cursor: String,
}

#[derive(Serialize, ToSchema)]
pub struct ConsentRequest {
    id: String,
    /// In hexadecimal: it tells a wallet which of its codes was presented.
    token_sha256: String,
    #[schema(value_type = String, format = DateTime)]
    asked_at: Timestamp,
    reader: ReaderName,
    elements: Vec<AskedElement>,
    #[schema(value_type = String, format = DateTime)]
    expires_at: Timestamp,
}

/// Answers as soon as the consents are not those that `after` stands for, or when `wait` is over.
pub async fn poll(
    app: &Arc<App>,
    caller: Enrolled,
    after: &str,
    wait: Duration,
) -> Result<Consents, Refusal> {
    let deadline = Instant::now() + wait.min(MAX_WAIT);
    let mut watch = (!wait.is_zero()).then(|| app.store.watch(&caller.holder)).transpose()?;
    loop {
        let caller = caller.clone();
        // A device that is revoked while it waits must learn nothing more.
        let consents = app.blocking(move |app| {
            let consents = current(app, &caller.holder)?;
            caller.read(app, |_| Ok(consents))
        });
        let consents = consents.await?;
        let Some(watch) = watch.as_mut().filter(|_| consents.cursor == after) else {
            return Ok(consents);
        };
        let left = consents
            .requests
            .first()
            .map(|first| first.expires_at.duration_since(app.clock.now()).unsigned_abs());
        let expiry = left.map(|left| Instant::now() + left);
        let has_changed =
            watch.changed_before(expiry.map_or(deadline, |expiry| expiry.min(deadline))).await;
        if !has_changed && expiry.is_none_or(|expiry| Instant::now() < expiry) {
            return Ok(consents);
        }
    }
}

/// `approval` is `None` for everything that was asked.
pub fn answer(
    app: &App,
    caller: &Enrolled,
    id: &str,
    approval: Option<&Release>,
) -> Result<(), Refusal> {
    for _ in 0..ATTEMPTS {
        let held = find(app, &caller.holder, id)?;
        let Stage::Asked(question) = &held.grant.stage else {
            app.store.rewrite(&held, None)?;
            return Err(Refusal::Gone(
                "a second reader presented the code, so it is cancelled and nothing was shared"
                    .into(),
            ));
        };
        if held.grant.approved.is_some() {
            return Err(Refusal::Conflict("this request has been answered already".into()));
        }
        let asked = question.everything_asked();
        let mut named = approval.iter().flat_map(|approval| approval.named_elements());
        if let Some((_, _, id)) =
            named.find(|(doc_type, namespace, id)| !asked.covers(doc_type, namespace, id))
        {
            return Err(Refusal::BadValue(format!(
                "{} was not asked for, so it cannot be approved",
                quoted(id)
            )));
        }
        let mut grant =
            Grant { approved: Some(approval.cloned().unwrap_or(asked)), ..held.grant.clone() };
        grant.devices.push(caller.device.id.clone());
        let end = held.expires_at().max(later(app.clock.now(), TIME_TO_FETCH));
        if app.store.rewrite(&held, Some((&grant, end)))? {
            // A revocation of this device that came just before the rewriting has not seen its approval.
            return caller.read(app, |_| Ok(())).inspect_err(|_| drop(dismiss(app, caller, id)));
        }
    }
    Err(StoreError::Contended.into())
}

/// Forgets a cancellation that the holder has seen, or withdraws a token that is still under way.
pub fn dismiss(app: &App, caller: &Enrolled, id: &str) -> Result<(), Refusal> {
    for _ in 0..ATTEMPTS {
        if app.store.rewrite(&find(app, &caller.holder, id)?, None)? {
            return Ok(());
        }
    }
    Err(StoreError::Contended.into())
}

fn current(app: &App, holder: &HolderKey) -> Result<Consents, StoreError> {
    let mut consents = Consents::default();
    for held in app.store.consents(holder, app.clock.now())? {
        let expires_at = held.expires_at();
        match held.grant.stage {
            Stage::Asked(question) if held.grant.approved.is_none() => {
                consents.requests.push(ConsentRequest {
                    id: question.id,
                    token_sha256: question.token_sha256,
                    asked_at: question.asked_at,
                    reader: question.reader,
                    elements: question.elements,
                    expires_at,
                })
            }
            Stage::Cancelled(notice) => consents.cancelled.push(notice),
            _ => {}
        }
    }
    let waiting: Vec<&String> = consents.requests.iter().map(|request| &request.id).collect();
    let cancelled: Vec<&String> = consents.cancelled.iter().map(|notice| &notice.id).collect();
    if !(waiting.is_empty() && cancelled.is_empty()) {
        consents.cursor = sha256_hex(format!("{waiting:?}{cancelled:?}").as_bytes());
    }
    Ok(consents)
}

fn find(app: &App, holder: &HolderKey, wanted: &str) -> Result<Held, Refusal> {
    let has_id = |held: &Held| match &held.grant.stage {
        Stage::Asked(question) => question.id == wanted,
        Stage::Cancelled(notice) => notice.id == wanted,
        Stage::Given | Stage::ToAsk => false,
    };
    let found = app.store.consents(holder, app.clock.now())?.into_iter().find(has_id);
    found.ok_or_else(|| Refusal::NotFound("there is no such request; it may have expired".into()))
}

const MAX_WAIT: Duration = Duration::from_secs(60);
const TIME_TO_FETCH: i64 = 30;
const ATTEMPTS: usize = 3;
