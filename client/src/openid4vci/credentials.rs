//! Fetching mdocs, and saying what became of them.

use std::sync::Arc;

use mdoc_core::cbor;
use mdoc_core::encoding::from_any_base64;
use mdoc_credentials::openid4vci::proof::{self, Parties};
use mdoc_credentials::{VerifyError, mdoc};
use mdoc_crypto::{AsyncSigner, PublicKey, Signer};
use mdoc_net::{NetError, Response};
use serde_json::{Map, Value as Json, json};

use super::answers::{broken, error_of, items, require_success, required, text};
use super::calls::{MAX_TRIES, post};
use super::encryption::Envelope;
use super::grant::{Grant, no_attestation};
use super::metadata::Metadata;
use super::receiver::Receiver;
use crate::{BlockingKey, Error};

/// The verified mdocs of one answer.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Batch {
    /// At least one, and perhaps fewer than there were keys.
    pub copies: Vec<IssuedCopy>,
    notification_id: Option<String>,
}

/// One mdoc.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct IssuedCopy {
    /// The position of its key among those that were given.
    pub key: usize,
    /// The encoded `IssuerSigned`.
    pub bytes: Vec<u8>,
}

/// What became of a batch.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Event {
    /// It is stored.
    Accepted,
    /// The holder did not want it.
    Deleted,
    /// It could not be stored.
    Failure,
}

impl Receiver {
    /// Gets a copy of the document `id` for each key, up to the issuer's batch size, and verifies each. Use new keys, so
    /// that no two copies can be linked.
    ///
    /// It renews the access token when need be. That changes `grant`, so store it afterwards, also after an error.
    pub async fn fetch(
        &self,
        grant: &mut Grant,
        id: &str,
        keys: &[Arc<dyn Signer>],
    ) -> Result<Batch, Error> {
        let keys: Vec<_> =
            keys.iter().map(|key| Arc::new(BlockingKey(Arc::clone(key))) as _).collect();
        self.fetch_async(grant, id, &keys).await
    }

    /// The same, for keys that are awaited. Each signs once, unless its provider attests it.
    pub async fn fetch_async(
        &self,
        grant: &mut Grant,
        id: &str,
        keys: &[Arc<dyn AsyncSigner>],
    ) -> Result<Batch, Error> {
        let doc_type = grant
            .documents
            .get(id)
            .cloned()
            .ok_or(Error::Request("the grant is not for this document"))?;
        let metadata = self.resume(grant).await?;
        let keys = keys.get(..metadata.batch_size()).unwrap_or(keys);
        let mut outcome = self.request_copies(grant, &metadata, id, keys).await;
        if is_refused_as(&outcome, "invalid_nonce") {
            outcome = self.request_copies(grant, &metadata, id, keys).await;
        }
        let answer = outcome?;
        let mut batch = Batch {
            copies: Vec::new(),
            notification_id: text(&answer, "notification_id").map(Into::into),
        };
        match self.verify_copies(&answer, &doc_type, keys).await {
            Ok(copies) => batch.copies = copies,
            Err(error) => {
                // The issuer can then revoke them. It is the first error that the caller needs.
                let _ = self.notify(grant, &batch, Event::Failure).await;
                return Err(error);
            }
        }
        Ok(batch)
    }

    /// It does nothing if the issuer has not asked to be told.
    pub async fn notify(
        &self,
        grant: &mut Grant,
        batch: &Batch,
        event: Event,
    ) -> Result<(), Error> {
        let Some(id) = &batch.notification_id else { return Ok(()) };
        let metadata = self.resume(grant).await?;
        let Some(url) = text(&metadata.issuer, "notification_endpoint") else { return Ok(()) };
        let event = match event {
            Event::Accepted => "credential_accepted",
            Event::Deleted => "credential_deleted",
            Event::Failure => "credential_failure",
        };
        let body = ("application/json", json!({"notification_id": id, "event": event}).to_string());
        require_success(&self.call_issuer(grant, &metadata, url, body).await?)
    }

    async fn request_copies(
        &self,
        grant: &mut Grant,
        metadata: &Metadata,
        id: &str,
        keys: &[Arc<dyn AsyncSigner>],
    ) -> Result<Json, Error> {
        let envelope = Envelope::agree(&metadata.issuer)?;
        let named = match grant.access.identifiers.get(id) {
            Some(identifier) => ("credential_identifier".into(), json!(identifier)),
            None => ("credential_configuration_id".into(), json!(id)),
        };
        let proofs = self.proofs(grant, metadata, id, keys).await?;
        let body = envelope.seal(Map::from_iter([named, ("proofs".into(), proofs)]))?;
        let url = required(&metadata.issuer, "credential_endpoint")?;
        envelope.open(&self.call_issuer(grant, metadata, url, body).await?)
    }

