//! The authorization endpoint: it spends the holder's token, and gives a code for it.

use std::time::Duration;

use mdoc_core::DocRequest;
use mdoc_core::encoding::from_base64url;
use mdoc_store::{AuthMethod, Client, CodeBinding, ConsentStage, ReaderName, StoreError};

use super::provider::OpenIdProvider;
use super::scopes::doc_request;
use crate::error::Refusal;
use crate::oauth::redirect;
use crate::oauth::{Parameters, require};
use crate::retrieval::readers::Reader;
use crate::retrieval::request::{ConsentWait, Message, ReaderRequest};
use crate::retrieval::steps::Trade;

impl OpenIdProvider {
    /// Gives the address to redirect to. A refusal must be shown, not redirected.
    ///
    /// It waits for the holder's answer. With `hold`, it gives `None` if that has not come by then.
    /// `authorization` is the request's header of that name.
    pub async fn authorize(
        &self,
        reader: &Reader,
        (request, authorization): (&Parameters, Option<&str>),
        hold: Option<Duration>,
    ) -> Result<Option<String>, Refusal> {
        let id = request.get("client_id").unwrap_or_default();
        let client = self.clients.find(id).await?;
        let client = client
            .ok_or(Refusal::OAuth("invalid_request", "client_id is missing, unknown or expired"))?;
        let is_registered = |given: &&str| {
            client.redirect_uris.iter().any(|registered| redirect::matches(registered, given))
        };
        let uri = request.get("redirect_uri").filter(is_registered);
        let uri = uri.ok_or(Refusal::OAuth(
            "invalid_request",
            "redirect_uri is missing, or not registered for this client",
        ))?;

        let trade = self.trade(reader, (request, authorization), &client, uri, hold).await;
        let (outcome, had_live_token) = match trade {
            Ok(Trade::Unanswered) if hold.is_some() => return Ok(None),
            // This replica is stopping; the same request can go to another.
            Ok(Trade::Unanswered) => return Err(StoreError::Busy.into()),
            Ok(Trade::Code(code)) => (Ok(code), true),
            Ok(Trade::NothingReleased) => (Err(Refusal::NothingReleased), true),
            Ok(Trade::LostRace) => (Err(Refusal::BadToken), true),
            Err(Refusal::Forbidden(_)) => (Err(DENIED_BY_POLICY), false),
            Err(refusal) => (Err(refusal), false),
        };
        let answer = match outcome {
            Ok(code) => vec![("code", code)],
            Err(refusal) => {
                let error = match refusal {
                    Refusal::OAuth(error, _) => error,
                    Refusal::BadToken | Refusal::NothingReleased => "access_denied",
                    _ => return Err(refusal),
                };
                if !had_live_token && !self.may_redirect_error(request, &client, uri).await? {
                    return Err(refusal);
                }
                vec![
                    ("error", error.to_owned()),
                    ("error_description", refusal.to_string()),
                    // In a redirect, `code` is the authorization code.
                    ("error_code", refusal.code().to_string()),
                ]
            }
        };
        let answer = answer.iter().map(|(name, value)| (*name, value.as_str()));
        let state = request
            .get("state")
            .filter(|state| state.len() <= MAX_ECHO_BYTES)
            .map(|state| ("state", state));
        Ok(Some(redirect::with_parameters(
            uri,
            answer.chain(state).chain([("iss", self.discovery.issuer_url.as_str())]),
        )))
    }

    async fn trade(
        &self,
        reader: &Reader,
        (request, authorization): (&Parameters, Option<&str>),
        client: &Client,
        uri: &str,
        hold: Option<Duration>,
    ) -> Result<Trade, Refusal> {
        check_request(request, client)?;
        let wanted = &self.candidates(request, client)?;
        // The client need not have proved who it is yet. It does at the exchange, where policy is applied again.
        let known_client = client.known_id();
        let Some(token) = token(request) else {
            self.retrieval.check_policy(reader, known_client, wanted)?;
            return Err(Refusal::OAuth(
                "invalid_request",
                "login_hint must hold the token from the engagement",
            ));
        };
        let name = client.name.clone().or(known_client.map(Into::into));
        let verified = known_client.is_some() && self.is_proved(request, authorization).await?;
        let reader_request = ReaderRequest {
            token,
            wanted,
            reader,
            known_client,
            name: ReaderName { name, verified },
            message: Message::OpenId(&request.values),
            wait: match request.get("prompt") {
                Some("none") => ConsentWait::MayNotAsk,
                _ => hold.map_or(ConsentWait::UntilAnswered, ConsentWait::Holds),
            },
        };
        let elements = wanted.iter().flat_map(DocRequest::elements);
        let binding = CodeBinding {
            client_id: client.id.clone(),
            redirect_uri: uri.to_owned(),
            challenge: request.get("code_challenge").map(Into::into),
            nonce: request.get("nonce").map(Into::into),
            doc_types: wanted.iter().map(|each| each.doc_type().to_owned()).collect(),
            scopes: elements
                .map(|element| format!("{}:{}", element.namespace, element.id))
                .collect(),
        };
        self.retrieval.trade_for_code(&reader_request, binding).await
    }

