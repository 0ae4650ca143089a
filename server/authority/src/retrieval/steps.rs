//! A retrieval, from top to bottom. The three ways in come first, and then the steps that they share:
//! check the policy, find the token, await consent, select, sign, spend.
//!
//! Signing comes before spending, so that no failure up to then costs the holder a token. The answer
//! leaves only once this request's own spending of the token is on disk.

use std::sync::Arc;
use std::time::Duration;

use mdoc_core::{Disclosure, DocRequest, Permission, ServerRequest, ServerResponse};
use mdoc_store::{CodeBinding, ConsentStage, Document, Grant, Status, TokenSecret, UnspentToken};
use prometheus_client::metrics::counter::Counter;

use super::consent::{LiveConsent, Next, Waiting};
use super::readers::{Reader, Readers};
use super::request::ReaderRequest;
use super::selection::{IdToken, SelectedDocument, Selection};
use super::token_kinds::{TokenKinds, UnspentCode};
use super::types::RetrievableTypes;
use crate::database::Database;
use crate::error::Refusal;
use crate::keys::Keys;
use crate::time::{LocalClock, later};

pub struct Retrieval {
    pub(crate) readers: Arc<Readers>,
    pub(crate) types: Arc<RetrievableTypes>,
    pub(crate) tokens: TokenKinds,
    pub(crate) consent: LiveConsent,
    pub(crate) keys: Arc<Keys>,
    pub(crate) database: Database,
    pub(crate) clock: LocalClock,
    pub(crate) issuer_url: String,
    pub(crate) documents_released: Counter,
}

/// What became of a token that was good when OpenID Connect's authorization found it.
pub(super) enum Trade {
    Code(String),
    /// It is spent, and there is no code.
    NothingReleased,
    /// Another request has spent it meanwhile.
    LostRace,
    /// Its holder has not answered yet.
    Unanswered,
}

impl Retrieval {
    /// WebAPI. `None` while the holder is being asked; a repeated request waits for that as long as `wait`.
    pub async fn by_web_api(
        &self,
        reader: &Reader,
        message: &ServerRequest,
        wait: Duration,
    ) -> Result<Option<ServerResponse>, Refusal> {
        let request = ReaderRequest::by_web_api(reader, message, wait);
        let permission = self.check_policy(reader, None, request.wanted)?;
        let token = self.find_token(&request).await?;
        let Some(token) = self.await_consent(token, &request, permission).await? else {
            return Ok(None);
        };
        let selection = self.select(&token, permission, request.wanted)?;
        let response = self.sign(selection, Selection::sign_as_web_api_response).await?;
        self.spend(token).await?;
        self.documents_released.inc_by(response.documents.len() as u64);
        Ok(Some(response))
    }

    /// The first half of OpenID Connect: the token is spent for a code, and nothing is signed yet.
    pub(super) async fn trade_for_code(
        &self,
        request: &ReaderRequest<'_>,
        binding: CodeBinding,
    ) -> Result<Trade, Refusal> {
        let permission = self.check_policy(request.reader, request.known_client, request.wanted)?;
        let token = self.find_token(request).await?;
        let Some(token) = self.await_consent(token, request, permission).await? else {
            return Ok(Trade::Unanswered);
        };
        let selection = self.select(&token, permission, request.wanted)?;
        // Anyone can name a known client, so what its policy yields is told only at the exchange.
        if selection.released.is_empty() && request.known_client.is_none() {
            // As with the WebAPI, an answer spends the token, so that a release cannot be probed.
            let won_race = self.database.store.spend(token).await?;
            return Ok(if won_race { Trade::NothingReleased } else { Trade::LostRace });
        }
        self.try_signer(selection).await?;
        self.spend_for_code(token, request.wanted, binding).await
    }

    /// The second half, once the client has proved that the code is its own. Policy and the document's
    /// status are judged again, since they may have changed since the code was issued.
    pub(super) async fn by_code(
        &self,
        reader: &Reader,
        known_client: Option<&str>,
        UnspentCode { token, binding }: UnspentCode,
        wanted: &[DocRequest],
    ) -> Result<IdToken, Refusal> {
        let selection = match self.readers.permission(reader, known_client) {
            Ok(permission) => self.select(&token, permission, wanted)?,
            // A refusal by policy spends the code too, as an empty release does.
            Err(_) => Selection::default(),
        };
        let issuer_url = self.issuer_url.clone();
        let id_token = self
            .sign(selection, move |selection| selection.sign_as_id_token(&issuer_url, &binding))
            .await?;
        self.spend(token).await?;
        let id_token = id_token.ok_or(Refusal::NothingReleased)?;
        self.documents_released.inc();
        Ok(id_token)
    }

