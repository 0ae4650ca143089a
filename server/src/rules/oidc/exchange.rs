//! The token endpoint: a code for an ID token.

use std::sync::Arc;

use jiff::Timestamp;
use mdoc_core::encoding::base64url;
use mdoc_credentials::id_token::Parties;
use mdoc_crypto::hash::Hash;
use mdoc_crypto::random_token;
use serde::Serialize;
use utoipa::ToSchema;

use super::{LARGE_CODE, Parameters, client_auth, clients, doc_request, require};
use crate::app::App;
use crate::readers::{self, Reader};
use crate::rules::Refusal;
use crate::rules::retrieval::{select, signing};
use crate::store::{Client, CodeBinding, Presented, Secret};

#[derive(Serialize, ToSchema)]
pub struct TokenResponse {
    /// It holds the elements, as claims named `NAMESPACE:ID`.
    id_token: String,
    /// OAuth demands one. It is random, and opens nothing.
    access_token: String,
    token_type: &'static str,
    expires_in: i64,
    /// What was granted.
    scope: String,
}

pub async fn exchange(
    app: &Arc<App>,
    reader: Reader,
    request: Parameters,
    authorization: Option<String>,
) -> Result<TokenResponse, Refusal> {
    request.check_none_repeats()?;
    let client = client_auth::authenticate(app, &request, authorization.as_deref()).await?;
    require(request.get("grant_type").is_some(), "invalid_request", "grant_type is missing")?;
    require(
        request.get("grant_type") == Some("authorization_code"),
        "unsupported_grant_type",
        "grant_type must be authorization_code",
    )?;
    let code = request.get("code").ok_or(Refusal::OAuth("invalid_request", "code is missing"))?;

    let bad_code = || {
        Refusal::OAuth("invalid_grant", "the code is unknown, expired, spent or another client's")
    };
    let (with_large, now) = (
        if code.starts_with(LARGE_CODE) {
            app.catalog.types().iter().map(|schema| schema.id().to_owned()).collect()
        } else {
            Vec::new()
        },
        app.clock.now(),
    );
    let presented =
        app.store.find(Secret::Code(code), with_large, now).await?.ok_or_else(bad_code)?;
    let binding = presented
        .grant
        .code
        .clone()
        .filter(|binding| binding.client_id == client.id)
        .ok_or_else(bad_code)?;
    if let Some(expires_at) = clients::next_expiry(&client, now) {
        let in_use = Client { expires_at: Some(expires_at), ..client.clone() };
        app.blocking(move |app| app.store.put_client(&in_use)).await?;
    }
    let prepare = move |app: &App| {
        let answer = check_binding(&binding, &request)
            .and_then(|()| answer(app, &reader, &client, &presented, &binding, now));
        match answer {
            // The client's own mistake ends the code, so that a verifier cannot be guessed at.
            Ok(_) | Err(Refusal::OAuth(..) | Refusal::NothingReleased) => Ok((answer, presented)),
            Err(ours) => Err(ours),
        }
    };
    let (answer, presented) = signing(app, prepare).await?;
    if !app.store.spend(presented).await? {
        return Err(bad_code());
    }
    answer.inspect(|_| _ = app.metrics.documents_released.inc())
}

fn check_binding(binding: &CodeBinding, request: &Parameters) -> Result<(), Refusal> {
    require(
        request.get("redirect_uri") == Some(&binding.redirect_uri),
        "invalid_grant",
        "redirect_uri is not the authorization request's",
    )?;
    let verifier = request.get("code_verifier");
    let is_well_formed =
        verifier.is_none_or(|text| (43..=128).contains(&text.len()) && text.is_ascii());
    let challenge = verifier.map(|verifier| base64url(Hash::Sha256.digest(verifier.as_bytes())));
    // A verifier without a challenge is refused too: the challenge may have been stripped on its way.
    require(
        is_well_formed && challenge == binding.challenge,
        "invalid_grant",
        "code_verifier does not go with the request's code_challenge",
    )
}

/// The document's status is read again, since it may have changed since the code was issued.
fn answer(
    app: &App,
    reader: &Reader,
    client: &Client,
    presented: &Presented,
    binding: &CodeBinding,
    now: Timestamp,
) -> Result<TokenResponse, Refusal> {
    let permission = readers::permission(app, reader, client.known_id())
        .map_err(|_| Refusal::NothingReleased)?;
    let request_for = |doc_type: &String| {
        doc_request(doc_type, binding.scopes.iter().map(String::as_str), client)
    };
    let wanted: Vec<_> = binding.doc_types.iter().map(request_for).collect();
    let mut selected = select(app, presented, permission, &wanted, now)?.into_iter().flatten();
    let (document, signer) = selected.next().ok_or(Refusal::NothingReleased)?;
    let parties = Parties::new(app.config.issuer.base_url(), &client.id, binding.nonce.as_deref());
    Ok(TokenResponse {
        id_token: signer.retrieval.sign_id_token(
            &document,
            parties,
            now,
            app.signers().jwt_lifetime,
        )?,
        access_token: random_token()?,
        token_type: "Bearer",
        expires_in: app.signers().jwt_lifetime.as_secs(),
        scope: document
            .elements()
            .elements()
            .fold("openid".into(), |all, (namespace, id, _)| format!("{all} {namespace}:{id}")),
    })
}
