//! The token endpoint: a code for an ID token.

use jiff::SignedDuration;
use mdoc_core::encoding::base64url;
use mdoc_crypto::hash::Hash;
use mdoc_crypto::random_token;
use mdoc_store::{Client, CodeBinding};

use super::provider::OpenIdProvider;
use super::scopes::doc_request;
use crate::error::Refusal;
use crate::oauth::{Parameters, require};
use crate::retrieval::readers::Reader;

pub struct Exchanged {
    pub id_token: String,
    /// OAuth demands one. It is random, and opens nothing.
    pub access_token: String,
    pub lifetime: SignedDuration,
    /// What was granted.
    pub scope: String,
}

impl OpenIdProvider {
    /// `authorization` is the request's header of that name.
    pub async fn exchange(
        &self,
        reader: &Reader,
        request: &Parameters,
        authorization: Option<&str>,
    ) -> Result<Exchanged, Refusal> {
        request.check_none_repeats()?;
        let client = self.authenticate(request, authorization).await?;
        require(request.get("grant_type").is_some(), "invalid_request", "grant_type is missing")?;
        require(
            request.get("grant_type") == Some("authorization_code"),
            "unsupported_grant_type",
            "grant_type must be authorization_code",
        )?;
        self.redeem(reader, request, &client).await.map_err(|refusal| match refusal {
            Refusal::BadToken => Refusal::OAuth(
                "invalid_grant",
                "the code is unknown, expired, spent or another client's",
            ),
            other => other,
        })
    }

    async fn redeem(
        &self,
        reader: &Reader,
        request: &Parameters,
        client: &Client,
    ) -> Result<Exchanged, Refusal> {
        let code =
            request.get("code").ok_or(Refusal::OAuth("invalid_request", "code is missing"))?;
        let code =
            self.retrieval.tokens.find_code(code, &client.id).await?.ok_or(Refusal::BadToken)?;
        self.clients.prolong(client).await?;
        if let Err(mistake) = check_binding(&code.binding, request) {
            // The client's own mistake ends the code, so that a verifier cannot be guessed at.
            return self.retrieval.spend(code.token).await.and(Err(mistake));
        }
        let CodeBinding { doc_types, scopes, .. } = &code.binding;
        let request_for =
            |doc_type: &String| doc_request(doc_type, scopes.iter().map(String::as_str), client);
        let wanted: Vec<_> = doc_types.iter().map(request_for).collect();
        let access_token = random_token()?;
        let id_token = self.retrieval.by_code(reader, client.known_id(), code, &wanted).await?;
        Ok(Exchanged {
            id_token: id_token.jwt,
            access_token,
            lifetime: id_token.lifetime,
            scope: id_token
                .scopes
                .iter()
                .fold("openid".into(), |all, scope| format!("{all} {scope}")),
        })
    }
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
