//! Pushed authorisation requests (RFC 9126), with which every sign-in starts.

use mdoc_core::encoding::from_base64url;
use mdoc_crypto::random_token;
use mdoc_store::PushedBinding;
use serde::{Deserialize, Serialize};

use super::callers::{Client, Proofs};
use super::issuer::CredentialIssuer;
use super::scopes::{Asked, asked_for};
use super::tickets::Ticket;
use crate::error::Refusal;
use crate::oauth::{Parameters, redirect, require};

pub struct Pushed {
    pub request_uri: String,
    pub expires_in: i64,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct PushedRequest {
    /// It is spent when the holder decides.
    pub id: String,
    pub binding: PushedBinding,
    pub state: Option<String>,
    pub doc_types: Vec<String>,
    pub wallet_name: String,
}

impl Ticket for PushedRequest {
    const KIND: &str = "pushed request";
    const SECONDS: i64 = 120;
}

impl CredentialIssuer {
    pub async fn push(&self, form: &Parameters, proofs: &Proofs) -> Result<Pushed, Refusal> {
        require(
            self.sign_in.is_some(),
            "unsupported_response_type",
            "this issuer has no sign-in; ask it for an offer",
        )?;
        let client = self.client(form, proofs, "par").await?;
        let (Some(client_id), Some(wallet_name)) = (client.id.clone(), self.name_of(&client))
        else {
            return Err(Refusal::OAuth(
                "invalid_client",
                "the wallet is neither registered here nor attested",
            ));
        };
        let has_reference = form.get("request_uri").or(form.get("request")).is_some();
        require(!has_reference, "invalid_request", "request and request_uri cannot be pushed")?;
        require(
            form.get("response_type") == Some("code"),
            "unsupported_response_type",
            "response_type must be code",
        )?;
        require(
            form.get("response_mode").is_none_or(|mode| mode == "query"),
            "invalid_request",
            "response_mode must be query",
        )?;
        let state = form.get("state");
        let is_state = |state: &str| {
            state.len() <= MAX_STATE_BYTES && state.bytes().all(|byte| matches!(byte, b' '..=b'~'))
        };
        require(
            state.is_none_or(is_state),
            "invalid_request",
            "state must be at most 512 characters of ASCII",
        )?;
        let Asked { doc_types, has_details } = asked_for(form, &self.doc_types)?.ok_or(
            Refusal::OAuth("invalid_scope", "scope or authorization_details must name a document"),
        )?;
        let binding = PushedBinding {
            client_id,
            redirect_uri: self.redirect_uri(form, &client)?,
            code_challenge: code_challenge(form)?,
            dpop_key: dpop_key(form, &client)?,
            attested_key: client.attested_key(),
            has_details,
        };

        let request = PushedRequest {
            id: random_token()?,
            binding,
            state: state.map(Into::into),
            doc_types,
            wallet_name,
        };
        let sealed = self.tickets.seal(&request, self.clock.now())?;
        require(
            sealed.len() <= MAX_SEALED_BYTES,
            "invalid_request",
            "state, redirect_uri and the scope are too long together",
        )?;
        self.spend_attestation_proof(&client).await?;
        Ok(Pushed { request_uri: format!("{URN}{sealed}"), expires_in: PushedRequest::SECONDS })
    }

    pub(super) fn pushed_request(&self, query: &Parameters) -> Option<PushedRequest> {
        let request: PushedRequest =
            self.tickets.open(query.get("request_uri")?.strip_prefix(URN)?, self.clock.now())?;
        (query.get("client_id")? == request.binding.client_id).then_some(request)
    }

    /// An attested wallet has proved who it is, so unless the operator has listed its addresses, it names its own.
    fn redirect_uri(&self, form: &Parameters, client: &Client) -> Result<String, Refusal> {
        let is_allowed = |uri: &&str| {
            let is_listed =
                |listed: &Vec<String>| listed.iter().any(|each| redirect::matches(each, uri));
            redirect::may_be_a_wallets(uri)
                && self.registered(client).is_none_or(|it| is_listed(&it.redirect_uris))
        };
        let uri = form.get("redirect_uri").filter(is_allowed);
        uri.map(Into::into).ok_or(Refusal::OAuth(
            "invalid_request",
            "redirect_uri is missing, longer than 500 bytes, or not allowed for this wallet",
        ))
    }
}

fn code_challenge(form: &Parameters) -> Result<String, Refusal> {
    let challenge = form
        .get("code_challenge")
        .filter(|it| is_digest(it) && form.get("code_challenge_method") == Some("S256"));
    challenge.map(Into::into).ok_or(Refusal::OAuth(
        "invalid_request",
        "a code_challenge is needed, with the method S256",
    ))
}

/// A proof here only names the key, as `dpop_jkt` does, so it is not spent.
fn dpop_key(form: &Parameters, client: &Client) -> Result<Option<String>, Refusal> {
    let named = form.get("dpop_jkt");
    require(
        named.is_none_or(is_digest),
        "invalid_request",
        "dpop_jkt must be a SHA-256 thumbprint",
    )?;
    let proved = client.dpop_key();
    let agree = named.zip(proved.as_deref()).is_none_or(|(named, proved)| named == proved);
    require(agree, "invalid_dpop_proof", "dpop_jkt is not the key of the DPoP proof")?;
    Ok(proved.or(named.map(Into::into)))
}

fn is_digest(text: &str) -> bool {
    text.len() == 43 && from_base64url(text).is_some()
}

const URN: &str = "urn:ietf:params:oauth:request_uri:";
const MAX_STATE_BYTES: usize = 512;
/// With what the sign-in adds, it must fit in a cookie.
const MAX_SEALED_BYTES: usize = 3400;
