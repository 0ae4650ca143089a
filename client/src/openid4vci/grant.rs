//! Getting tokens, and keeping them.

use std::collections::BTreeMap;
use std::sync::Arc;

use jiff::Timestamp;
use mdoc_core::json;
use mdoc_credentials::openid4vci::PRE_AUTHORIZED;
use mdoc_credentials::openid4vci::attestation::possession;
use mdoc_crypto::Curve;
use mdoc_crypto::jws::Jws;
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use super::answers::{error_of, items, json_of, required, text};
use super::calls::{FORM, MAX_SMALL_BYTES, MAX_TRIES, post};
use super::metadata::Metadata;
use super::offer::CredentialOffer;
use super::receiver::Receiver;
use crate::Error;
use crate::format::Format;

/// The right to fetch some documents. It holds tokens, so store it as a secret. It serialises with a format version.
#[derive(Clone, Serialize, Deserialize)]
pub struct Grant {
    format: Format,
    issuer: String,
    server: String,
    /// Each document's type, by its configuration's id.
    pub(super) documents: BTreeMap<String, String>,
    pub(super) client_id: Option<String>,
    pub(super) access: Access,
    refresh_token: Option<String>,
    #[serde(skip)]
    metadata: Option<Arc<Metadata>>,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Access {
    pub token: String,
    pub is_bound: bool,
    pub expires_at: Option<Timestamp>,
    /// By the configuration's id, if the issuer gave any.
    pub identifiers: BTreeMap<String, String>,
}

impl Grant {
    /// The issuer's identifier.
    pub fn issuer(&self) -> &str {
        &self.issuer
    }

    /// The id and the type of each document that it is for.
    pub fn documents(&self) -> impl Iterator<Item = (&str, &str)> {
        self.documents.iter().map(|(id, doc_type)| (id.as_str(), doc_type.as_str()))
    }

    /// Whether it can get new copies later, without the holder.
    pub fn can_refresh(&self) -> bool {
        self.refresh_token.is_some()
    }
}

impl Receiver {
    /// Spends the offer's code. Before that, it refuses an offer whose documents this wallet could not get.
    pub async fn redeem(
        &self,
        offer: &CredentialOffer,
        tx_code: Option<&str>,
    ) -> Result<Grant, Error> {
        let code = offer.code.as_deref().ok_or(Error::Request("this offer needs a sign-in"))?;
        let documents = self.documents_to_take(offer)?;
        let mut form = vec![("grant_type", PRE_AUTHORIZED), ("pre-authorized_code", code)];
        if offer.tx_code().is_some() {
            form.push((
                "tx_code",
                tx_code.ok_or(Error::Request("this offer needs its transaction code"))?,
            ));
        }
        self.first_grant(&offer.metadata, documents, &form).await
    }

    /// The types by their ids, without those that need an attestation which this wallet cannot get.
    pub(super) fn documents_to_take(
        &self,
        offer: &CredentialOffer,
    ) -> Result<BTreeMap<String, String>, Error> {
        let all = offer.documents().iter();
        let within_reach = all.filter(|it| self.attester.is_some() || !it.needs_key_attestation);
        let documents: BTreeMap<_, _> =
            within_reach.map(|it| (it.id.clone(), it.doc_type.clone())).collect();
        match documents.is_empty() {
            true => Err(Error::WalletLacks("a provider that attests its keys".into())),
            false => Ok(documents),
        }
    }

    pub(super) async fn first_grant(
        &self,
        metadata: &Arc<Metadata>,
        documents: BTreeMap<String, String>,
        form: &[(&str, &str)],
    ) -> Result<Grant, Error> {
        let (answer, client_id) = self.call_server(metadata, "token_endpoint", form).await?;
        Ok(Grant {
            format: Format,
            issuer: metadata.issuer_id.clone(),
            server: metadata.server_id.clone(),
            documents,
            client_id,
            access: self.access_in(&answer)?,
            refresh_token: text(&answer, "refresh_token").map(Into::into),
            metadata: Some(Arc::clone(metadata)),
        })
    }

    /// Fetches the metadata if the grant was stored, and a new access token if the old one has ended.
    pub(super) async fn resume(&self, grant: &mut Grant) -> Result<Arc<Metadata>, Error> {
        let has_ended = grant
            .access
            .expires_at
            .is_some_and(|end| end.as_second() - MARGIN_SECONDS <= self.now().as_second());
        let metadata = match grant.metadata.clone().filter(|_| !has_ended) {
            Some(metadata) => metadata,
            None => Arc::new(self.metadata(&grant.issuer, Some(&grant.server)).await?),
        };
        grant.metadata = Some(Arc::clone(&metadata));
        if has_ended {
            self.refresh(grant, &metadata).await?;
        }
        Ok(metadata)
    }