    /// Anyone can give a known client's id. Its name is shown as verified only if the request proves it, in a
    /// way that the token endpoint takes. A wrong proof counts as none.
    async fn is_proved(
        &self,
        request: &Parameters,
        authorization: Option<&str>,
    ) -> Result<bool, Refusal> {
        let has_proof =
            ["client_secret", "client_assertion"].iter().any(|name| request.get(name).is_some());
        if !has_proof && authorization.is_none() {
            return Ok(false);
        }
        match self.authenticate(request, authorization).await {
            Err(Refusal::OAuth(..)) => Ok(false),
            outcome => outcome.map(|_| true),
        }
    }

    /// Anyone can register, so a link with a faulty request would lead from us to wherever they like.
    async fn may_redirect_error(
        &self,
        request: &Parameters,
        client: &Client,
        uri: &str,
    ) -> Result<bool, Refusal> {
        if client.expires_at.is_none() || redirect::is_loopback(uri) {
            return Ok(true);
        }
        let found = self.retrieval.tokens.find(token(request).unwrap_or_default(), &[]).await?;
        Ok(found.is_some_and(|found| !matches!(found.grant.stage, ConsentStage::Cancelled(_))))
    }

    /// One request for each type that has any of the elements. The first that yields something is taken,
    /// unless the `doctype` parameter chooses.
    fn candidates(
        &self,
        request: &Parameters,
        client: &Client,
    ) -> Result<Vec<DocRequest>, Refusal> {
        let scopes: Vec<&str> = request.get("scope").unwrap_or_default().split(' ').collect();
        require(
            scopes.contains(&"openid") && scopes.len() <= MAX_SCOPES,
            "invalid_scope",
            "scope must have openid, and at most 256 elements",
        )?;
        let is_chosen = |id: &str| request.get("doctype").is_none_or(|chosen| chosen == id);
        let requests =
            self.retrieval.types.all().filter(|schema| is_chosen(schema.id())).map(|schema| {
                let mut request = doc_request(schema.id(), scopes.iter().copied(), client);
                request.retain_elements(|element| {
                    schema.element(&element.namespace, &element.id).is_some()
                });
                request
            });
        let requests: Vec<DocRequest> =
            requests.filter(|request| !request.elements().is_empty()).collect();
        require(
            !requests.is_empty(),
            "invalid_scope",
            "scope must name an element of a retrievable type, as NAMESPACE:ID",
        )
        .map(|()| requests)
    }
}

fn check_request(request: &Parameters, client: &Client) -> Result<(), Refusal> {
    request.check_none_repeats()?;
    let challenge = request.get("code_challenge");
    let method = request.get("code_challenge_method");
    let is_sha256 = |challenge| from_base64url(challenge).is_some_and(|hash| hash.len() == 32);
    let lacks = |name| request.get(name).is_none();
    let is_short = |name| request.get(name).is_none_or(|value: &str| value.len() <= MAX_ECHO_BYTES);
    let prompt: Vec<&str> = request.get("prompt").unwrap_or_default().split(' ').collect();
    let rules = [
        (lacks("request"), "request_not_supported", "request objects are not supported"),
        (lacks("request_uri"), "request_uri_not_supported", "request objects are not supported"),
        (
            lacks("registration"),
            "registration_not_supported",
            "register at the registration endpoint",
        ),
        (!lacks("response_type"), "invalid_request", "response_type is missing"),
        (
            request.get("response_type") == Some("code"),
            "unsupported_response_type",
            "response_type must be code",
        ),
        (
            request.get("response_mode").is_none_or(|mode| mode == "query"),
            "invalid_request",
            "response_mode must be query",
        ),
        (
            challenge.is_some() || client.method != AuthMethod::None,
            "invalid_request",
            "a public client must use PKCE",
        ),
        (
            method == challenge.map(|_| "S256"),
            "invalid_request",
            "code_challenge goes with code_challenge_method S256",
        ),
        (
            challenge.is_none_or(is_sha256),
            "invalid_request",
            "code_challenge must be a SHA-256 in base64url",
        ),
        (
            is_short("state") && is_short("nonce"),
            "invalid_request",
            "state and nonce may have 1024 bytes each",
        ),
        (
            prompt.len() == 1 || !prompt.contains(&"none"),
            "invalid_request",
            "prompt none stands alone",
        ),
    ];
    rules.into_iter().try_for_each(|(holds, error, description)| require(holds, error, description))
}

/// One reader at a test event sent it as `id_token_hint`.
fn token(request: &Parameters) -> Option<&str> {
    request.get("login_hint").or(request.get("id_token_hint"))
}

const DENIED_BY_POLICY: Refusal = Refusal::OAuth(
    "access_denied",
    "policy gives this reader none of these elements, or not the portrait",
);
const MAX_ECHO_BYTES: usize = 1024;
const MAX_SCOPES: usize = 257;
