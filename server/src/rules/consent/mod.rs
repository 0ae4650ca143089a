//! Live consent, on the reader's side: the first request is put to the holder, and any other
//! request cancels the token, since its code may have been photographed.

pub mod answer;

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use mdoc_core::{DocRequest, Permission, Role};
use mdoc_crypto::hash::sha256_hex;
use mdoc_crypto::random_bytes;
use tokio::time::Instant;

use super::retrieval::retrievable;
use super::{Refusal, device_tokens, later};
use crate::app::App;
use crate::readers::Reader;
use crate::store::{
    AskedElement, Cancellation, Grant, Presented, Question, ReaderName, Secret, Stage,
};
use crate::webhook;

/// A reader's request, as far as consent goes.
pub struct Asking<'a> {
    pub token: &'a str,
    pub wanted: &'a [DocRequest],
    pub reader: &'a Reader,
    pub permission: &'a Permission,
    /// The name that the request gives, or its OpenID client has.
    pub name: ReaderName,
    /// Everything in the request. Only asked for when there is a consent to pin.
    pub content: &'a dyn Fn() -> String,
    pub patience: Patience,
}

#[derive(Clone, Copy)]
pub enum Patience {
    /// The request that raises the question returns at once; one that repeats it waits this long.
    Polls(Duration),
    UntilAnswered,
    /// OpenID's `prompt=none`.
    MayNotAsk,
}

/// Gives the token once it may be spent, and `None` while the holder has not answered.
pub async fn agreed(app: &Arc<App>, asking: Asking<'_>) -> Result<Option<Presented>, Refusal> {
    let (started, mut watch) = (Instant::now(), None);
    for _ in 0..MAX_ROUNDS {
        let now = app.clock.now();
        let presented = device_tokens::find(app, asking.token, asking.wanted, now)
            .await?
            .ok_or(Refusal::BadToken)?;
        let (question, held) = match (&presented.grant.stage, presented.held()) {
            (Stage::Given, _) => return Ok(Some(presented)),
            (Stage::Asked(question), Some(held)) => (question, held),
            (Stage::ToAsk, _) if matches!(asking.patience, Patience::MayNotAsk) => {
                return Err(Refusal::OAuth(
                    "consent_required",
                    "this token's holder must be asked",
                ));
            }
            (Stage::ToAsk, _) => {
                match (ask(app, &asking, presented, now).await?, asking.patience) {
                    (true, Patience::Polls(_)) => return Ok(None),
                    _ => continue,
                }
            }
            _ => return Err(Refusal::BadToken),
        };
        if question.pin != asking.pin(app) {
            // The notice keeps nothing of either reader.
            let stage = Stage::Cancelled(Cancellation {
                id: question.id.clone(),
                token_sha256: question.token_sha256.clone(),
            });
            let notice = Grant { stage, ..Grant::of(mdoc_core::Release::of([])) };
            let end = later(now, NOTICE_SECONDS);
            if app.blocking(move |app| app.store.rewrite(&held, Some((&notice, end)))).await? {
                webhook::send(app, "consent.cancelled", &presented.holder);
            }
            continue;
        }
        if presented.grant.approved.is_some() {
            return Ok(Some(presented));
        }

        let expiry = Instant::now() + held.expires_at().duration_since(now).unsigned_abs();
        let deadline = match asking.patience {
            Patience::Polls(Duration::ZERO) | Patience::MayNotAsk => return Ok(None),
            Patience::Polls(wait) => expiry.min(started + wait),
            Patience::UntilAnswered => expiry,
        };
        let holder = presented.holder.clone();
        drop((presented, held));
        let Some(watch) = &mut watch else {
            watch = Some(app.store.watch(&holder)?);
            continue;
        };
        if !watch.changed_before(deadline).await && Instant::now() < expiry {
            break;
        }
    }
    Ok(None)
}

/// `false` if another request got there first.
async fn ask(
    app: &Arc<App>,
    asking: &Asking<'_>,
    presented: Presented,
    now: Timestamp,
) -> Result<bool, Refusal> {
    let question = Question {
        id: hex::encode(random_bytes::<16>()?),
        token_sha256: sha256_hex(asking.token.as_bytes()),
        asked_at: now,
        pin: asking.pin(app),
        reader: asking.shown_name(),
        elements: asking.elements(app, &presented),
    };
    let grant = Grant { stage: Stage::Asked(Box::new(question)), ..presented.grant.clone() };
    let (holder, end) =
        (presented.holder.clone(), later(now, app.config.holders.consent_seconds.into()));
    let is_ours = match presented.held() {
        Some(held) => {
            app.blocking(move |app| app.store.rewrite(&held, Some((&grant, end)))).await?
        }
        None if app
            .store
            .spend_for(presented, Secret::Token(asking.token), &grant, end)
            .await? =>
        {
            let holder = holder.clone();
            app.blocking(move |app| {
                app.store.announce(&holder);
                Ok::<_, Refusal>(true)
            })
            .await?
        }
        None => false,
    };
    if is_ours {
        webhook::send(app, "consent.requested", &holder);
    }
    Ok(is_ours)
}

impl Asking<'_> {
    fn pin(&self, app: &App) -> String {
        app.store.pin((self.content)().as_bytes(), &self.reader.identity())
    }

    /// An operator's client goes first, since the data is given only to whoever proves to be it.
    fn shown_name(&self) -> ReaderName {
        match self.reader.certified_name().filter(|_| !self.name.verified) {
            Some(name) => ReaderName { name: Some(name), verified: true },
            None => {
                let shorten = |name: &String| name.chars().take(MAX_NAME_CHARS).collect();
                ReaderName { name: self.name.name.as_ref().map(shorten), ..self.name }
            }
        }
    }

    /// Unknown elements are left out, which keeps a reader's own words off the holder's screen.
    fn elements(&self, app: &App, presented: &Presented) -> Vec<AskedElement> {
        let mut all = Vec::new();
        // OpenID scopes fit every type that shares their namespace, of which the holder may have one.
        let has_any = self.wanted.iter().any(|request| presented.has_document(request.doc_type()));
        for request in self
            .wanted
            .iter()
            .filter(|request| !has_any || presented.has_document(request.doc_type()))
        {
            let Some(schema) = retrievable(app, request.doc_type()) else { continue };
            let describe = |wanted: &mdoc_core::WantedElement| {
                let role = schema.element(&wanted.namespace, &wanted.id)?.role();
                let answers =
                    self.permission.possible_answers(&presented.grant.release, schema.id(), wanted);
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

const NOTICE_SECONDS: i64 = 600;
const MAX_NAME_CHARS: usize = 200;
/// Bounds the work that a holder with many consents can cause one request.
const MAX_ROUNDS: usize = 200;
