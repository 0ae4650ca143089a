//! Live consent, on the reader's side: the first request is put to the holder, and any other
//! request cancels the token, since its code may have been photographed.

use std::sync::Arc;
use std::time::Duration;

use mdoc_core::{Permission, Release, Role};
use mdoc_crypto::hash::sha256_hex;
use mdoc_crypto::random_bytes;
use mdoc_kit::Clock;
use mdoc_store::{
    AskedElement, Cancellation, ConsentStage, Grant, HolderKey, Question, ReaderName, Store,
    StoredToken, TokenSecret, UnspentToken, Watch,
};
use tokio::time::Instant;

use super::request::{ConsentWait, ReaderRequest};
use super::types::RetrievableTypes;
use crate::database::Database;
use crate::error::Refusal;
use crate::time::later;
use crate::wallets::{Receipt, Webhook};

pub(crate) struct LiveConsent {
    pub database: Database,
    pub types: Arc<RetrievableTypes>,
    pub webhook: Option<Arc<Webhook>>,
    pub clock: Arc<dyn Clock>,
    /// How long a holder has to answer.
    pub seconds: u32,
}

/// What one request keeps between its looks at a token.
pub(super) struct Waiting {
    started: Instant,
    watch: Option<Watch>,
}

pub(super) enum Next {
    /// The token's row has changed, or may have.
    LookAgain,
    Unanswered,
}

impl Waiting {
    pub fn start() -> Self {
        Self { started: Instant::now(), watch: None }
    }
}

impl LiveConsent {
    /// Whether the token needs no answer, or its holder has answered this very request.
    pub(super) fn is_given(&self, token: &UnspentToken, request: &ReaderRequest) -> bool {
        match &token.grant.stage {
            ConsentStage::Given => true,
            ConsentStage::Asked(question) => {
                token.grant.approved.is_some() && question.pin == self.pin(request)
            }
            ConsentStage::ToAsk | ConsentStage::Cancelled(_) => false,
        }
    }

    /// For a token whose consent is not given: asks the holder, cancels the token, or waits.
    pub(super) async fn advance(
        &self,
        token: UnspentToken,
        request: &ReaderRequest<'_>,
        permission: &Permission,
        waiting: &mut Waiting,
    ) -> Result<Next, Refusal> {
        match (&token.grant.stage, token.stored()) {
            (ConsentStage::ToAsk, _) if matches!(request.wait, ConsentWait::MayNotAsk) => {
                Err(Refusal::OAuth("consent_required", "this token's holder must be asked"))
            }
            (ConsentStage::ToAsk, _) => {
                match (self.ask(token, request, permission).await?, request.wait) {
                    (true, ConsentWait::Polls(_)) => Ok(Next::Unanswered),
                    _ => Ok(Next::LookAgain),
                }
            }
            (ConsentStage::Asked(question), Some(stored)) if question.pin != self.pin(request) => {
                self.cancel(stored, question, &token.holder).await.map(|()| Next::LookAgain)
            }
            (ConsentStage::Asked(_), Some(stored)) => {
                let left = stored.expires_at().duration_since(self.clock.now()).unsigned_abs();
                let holder = token.holder.clone();
                // A waiting request must not hold a portrait.
                drop((token, stored));
                self.wait(&holder, left, request.wait, waiting).await
            }
            _ => Err(Refusal::BadToken),
        }
    }

    /// `false` if another request got there first.
    async fn ask(
        &self,
        token: UnspentToken,
        request: &ReaderRequest<'_>,
        permission: &Permission,
    ) -> Result<bool, Refusal> {
        let now = self.clock.now();
        let question = Question {
            id: hex::encode(random_bytes::<16>()?),
            token_sha256: sha256_hex(request.token.as_bytes()),
            asked_at: now,
            pin: self.pin(request),
            reader: shown_name(request),
            elements: self.asked_elements(request, permission, &token),
        };
        let grant = Grant { stage: ConsentStage::Asked(Box::new(question)), ..token.grant.clone() };
        let holder = token.holder.clone();
        let end = later(now, self.seconds.into());
        let won_race = match token.stored() {
            Some(stored) => {
                self.database
                    .on_store(
                        |lanes| &lanes.retrieval,
                        move |store| store.replace_token(&stored, Some((&grant, end))),
                    )
                    .await?
            }
            None if self
                .database
                .store
                .spend_for(token, TokenSecret::Token(request.token), &grant, end)
                .await? =>
            {
                let holder = holder.clone();
                let announce = move |store: &Store| {
                    store.wake_waiters(&holder);
                    Ok::<_, Refusal>(true)
                };
                self.database.on_store(|lanes| &lanes.retrieval, announce).await?
            }
            None => false,
        };
        if won_race {
            self.notify("consent.requested", &holder);
        }
        Ok(won_race)
    }

