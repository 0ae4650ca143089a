//! The authorisation code flow, in which the holder signs in with a browser.

use std::collections::BTreeMap;
use std::sync::Arc;

use mdoc_credentials::openid4vci::digest;
use mdoc_crypto::random_token;
use serde_json::{Value as Json, json};

use super::answers::{broken, https, refused, required, text};
use super::grant::Grant;
use super::metadata::Metadata;
use super::offer::CredentialOffer;
use super::receiver::Receiver;
use crate::Error;

/// A sign-in that waits for the browser to come back.
pub struct SignIn {
    url: String,
    metadata: Arc<Metadata>,
    documents: BTreeMap<String, String>,
    redirect_uri: String,
    state: String,
    verifier: String,
}

impl SignIn {
    /// Open this in the system's browser.
    pub fn url(&self) -> &str {
        &self.url
    }
}

impl Receiver {
    /// Pushes the request, if the issuer takes that. The browser will come back to `redirect_uri`.
    pub async fn start_sign_in(
        &self,
        offer: &CredentialOffer,
        redirect_uri: &str,
    ) -> Result<SignIn, Error> {
        let metadata = &offer.metadata;
        let mut url = https(required(&metadata.server, "authorization_endpoint")?)?;
        let state = random_token()?;
        let verifier = random_token()? + &random_token()?;
        let challenge = digest(&verifier);
        let documents = self.documents_to_take(offer)?;
        let (kind, wanted) = asking_for(&documents, metadata);
        let mut form = vec![
            ("response_type", "code"),
            ("redirect_uri", redirect_uri),
            ("state", &state),
            ("code_challenge", &challenge),
            ("code_challenge_method", "S256"),
            (kind, &wanted),
        ];
        form.extend(offer.issuer_state.as_deref().map(|state| ("issuer_state", state)));
        form.extend(
            (metadata.server_id != metadata.issuer_id)
                .then_some(("resource", metadata.issuer_id.as_str())),
        );

        let client_id = if metadata.server.get(PAR).is_some() {
            let (answer, client_id) = self.call_server(metadata, PAR, &form).await?;
            url.query_pairs_mut().append_pair("request_uri", required(&answer, "request_uri")?);
            client_id
        } else {
            url.query_pairs_mut().extend_pairs(form);
            self.client_id.clone()
        };
        url.query_pairs_mut().append_pair(
            "client_id",
            &client_id.ok_or(Error::Request("a sign-in needs a client_id"))?,
        );
        Ok(SignIn {
            url: url.into(),
            metadata: Arc::clone(metadata),
            documents,
            redirect_uri: redirect_uri.into(),
            state,
            verifier,
        })
    }

    /// `callback` is the whole address to which the browser was sent.
    pub async fn finish_sign_in(&self, sign_in: &SignIn, callback: &str) -> Result<Grant, Error> {
        let SignIn { metadata, documents, redirect_uri, state, verifier, .. } = sign_in;
        let query =
            callback.split('#').next().and_then(|it| it.split_once('?')).unwrap_or_default().1;
        let answer: BTreeMap<_, _> = url::form_urlencoded::parse(query.as_bytes()).collect();
        let get = |name: &str| answer.get(name).map(|value| &**value);
        if get("state") != Some(state) {
            return Err(broken("the browser's answer is not to this sign-in"));
        }
        let sends_iss = metadata.server.get("authorization_response_iss_parameter_supported")
            == Some(&Json::Bool(true));
        if get("iss").map_or(sends_iss, |iss| iss != metadata.server_id) {
            return Err(broken("the browser's answer names another issuer, or none"));
        }
        let code = get("code").ok_or_else(|| {
            refused(get("error").unwrap_or("no code"), get("error_description").unwrap_or_default())
        })?;
        let form = [
            ("grant_type", "authorization_code"),
            ("code", code),
            ("code_verifier", verifier),
            ("redirect_uri", redirect_uri),
        ];
        self.first_grant(metadata, documents.clone(), &form).await
    }
}

/// By `scope`, as HAIP has it, unless one of them has none.
fn asking_for(documents: &BTreeMap<String, String>, metadata: &Metadata) -> (&'static str, String) {
    let scopes: Option<Vec<&str>> =
        documents.keys().map(|id| text(metadata.configuration(id)?, "scope")).collect();
    let detail = |id| json!({"type": "openid_credential", "credential_configuration_id": id, "locations": [metadata.issuer_id]});
    match scopes {
        Some(scopes) => ("scope", scopes.join(" ")),
        None => {
            ("authorization_details", documents.keys().map(detail).collect::<Json>().to_string())
        }
    }
}

const PAR: &str = "pushed_authorization_request_endpoint";
