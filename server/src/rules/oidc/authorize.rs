//! The authorization endpoint: it spends the holder's token, and gives a code for it.

use std::sync::Arc;

use mdoc_core::DocRequest;
use mdoc_core::encoding::from_base64url;
use mdoc_crypto::random_token;

use super::{LARGE_CODE, Parameters, doc_request, redirect, require};
use crate::app::App;
use crate::readers::{self, Reader};
use crate::rules::consent::{self, Asking, Patience};
use crate::rules::retrieval::{check_permitted, retrievable, select, with_large};
use crate::rules::{Refusal, device_tokens, later};
use crate::store::{AuthMethod, Client, CodeBinding, Grant, ReaderName, Secret, Stage, StoreError};

/// Gives the address to redirect to. A refusal must be shown, not redirected.
pub async fn authorize(
    app: &Arc<App>,
    reader: Reader,
    request: Parameters,
) -> Result<String, Refusal> {
    let id = request.get("client_id").unwrap_or_default();
    let client = app.store.client(id, app.clock.now()).await?;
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

    let mut had_live_token = false;
    let outcome = match issue_code(app, &reader, &request, &client, uri, &mut had_live_token).await
    {
        Err(Refusal::Forbidden(_)) => Err(Refusal::OAuth(
            "access_denied",
            "policy gives this reader none of these elements, or not the portrait",
        )),
        outcome => outcome,
    };
    let answer = match outcome {
        Ok(code) => vec![("code", code)],
        Err(refusal) => {
            let error = match refusal {
                Refusal::OAuth(error, _) => error,
                Refusal::BadToken | Refusal::NothingReleased => "access_denied",
                _ => return Err(refusal),
            };
            if !had_live_token && !may_redirect_error(app, &request, &client, uri).await? {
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
    Ok(redirect::with_parameters(
        uri,
        answer.chain(state).chain([("iss", app.config.issuer.base_url())]),
    ))
}

/// Anyone can register, so a link with a faulty request would lead from us to wherever they like.
async fn may_redirect_error(
    app: &App,
    request: &Parameters,
    client: &Client,
    uri: &str,
) -> Result<bool, Refusal> {
    if client.expires_at.is_none() || redirect::is_loopback(uri) {
        return Ok(true);
    }
    let found =
        device_tokens::find(app, token(request).unwrap_or_default(), &[], app.clock.now()).await?;
    Ok(found.is_some_and(|found| !matches!(found.grant.stage, Stage::Cancelled(_))))
}

async fn issue_code(
    app: &Arc<App>,
    reader: &Reader,
    request: &Parameters,
    client: &Client,
    uri: &str,
    had_live_token: &mut bool,
) -> Result<String, Refusal> {
    check_request(request, client)?;
    let candidates = candidates(app, request, client)?;
    // The client has not proved who it is yet. It does at the exchange, where policy is applied again.
    let permission = readers::permission(app, reader, client.known_id())?;
    check_permitted(app, permission, &candidates)?;
    let token = token(request).ok_or(Refusal::OAuth(
        "invalid_request",
        "login_hint must hold the token from the engagement",
    ))?;
    let name = client.name.clone().or(client.known_id().map(Into::into));
    let asking = Asking {
        token,
        wanted: &candidates,
        reader,
        permission,
        name: ReaderName { name, verified: client.known_id().is_some() },
        content: &|| format!("{:?}", request.values),
        patience: match request.get("prompt") {
            Some("none") => Patience::MayNotAsk,
            _ => Patience::UntilAnswered,
        },
    };
    // The wait ends unanswered only when this replica stops; the same request can go to another.
    let presented = consent::agreed(app, asking).await?.ok_or(StoreError::Busy)?;
    let now = app.clock.now();
    *had_live_token = true;

    let selected = select(app, &presented, permission, &candidates, now)?;
    let signer = selected.into_iter().flatten().next().map(|(_, signer)| signer);
    // Anyone can name a known client, so what its policy yields is told only at the exchange.
    if signer.is_none() && client.known_id().is_none() {
        // As with the WebAPI, an answer spends the token, so that a release cannot be probed.
        let was_ours = app.store.spend(presented).await?;
        return Err(if was_ours { Refusal::NothingReleased } else { Refusal::BadToken });
    }
    // Nothing is signed before the exchange, by when a dead HSM would have cost the holder the token.
    if let Some(signer) = signer.filter(|_| app.signers().use_hsm) {
        app.blocking(move |_| Ok::<_, Refusal>(signer.own.try_signing()?)).await?;
    }
    let is_large = !with_large(app, &candidates).is_empty();
    let code = format!("{}{}", if is_large { LARGE_CODE } else { 'c' }, random_token()?);
    let binding = CodeBinding {
        client_id: client.id.clone(),
        redirect_uri: uri.to_owned(),
        challenge: request.get("code_challenge").map(Into::into),
        nonce: request.get("nonce").map(Into::into),
        doc_types: candidates.iter().map(|each| each.doc_type().to_owned()).collect(),
        scopes: candidates
            .iter()
            .flat_map(DocRequest::elements)
            .map(|element| format!("{}:{}", element.namespace, element.id))
            .collect(),
    };
    let grant = Grant { code: Some(binding), stage: Stage::Given, ..presented.grant.clone() };
    let was_ours = app
        .store
        .spend_for(presented, Secret::Code(&code), &grant, later(now, CODE_SECONDS))
        .await?;
    if was_ours { Ok(code) } else { Err(Refusal::BadToken) }
}

fn check_request(request: &Parameters, client: &Client) -> Result<(), Refusal> {
    request.check_none_repeats()?;
    let (challenge, method) = (request.get("code_challenge"), request.get("code_challenge_method"));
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

/// One request for each type that has any of the elements. The first that yields something is taken,
/// unless the `doctype` parameter chooses.
fn candidates(
    app: &App,
    request: &Parameters,
    client: &Client,
) -> Result<Vec<DocRequest>, Refusal> {
    let scopes: Vec<&str> = request.get("scope").unwrap_or_default().split(' ').collect();
    require(
        scopes.contains(&"openid") && scopes.len() <= MAX_SCOPES,
        "invalid_scope",
        "scope must have openid, and at most 256 elements",
    )?;
    let is_chosen = |id: &&str| request.get("doctype").is_none_or(|chosen| chosen == *id);
    let doc_types = app.catalog.types().iter().map(|schema| schema.id()).filter(is_chosen);
    let requests = doc_types.filter_map(|id| retrievable(app, id)).map(|schema| {
        let mut request = doc_request(schema.id(), scopes.iter().copied(), client);
        request
            .retain_elements(|element| schema.element(&element.namespace, &element.id).is_some());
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

/// One reader at a test event sent it as `id_token_hint`.
fn token(request: &Parameters) -> Option<&str> {
    request.get("login_hint").or(request.get("id_token_hint"))
}

const CODE_SECONDS: i64 = 60;
const MAX_ECHO_BYTES: usize = 1024;
const MAX_SCOPES: usize = 257;
