//! Live consent, on the holder's side: seeing who asks, and answering.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use mdoc_core::Release;
use mdoc_core::encoding::quoted;
use mdoc_crypto::hash::sha256_hex;
use mdoc_kit::Clock;
use mdoc_service::database::DatabaseError;
use mdoc_service::lanes::Lane;
use mdoc_store::{
    AskedElement, Cancellation, ConsentStage, Grant, HolderKey, ReaderName, Store, StoreError,
    StoredToken,
};
use serde_json::json;
use tokio::time::Instant;

use super::enrolled::EnrolledDevice;
use super::receipts::{RECEIPT_SECONDS, Receipt};
use crate::database::Database;
use crate::error::Refusal;
use crate::time::later;

pub struct Consents {
    store: Arc<Store>,
    lane: Lane,
    clock: Arc<dyn Clock>,
    /// The second after the last restore, which has lost all earlier receipts.
    restored_at: i64,
}

#[derive(Default)]
pub struct OpenConsents {
    /// Those that wait for an answer, the oldest first.
    pub requests: Vec<ConsentRequest>,
    /// Those that a second reader has cancelled. Each stays until it is deleted, or for ten minutes.
    pub cancelled: Vec<Cancellation>,
    /// Send it as `after` to wait for the next change. It is empty while both lists are.
    pub cursor: String,
}

pub struct ConsentRequest {
    pub id: String,
    /// In hexadecimal: it tells a wallet which of its codes was presented.
    pub token_sha256: String,
    pub asked_at: Timestamp,
    pub reader: ReaderName,
    pub elements: Vec<AskedElement>,
    pub expires_at: Timestamp,
}

pub struct ConsentOutcome {
    pub state: ConsentState,
    /// An answer that was sent since then, and has no receipt, has had no effect.
    pub known_since: Timestamp,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum ConsentState {
    Waiting,
    /// By the device that asks.
    Answered,
    Cancelled,
    Unknown,
}

impl Consents {
    pub(crate) fn new(database: &Database, restored_at: i64, clock: &Arc<dyn Clock>) -> Self {
        Self {
            restored_at,
            store: Arc::clone(&database.store),
            lane: database.lanes.wallets.clone(),
            clock: Arc::clone(clock),
        }
    }

    /// Answers as soon as the consents are not those that `after` stands for, or when `wait` is over.
    pub async fn poll(
        self: &Arc<Self>,
        caller: EnrolledDevice,
        after: &str,
        wait: Duration,
    ) -> Result<OpenConsents, Refusal> {
        let deadline = Instant::now() + wait.min(MAX_WAIT);
        let mut watch =
            (!wait.is_zero()).then(|| self.store.watch_consents(&caller.holder)).transpose()?;
        loop {
            let caller = caller.clone();
            // A device that is revoked while it waits must learn nothing more.
            let consents = self.lane.run(self, move |this| {
                let consents = this.current(&caller.holder)?;
                caller.read(&this.store, |_| Ok(consents))
            });
            let consents = consents.await?;
            let Some(watch) = watch.as_mut().filter(|_| consents.cursor == after) else {
                return Ok(consents);
            };
            let left = consents
                .requests
                .first()
                .map(|first| first.expires_at.duration_since(self.clock.now()).unsigned_abs());
            let expiry = left.map(|left| Instant::now() + left);
            let has_changed =
                watch.changed_before(expiry.map_or(deadline, |expiry| expiry.min(deadline))).await;
            if !has_changed && expiry.is_none_or(|expiry| Instant::now() < expiry) {
                return Ok(consents);
            }
        }
    }