    /// Step 1. A request that policy alone would empty is refused, so that it does not cost the holder a token.
    pub(super) fn check_policy(
        &self,
        reader: &Reader,
        known_client: Option<&str>,
        wanted: &[DocRequest],
    ) -> Result<&Permission, Refusal> {
        let permission = self.readers.permission(reader, known_client)?;
        let could_yield = |request: &DocRequest| {
            permission.allows_any_of(request, self.types.catalog.get(request.doc_type()))
        };
        if !wanted.iter().any(could_yield) {
            return Err(Refusal::Forbidden(
                "this issuer's policy does not let this reader have or retain any of these elements, \
                 or the portrait that they would go with"
                    .into(),
            ));
        }
        Ok(permission)
    }

    /// Step 2. One query reads the token, of whichever kind, and its holder's documents.
    async fn find_token(&self, request: &ReaderRequest<'_>) -> Result<UnspentToken, Refusal> {
        self.tokens.find(request.token, request.wanted).await?.ok_or(Refusal::BadToken)
    }

    /// Step 3. `None` while the holder has not answered. A token whose consent was given beforehand passes at once.
    async fn await_consent(
        &self,
        mut token: UnspentToken,
        request: &ReaderRequest<'_>,
        permission: &Permission,
    ) -> Result<Option<UnspentToken>, Refusal> {
        let mut waiting = Waiting::start();
        for _ in 0..MAX_CONSENT_ROUNDS {
            if self.consent.is_given(&token, request) {
                return Ok(Some(token));
            }
            match self.consent.advance(token, request, permission, &mut waiting).await? {
                Next::LookAgain => token = self.find_token(request).await?,
                Next::Unanswered => break,
            }
        }
        Ok(None)
    }

    /// Step 4. Of each active document: the elements that are asked for, released, approved and allowed
    /// by policy, and the key that will sign them.
    fn select(
        &self,
        token: &UnspentToken,
        permission: &Permission,
        wanted: &[DocRequest],
    ) -> Result<Selection, Refusal> {
        let at = self.clock.now();
        let local_time = self.clock.local(at);
        let mut disclosure = Disclosure::new(&token.grant.release, &local_time)
            .limited_by(permission)
            .approved(token.grant.approved.as_ref());
        let mut select_one = |request: &DocRequest| {
            let Some(schema) = self.types.get(request.doc_type()) else { return Ok(None) };
            let document = self.database.store.document_for(token, schema.id())?;
            let is_active =
                |it: &Document| it.head.state.status_at(&local_time).status == Status::Active;
            let Some(document) = document.filter(is_active) else { return Ok(None) };
            let Ok(disclosed) = disclosure.select(request, schema, &document.record) else {
                return Ok(None);
            };
            let signer = self.keys.retrieval_signer_for(schema, &document.record, at)?;
            let lifetime = self.keys.signers().jwt_lifetime;
            Ok::<_, Refusal>(Some(SelectedDocument { disclosed, signer, at, lifetime }))
        };
        let mut selection = Selection::default();
        for request in wanted {
            match select_one(request)? {
                Some(document) => selection.released.push(document),
                None => selection.withheld.push(request.doc_type().to_owned()),
            }
        }
        Ok(selection)
    }

    /// Step 5. Runs `sign_all` on an HSM's threads if any of the signers is in one.
    async fn sign<T: Send + 'static>(
        &self,
        selection: Selection,
        sign_all: impl FnOnce(Selection) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refusal> {
        match selection.signer_in_hsm() {
            Some(signer) => signer.own.run_signing(move || sign_all(selection)).await,
            None => sign_all(selection),
        }
    }

    /// In place of step 5, for a code: by the exchange, a dead HSM would have cost the holder the token.
    async fn try_signer(&self, selection: Selection) -> Result<(), Refusal> {
        let Some(signer) = selection.signer_in_hsm() else { return Ok(()) };
        Ok(signer.own.probe().await?)
    }

    /// Step 6. Of all the requests that race for one token, on any replica, this succeeds for one.
    pub(super) async fn spend(&self, token: UnspentToken) -> Result<(), Refusal> {
        self.database.store.spend(token).await?.then_some(()).ok_or(Refusal::BadToken)
    }

    /// Step 6 for a code, whose row takes the token's place in the same commit.
    async fn spend_for_code(
        &self,
        token: UnspentToken,
        wanted: &[DocRequest],
        binding: CodeBinding,
    ) -> Result<Trade, Refusal> {
        let code = self.tokens.new_code(wanted)?;
        let grant =
            Grant { code: Some(binding), stage: ConsentStage::Given, ..token.grant.clone() };
        let end = later(self.clock.now(), CODE_SECONDS);
        let won_race =
            self.database.store.spend_for(token, TokenSecret::Code(&code), &grant, end).await?;
        Ok(if won_race { Trade::Code(code) } else { Trade::LostRace })
    }
}

const CODE_SECONDS: i64 = 60;
/// Bounds the work that a holder with many consents can cause one request.
const MAX_CONSENT_ROUNDS: usize = 200;