    /// Gives whether it had a refresh token to use.
    pub(super) async fn refresh(
        &self,
        grant: &mut Grant,
        metadata: &Metadata,
    ) -> Result<bool, Error> {
        let Some(token) = &grant.refresh_token else { return Ok(false) };
        let form = [("grant_type", "refresh_token"), ("refresh_token", token)];
        let (answer, _) = self.call_server(metadata, "token_endpoint", &form).await?;
        let mut access = self.access_in(&answer)?;
        if access.identifiers.is_empty() {
            access.identifiers = std::mem::take(&mut grant.access.identifiers);
        }
        grant.access = access;
        grant.refresh_token =
            text(&answer, "refresh_token").map(Into::into).or(grant.refresh_token.take());
        Ok(true)
    }

    /// Posts a form to the authorisation server. Gives its answer, and the `client_id` that was used.
    pub(super) async fn call_server(
        &self,
        metadata: &Metadata,
        endpoint: &str,
        form: &[(&str, &str)],
    ) -> Result<(Json, Option<String>), Error> {
        let attestation = self.wallet_attestation(metadata).await?;
        let client_id = attestation.as_ref().map(|(_, id)| id.clone()).or(self.client_id.clone());
        let pairs = form.iter().copied().chain(client_id.as_deref().map(|id| ("client_id", id)));
        let body =
            url::form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish();
        let algorithm =
            self.key.public_key().curve().and_then(Curve::jws_algorithm).unwrap_or_default();
        let nonces = format!("server {}", metadata.server_id);
        let mut challenge =
            match text(&metadata.server, "challenge_endpoint").filter(|_| attestation.is_some()) {
                Some(url) => Some(self.fetch_value(url, "attestation_challenge", &nonces).await?),
                None => None,
            };
        let mut tries = 0;
        loop {
            tries += 1;
            let send = || async {
                let url = required(&metadata.server, endpoint)?;
                let mut request = post(url, FORM, body.clone(), MAX_SMALL_BYTES)?;
                if metadata.server_lists("dpop_signing_alg_values_supported", algorithm) {
                    request = self.with_dpop(request, &nonces, None).await?;
                }
                if let Some((attestation, id)) = &attestation {
                    let key = self.key.public_key();
                    let proof =
                        possession(key, id, &metadata.server_id, challenge.as_deref(), self.now())?;
                    request = request.header("oauth-client-attestation", attestation).header(
                        "oauth-client-attestation-pop",
                        &proof.sign_async(&*self.key).await?,
                    );
                }
                self.send(&request).await
            };
            // If a lost try has spent a code, the next is refused, and the holder needs a new offer.
            let response = self.repeating(send).await?;
            self.note_nonce(&nonces, &response);
            challenge =
                response.header("oauth-client-attestation-challenge").map(Into::into).or(challenge);
            if tries == MAX_TRIES
                || !matches!(
                    error_of(&response).as_deref(),
                    Some("use_dpop_nonce" | "use_attestation_challenge")
                )
            {
                return Ok((json_of(&response)?, client_id));
            }
        }
    }

    /// From an endpoint that takes an empty POST.
    pub(super) async fn fetch_value(
        &self,
        url: &str,
        name: &str,
        nonces: &str,
    ) -> Result<String, Error> {
        let request = post(url, FORM, String::new(), MAX_SMALL_BYTES)?;
        let response = self.repeating(|| self.send(&request)).await?;
        self.note_nonce(nonces, &response);
        required(&json_of(&response)?, name).map(Into::into)
    }

    /// With its `client_id`. It is sent only to a server that takes one.
    async fn wallet_attestation(
        &self,
        metadata: &Metadata,
    ) -> Result<Option<(String, String)>, Error> {
        let is_taken = metadata
            .server_lists("token_endpoint_auth_methods_supported", "attest_jwt_client_auth");
        let Some(attester) = self.attester.as_ref().filter(|_| is_taken) else { return Ok(None) };
        let attestation =
            attester.attest_wallet(self.key.public_key()).await.map_err(no_attestation)?;
        let claims = Jws::parse(&attestation)
            .ok()
            .and_then(|jws| json::parse(jws.unverified_payload()).ok());
        let id = claims.and_then(|claims| text(&claims, "sub").map(Into::into));
        Ok(Some((
            attestation,
            id.ok_or_else(|| no_attestation("it is not a JWT with a sub".into()))?,
        )))
    }

    fn access_in(&self, answer: &Json) -> Result<Access, Error> {
        let identifier = |detail: &Json| {
            let first = items(detail, "credential_identifiers").next()?.as_str()?;
            Some((text(detail, "credential_configuration_id")?.into(), first.into()))
        };
        let end = |seconds: i64| {
            Timestamp::from_second(self.now().as_second().saturating_add(seconds)).ok()
        };
        Ok(Access {
            token: required(answer, "access_token")?.into(),
            is_bound: required(answer, "token_type")?.eq_ignore_ascii_case("dpop"),
            expires_at: answer.get("expires_in").and_then(Json::as_i64).and_then(end),
            identifiers: items(answer, "authorization_details").filter_map(identifier).collect(),
        })
    }
}

pub(super) fn no_attestation(cause: Box<dyn std::error::Error + Send + Sync>) -> Error {
    Error::WalletLacks(format!("an attestation from its provider: {cause}"))
}

const MARGIN_SECONDS: i64 = 10;