    /// `approval` is `None` for everything that was asked. Sent again, it gives what it gave before.
    pub fn answer(
        &self,
        caller: &EnrolledDevice,
        id: &str,
        approval: Option<&Release>,
    ) -> Result<(), Refusal> {
        if approval.is_none_or(|some| some.named_elements().next().is_some()) {
            caller.require_device_key()?;
        }
        let device = &caller.device.id;
        let this_answer = Receipt::AnsweredWith { device, request: id, approval }.id();
        for _ in 0..ATTEMPTS {
            let Some(token) = self.find(&caller.holder, id)? else {
                return match self.store.has_receipt(&Receipt::Cancelled { request: id }.id())? {
                    true => Err(cancelled()),
                    false => {
                        self.store.has_receipt(&this_answer)?.then_some(()).ok_or_else(no_request)
                    }
                };
            };
            let ConsentStage::Asked(question) = &token.grant.stage else {
                self.store.replace_token(&token, None)?;
                return Err(cancelled());
            };
            if token.grant.approved.is_some() {
                let conflict =
                    || Refusal::Conflict("this request has been answered already".into());
                return self.store.has_receipt(&this_answer)?.then_some(()).ok_or_else(conflict);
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
                Grant { approved: Some(approval.cloned().unwrap_or(asked)), ..token.grant.clone() };
            grant.devices.push(caller.device.id.clone());
            let now = self.clock.now();
            let new = Some((&grant, token.expires_at().max(later(now, SECONDS_TO_FETCH))));
            let receipts = [Receipt::Answered { device, request: id }.id(), this_answer.clone()];
            if self.store.replace_token_with_receipts(&token, new, &receipts, Receipt::end(now))? {
                return self.withdraw_unless_enrolled(caller, id);
            }
        }
        Err(StoreError::from(DatabaseError::Contended).into())
    }

    /// For a device that does not know whether its answer arrived.
    pub fn outcome(&self, caller: &EnrolledDevice, id: &str) -> Result<ConsentOutcome, Refusal> {
        // The row goes first: once it no longer waits, its receipts are there.
        let is_waiting = self.find(&caller.holder, id)?.is_some_and(|token| {
            matches!(token.grant.stage, ConsentStage::Asked(_)) && token.grant.approved.is_none()
        });
        let has = |receipt: Receipt| self.store.has_receipt(&receipt.id());
        let state = if has(Receipt::Cancelled { request: id })? {
            ConsentState::Cancelled
        } else if has(Receipt::Answered { device: &caller.device.id, request: id })? {
            ConsentState::Answered
        } else if is_waiting {
            ConsentState::Waiting
        } else {
            ConsentState::Unknown
        };
        let restored_at = later(Timestamp::UNIX_EPOCH, self.restored_at);
        let known_since = later(self.clock.now(), -RECEIPT_SECONDS).max(restored_at);
        Ok(ConsentOutcome { state, known_since })
    }

    /// Forgets a cancellation that the holder has seen, or withdraws a token that is still under way.
    pub fn dismiss(&self, caller: &EnrolledDevice, id: &str) -> Result<(), Refusal> {
        for _ in 0..ATTEMPTS {
            let token = self.find(&caller.holder, id)?.ok_or_else(no_request)?;
            if self.store.replace_token(&token, None)? {
                return Ok(());
            }
        }
        Err(StoreError::from(DatabaseError::Contended).into())
    }

    /// A revocation of this device that came just before its answer was stored has not seen that answer.
    fn withdraw_unless_enrolled(&self, caller: &EnrolledDevice, id: &str) -> Result<(), Refusal> {
        let Err(refusal) = caller.read(&self.store, |_| Ok(())) else { return Ok(()) };
        drop(self.dismiss(caller, id));
        match refusal {
            // The reader may have the data by now, so we cannot say that nothing was done.
            Refusal::Store(_) => Err(StoreError::from(DatabaseError::OutcomeUnknown).into()),
            revoked => Err(revoked),
        }
    }

    fn current(&self, holder: &HolderKey) -> Result<OpenConsents, StoreError> {
        let mut consents = OpenConsents::default();
        for token in self.store.consents(holder, self.clock.now())? {
            let expires_at = token.expires_at();
            match token.grant.stage {
                ConsentStage::Asked(question) if token.grant.approved.is_none() => {
                    consents.requests.push(ConsentRequest {
                        id: question.id,
                        token_sha256: question.token_sha256,
                        asked_at: question.asked_at,
                        reader: question.reader,
                        elements: question.elements,
                        expires_at,
                    })
                }
                ConsentStage::Cancelled(notice) => consents.cancelled.push(notice),
                _ => {}
            }
        }
        let waiting: Vec<&String> = consents.requests.iter().map(|request| &request.id).collect();
        let cancelled: Vec<&String> = consents.cancelled.iter().map(|notice| &notice.id).collect();
        if !(waiting.is_empty() && cancelled.is_empty()) {
            consents.cursor = sha256_hex(json!([waiting, cancelled]).to_string().as_bytes());
        }
        Ok(consents)
    }

    fn find(&self, holder: &HolderKey, wanted: &str) -> Result<Option<StoredToken>, StoreError> {
        let has_id = |token: &StoredToken| match &token.grant.stage {
            ConsentStage::Asked(question) => question.id == wanted,
            ConsentStage::Cancelled(notice) => notice.id == wanted,
            ConsentStage::Given | ConsentStage::ToAsk => false,
        };
        Ok(self.store.consents(holder, self.clock.now())?.into_iter().find(has_id))
    }
}

fn no_request() -> Refusal {
    Refusal::NotFound("there is no such request; it may have expired".into())
}

fn cancelled() -> Refusal {
    let cause = "a second reader presented the code, so it is cancelled and nothing was shared";
    Refusal::Gone(cause.into())
}

const MAX_WAIT: Duration = Duration::from_secs(60);
const SECONDS_TO_FETCH: i64 = 30;
const ATTEMPTS: usize = 3;
