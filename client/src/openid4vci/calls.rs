//! HTTPS calls to an issuer. None is redirected, and each answer is bounded.

use std::sync::PoisonError;

use mdoc_credentials::openid4vci::dpop;
use mdoc_net::{NetError, Request, Response};
use serde_json::Value as Json;

use super::answers::{error_of, https, json_of};
use super::receiver::Receiver;
use crate::Error;
use crate::retry::{TRIES, is_from_gateway, pause};

impl Receiver {
    /// `None` if there is no such document.
    pub(super) async fn get_json(&self, url: &str) -> Result<Option<Json>, Error> {
        let request =
            Request::get(https(url)?, MAX_SMALL_BYTES).header("accept", "application/json");
        match self.repeating(|| self.exchange(&request)).await? {
            response if (300..500).contains(&response.status) && response.status != 429 => Ok(None),
            response => json_of(&response).map(Some),
        }
    }

    pub(super) async fn send(&self, request: &Request) -> Result<Response, Error> {
        let response = self.exchange(request).await?;
        // A refusal without a word is mostly a proxy's, and only its address helps.
        if response.status >= 400 && response.body.is_empty() && error_of(&response).is_none() {
            let detail = format!("at {}", request.url);
            return Err(NetError::Status { status: response.status, detail }.into());
        }
        Ok(response)
    }

    /// Calls `send` again while its answer is lost, or its proof is refused by an answer that corrects our clock.
    pub(super) async fn repeating<F: Future<Output = Result<Response, Error>>>(
        &self,
        send: impl Fn() -> F,
    ) -> Result<Response, Error> {
        let mut lost = None;
        let mut offset = self.offset.seconds();
        let mut outcome = send().await;
        for _ in 1..TRIES {
            match &outcome {
                Ok(response) if offset != self.offset.seconds() && refuses_proof(response) => {}
                Err(Error::Network(cause)) if cause.is_lost_answer() => {
                    lost = Some(cause.clone());
                    pause(&*self.reader.settings.clock).await;
                }
                _ => break,
            }
            offset = self.offset.seconds();
            outcome = send().await;
        }
        // A later try that was not dealt with says nothing of what the lost one did.
        let is_dealt_with = outcome.as_ref().is_ok_and(|it| it.status < 500 && it.status != 429);
        lost.filter(|_| !is_dealt_with).map_or(outcome, |cause| Err(cause.into()))
    }

    async fn exchange(&self, request: &Request) -> Result<Response, Error> {
        let mut connection = self.network.connect(&request.url).await?;
        let clock = &self.reader.settings.clock;
        let sent = clock.now();
        let response = connection.send(request).await?;
        if is_from_gateway(response.status) {
            return Err(response.to_error().into());
        }
        // A cache's answer has the date of the first.
        let date = response.date().filter(|_| response.header("age").is_none());
        self.offset.learn(date, sent, clock.now());
        Ok(response)
    }

    /// `server` names whose nonces count.
    pub(super) async fn with_dpop(
        &self,
        request: Request,
        server: &str,
        access_token: Option<&str>,
    ) -> Result<Request, Error> {
        let nonce = self.nonces.lock().unwrap_or_else(PoisonError::into_inner).get(server).cloned();
        let proof = dpop::Request { url: request.url.as_str(), access_token };
        let proof = proof.unsigned(self.key.public_key(), nonce.as_deref(), self.now())?;
        Ok(request.header("dpop", &proof.sign_async(&*self.key).await?))
    }

    pub(super) fn note_nonce(&self, server: &str, response: &Response) {
        if let Some(nonce) = response.header("dpop-nonce") {
            self.nonces
                .lock()
                .unwrap_or_else(PoisonError::into_inner)
                .insert(server.into(), nonce.into());
        }
    }
}

pub(super) fn post(
    url: &str,
    media_type: &str,
    body: String,
    max_bytes: usize,
) -> Result<Request, Error> {
    Ok(Request::post(https(url)?, media_type, body, max_bytes))
}

fn refuses_proof(response: &Response) -> bool {
    let errors = ["invalid_dpop_proof", "invalid_client", "invalid_client_attestation"];
    error_of(response).is_some_and(|error| errors.contains(&error.as_str()))
}

pub(super) const FORM: &str = "application/x-www-form-urlencoded";
pub(super) const MAX_SMALL_BYTES: usize = 4 << 20;
/// An issuer may demand a DPoP nonce, then a challenge or a new `c_nonce`, before it answers.
pub(super) const MAX_TRIES: usize = 4;