    /// The notice that takes the token's place keeps nothing of either reader.
    async fn cancel(
        &self,
        stored: StoredToken,
        question: &Question,
        holder: &HolderKey,
    ) -> Result<(), Refusal> {
        let stage = ConsentStage::Cancelled(Cancellation {
            id: question.id.clone(),
            token_sha256: question.token_sha256.clone(),
        });
        let notice = Grant { stage, ..Grant::of(Release::of([])) };
        let now = self.clock.now();
        let receipts = [Receipt::Cancelled { request: &question.id }.id()];
        let replace = move |store: &Store| {
            let notice = Some((&notice, later(now, NOTICE_SECONDS)));
            store.replace_token_with_receipts(&stored, notice, &receipts, Receipt::end(now))
        };
        if self.database.on_store(|lanes| &lanes.retrieval, replace).await? {
            self.notify("consent.cancelled", holder);
        }
        Ok(())
    }

    /// `left` is the time until the question expires.
    async fn wait(
        &self,
        holder: &HolderKey,
        left: Duration,
        how: ConsentWait,
        waiting: &mut Waiting,
    ) -> Result<Next, Refusal> {
        let expiry = Instant::now() + left;
        let deadline = match how {
            ConsentWait::Polls(Duration::ZERO) | ConsentWait::MayNotAsk => {
                return Ok(Next::Unanswered);
            }
            ConsentWait::Polls(wait) | ConsentWait::Holds(wait) => {
                expiry.min(waiting.started + wait)
            }
            ConsentWait::UntilAnswered => expiry,
        };
        let Some(watch) = &mut waiting.watch else {
            // The answer may have come before the watch began.
            waiting.watch = Some(self.database.store.watch_consents(holder)?);
            return Ok(Next::LookAgain);
        };
        let is_over = !watch.changed_before(deadline).await && Instant::now() < expiry;
        Ok(if is_over { Next::Unanswered } else { Next::LookAgain })
    }

    fn pin(&self, request: &ReaderRequest) -> String {
        self.database.store.pin(request.message.pinned_json().as_bytes(), &request.sender())
    }

    fn notify(&self, event: &'static str, holder: &HolderKey) {
        if let Some(webhook) = &self.webhook {
            webhook.send(event, holder);
        }
    }

    /// Unknown elements are left out, which keeps a reader's own words off the holder's screen.
    fn asked_elements(
        &self,
        reader_request: &ReaderRequest,
        permission: &Permission,
        token: &UnspentToken,
    ) -> Vec<AskedElement> {
        let mut all = Vec::new();
        // OpenID scopes fit every type that shares their namespace, of which the holder may have one.
        let has_any =
            reader_request.wanted.iter().any(|request| token.has_document(request.doc_type()));
        for request in reader_request
            .wanted
            .iter()
            .filter(|request| !has_any || token.has_document(request.doc_type()))
        {
            let Some(schema) = self.types.get(request.doc_type()) else { continue };
            let describe = |wanted: &mdoc_core::WantedElement| {
                let role = schema.element(&wanted.namespace, &wanted.id)?.role();
                let answers =
                    permission.possible_answers(&token.grant.release, schema.id(), wanted);
                Some(AskedElement {
                    doctype: schema.id().to_owned(),
                    namespace: wanted.namespace.clone(),
                    id: wanted.id.clone(),
                    retain: wanted.retain,
                    releasable: !answers.is_empty(),
                    essential: role == Some(Role::Portrait) && schema.has_portrait_rule(),
                    instead: answers.into_iter().filter(|id| *id != wanted.id).collect(),
                })
            };
            let elements: Vec<AskedElement> =
                request.elements().iter().filter_map(describe).collect();
            let is_lost = elements.iter().any(|each| each.essential && !each.releasable);
            all.extend(
                elements
                    .into_iter()
                    .map(|each| AskedElement { releasable: each.releasable && !is_lost, ..each }),
            );
        }
        all
    }
}

/// An operator's client goes first, since the data is given only to whoever proves to be it.
fn shown_name(request: &ReaderRequest) -> ReaderName {
    match request.reader.certified_name().filter(|_| !request.name.verified) {
        Some(name) => ReaderName { name: Some(name), verified: true },
        None => {
            let shorten = |name: &String| name.chars().take(MAX_NAME_CHARS).collect();
            ReaderName { name: request.name.name.as_ref().map(shorten), ..request.name }
        }
    }
}

const NOTICE_SECONDS: i64 = 600;
const MAX_NAME_CHARS: usize = 200;