    async fn proofs(
        &self,
        grant: &Grant,
        metadata: &Metadata,
        id: &str,
        keys: &[Arc<dyn AsyncSigner>],
    ) -> Result<Json, Error> {
        let first = keys.first().ok_or(Error::Request("give at least one key"))?;
        let document =
            metadata.document(id).ok_or_else(|| broken("it no longer has this document"))?;
        let nonce = match text(&metadata.issuer, "nonce_endpoint") {
            Some(url) => Some(self.fetch_value(url, "c_nonce", &metadata.issuer_id).await?),
            None => None,
        };
        let parties =
            Parties { issuer: &metadata.issuer_id, client_id: grant.client_id.as_deref() };
        let unsigned = |key: &Arc<dyn AsyncSigner>, attestation| {
            proof::unsigned(key.public_key(), parties, nonce.as_deref(), attestation, self.now())
        };
        if !document.needs_key_attestation {
            let mut proofs = Vec::new();
            for key in keys {
                proofs.push(unsigned(key, None)?.sign_async(&**key).await?);
            }
            return Ok(json!({"jwt": proofs}));
        }
        let attester = self
            .attester
            .as_ref()
            .ok_or_else(|| Error::WalletLacks("a provider that attests its keys".into()))?;
        let public_keys: Vec<PublicKey> = keys.iter().map(|key| key.public_key().clone()).collect();
        let attestation =
            attester.attest_keys(&public_keys, nonce.as_deref()).await.map_err(no_attestation)?;
        Ok(
            match metadata.configuration(id).and_then(|it| it.pointer("/proof_types_supported/jwt"))
            {
                Some(_) => {
                    json!({"jwt": [unsigned(first, Some(&attestation))?.sign_async(&**first).await?]})
                }
                None => json!({"attestation": [attestation]}),
            },
        )
    }

    /// With the access token, which it renews once if that is refused.
    async fn call_issuer(
        &self,
        grant: &mut Grant,
        metadata: &Metadata,
        url: &str,
        (media_type, body): (&str, String),
    ) -> Result<Response, Error> {
        let mut may_refresh = true;
        let mut tries = 0;
        loop {
            tries += 1;
            let token = &grant.access.token;
            let send = || async {
                let request = post(url, media_type, body.clone(), MAX_ANSWER_BYTES)?;
                let request = match grant.access.is_bound {
                    true => (self.with_dpop(request, &metadata.issuer_id, Some(token)).await?)
                        .header("authorization", &format!("DPoP {token}")),
                    false => request.header("authorization", &format!("Bearer {token}")),
                };
                self.send(&request).await
            };
            let response = self.repeating(send).await.map_err(|error| match error {
                Error::Network(cause) if cause.is_lost_answer() => {
                    NetError::Unconfirmed(cause.to_string()).into()
                }
                other => other,
            })?;
            self.note_nonce(&metadata.issuer_id, &response);
            match error_of(&response).as_deref().filter(|_| tries < MAX_TRIES) {
                Some("use_dpop_nonce") => {}
                Some("invalid_token")
                    if std::mem::take(&mut may_refresh)
                        && self.refresh(grant, metadata).await? => {}
                _ => return Ok(response),
            }
        }
    }

    async fn verify_copies(
        &self,
        answer: &Json,
        doc_type: &str,
        keys: &[Arc<dyn AsyncSigner>],
    ) -> Result<Vec<IssuedCopy>, Error> {
        if answer.get("transaction_id").is_some() {
            return Err(Error::WalletLacks("deferred issuance".into()));
        }
        let trust = self.reader.listed_trust().await;
        let verifier = self.reader.verifier(&trust.anchors.roots);
        let mut copies: Vec<IssuedCopy> = Vec::new();
        for item in items(answer, "credentials") {
            let bytes = from_any_base64(required(item, "credential")?)
                .ok_or_else(|| broken("an mdoc is not in base64url"))?;
            let document = mdoc::Document::read(&cbor::decode(&bytes).map_err(VerifyError::from)?)?;
            document.verify(&verifier)?;
            let bound_to = document.device_key()?;
            let key = keys.iter().position(|key| *key.public_key() == bound_to);
            let key = key.filter(|key| {
                document.doc_type() == doc_type && copies.iter().all(|copy| copy.key != *key)
            });
            let key = key.ok_or_else(|| {
                broken("an mdoc is of another type, or bound to another key or to one twice")
            })?;
            copies.push(IssuedCopy { key, bytes });
        }
        if copies.is_empty() { Err(broken("it gave no mdoc")) } else { Ok(copies) }
    }
}

fn is_refused_as<T>(outcome: &Result<T, Error>, code: &str) -> bool {
    matches!(outcome, Err(Error::IssuanceRefused { error, .. }) if error == code)
}

const MAX_ANSWER_BYTES: usize = 64 << 20;
