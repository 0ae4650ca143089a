//! What a wallet calls. Refusals have the protocol's form.

use std::sync::Arc;

use actix_web::http::StatusCode;
use actix_web::http::header::{self, HeaderValue};
use actix_web::{HttpMessage, HttpRequest, HttpResponse};
use mdoc_authority::openid4vci::{
    Authorization, Caller, CredentialIssuer, Message, Proofs, Pushed, Tokens,
};
use mdoc_authority::{Parameters, Refusal};
use mdoc_service::http::sender_address;
use serde::Serialize;
use serde_json::{Value as Json, json};

use crate::http::body::{Body, SMALL_BODY};
use crate::http::headers::{credentials, public_json};
use crate::http::oauth_error::OAuthError;
use crate::http::subject::Shared;

pub async fn issuer_metadata(issuer: Shared<CredentialIssuer>) -> HttpResponse {
    public_json(Arc::clone(&issuer.issuer_metadata))
}

pub async fn server_metadata(issuer: Shared<CredentialIssuer>) -> HttpResponse {
    public_json(Arc::clone(&issuer.server_metadata))
}

pub async fn push(
    issuer: Shared<CredentialIssuer>,
    request: HttpRequest,
    body: Body,
) -> HttpResponse {
    let outcome =
        async { issuer.push(&form(&issuer, &request, body).await?, &proofs(&request)).await };
    outcome.await.map_or_else(refuse, |Pushed { request_uri, expires_in }| {
        HttpResponse::Created().json(json!({"request_uri": request_uri, "expires_in": expires_in}))
    })
}

pub async fn token(
    issuer: Shared<CredentialIssuer>,
    request: HttpRequest,
    body: Body,
) -> HttpResponse {
    let outcome =
        async { issuer.token(&form(&issuer, &request, body).await?, &proofs(&request)).await };
    outcome.await.map_or_else(refuse, |tokens| HttpResponse::Ok().json(TokenResponse::from(tokens)))
}

pub async fn nonce(issuer: Shared<CredentialIssuer>, request: HttpRequest) -> HttpResponse {
    let outcome = admit(&issuer, &request).and_then(|()| issuer.nonce());
    outcome.map_or_else(refuse, |nonce| HttpResponse::Ok().json(json!({"c_nonce": nonce})))
}

pub async fn credential(
    issuer: Shared<CredentialIssuer>,
    request: HttpRequest,
    body: Body,
) -> HttpResponse {
    let outcome = async {
        let caller = authenticate(&issuer, &request, "credential").await?;
        let is_encrypted = request.content_type().eq_ignore_ascii_case(JWE);
        issuer
            .credential(
                caller,
                Message { body: body.bytes(MAX_REQUEST_BYTES).await?.into(), is_encrypted },
            )
            .await
    };
    match outcome.await {
        Ok(Message { body, is_encrypted }) => HttpResponse::Ok()
            .content_type(if is_encrypted { JWE } else { "application/json" })
            .body(body),
        Err(refusal) => refuse_token_holder(&refusal, &request, "invalid_credential_request"),
    }
}

pub async fn notification(
    issuer: Shared<CredentialIssuer>,
    request: HttpRequest,
    body: Body,
) -> HttpResponse {
    let outcome = async {
        let caller = authenticate(&issuer, &request, "notification").await?;
        issuer.notify(caller, &body.bytes(SMALL_BODY).await?).await
    };
    match outcome.await {
        Ok(()) => HttpResponse::NoContent().finish(),
        Err(refusal) => refuse_token_holder(&refusal, &request, "invalid_notification_request"),
    }
}

#[derive(Serialize)]
struct TokenResponse {
    access_token: String,
    token_type: &'static str,
    expires_in: i64,
    scope: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    refresh_token: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    authorization_details: Option<Vec<Json>>,
}

impl From<Tokens> for TokenResponse {
    fn from(
        Tokens { access_token, is_bound, expires_in, refresh_token, doc_types, has_details }: Tokens,
    ) -> Self {
        let detail = |id: &String| json!({"type": "openid_credential", "credential_configuration_id": id, "credential_identifiers": [id]});
        Self {
            access_token,
            token_type: if is_bound { "DPoP" } else { "Bearer" },
            expires_in,
            scope: doc_types.join(" "),
            refresh_token,
            authorization_details: has_details.then(|| doc_types.iter().map(detail).collect()),
        }
    }
}

pub fn admit(issuer: &CredentialIssuer, request: &HttpRequest) -> Result<(), Refusal> {
    issuer.admit(sender_address(request, |hop| issuer.config.is_proxy(hop)))
}

pub async fn form(
    issuer: &CredentialIssuer,
    request: &HttpRequest,
    body: Body,
) -> Result<Parameters, Refusal> {
    admit(issuer, request)?;
    Ok(Parameters::parse(&body.bytes(SMALL_BODY).await?))
}

async fn authenticate(
    issuer: &CredentialIssuer,
    request: &HttpRequest,
    endpoint: &str,
) -> Result<Caller, Refusal> {
    admit(issuer, request)?;
    let bound = credentials(request, "dpop").map(|token| Authorization::Dpop(token.into()));
    let authorization = bound.or_else(|| {
        credentials(request, "bearer").map(|token| Authorization::Bearer(token.into()))
    });
    issuer.authenticate(authorization, &proofs(request), endpoint).await
}

fn proofs(request: &HttpRequest) -> Proofs {
    let all = |name| {
        request
            .headers()
            .get_all(name)
            .map(|value| String::from_utf8_lossy(value.as_bytes()).into())
            .collect()
    };
    Proofs {
        dpop: all("dpop"),
        attestation: all("oauth-client-attestation"),
        attestation_proof: all("oauth-client-attestation-pop"),
    }
}

/// A 401 would need a challenge, and no scheme of HTTP's stands for an attestation.
fn refuse(refusal: Refusal) -> HttpResponse {
    let mut response = OAuthError::new(&refusal, "invalid_request").response(&refusal);
    if response.status() == StatusCode::UNAUTHORIZED {
        *response.status_mut() = StatusCode::BAD_REQUEST;
    }
    response
}

/// What is wrong with a token or its proof is said in a header too (RFC 6750 and 9449).
fn refuse_token_holder(
    refusal: &Refusal,
    request: &HttpRequest,
    for_bad_input: &'static str,
) -> HttpResponse {
    let said = OAuthError::new(refusal, for_bad_input);
    let mut response = said.response(refusal);
    let OAuthError { error, error_description, .. } = said;
    match error {
        "invalid_dpop_proof" => *response.status_mut() = StatusCode::UNAUTHORIZED,
        "invalid_token" | "insufficient_scope" => {}
        _ => return response,
    }
    let cause = format!("error=\"{error}\", error_description=\"{error_description}\"");
    let challenge = match (credentials(request, "dpop"), credentials(request, "bearer")) {
        (Some(_), _) => format!("DPoP {cause}"),
        (None, Some(_)) => format!("Bearer {cause}"),
        (None, None) => "Bearer, DPoP".into(),
    };
    if let Ok(challenge) = HeaderValue::try_from(challenge) {
        response.headers_mut().insert(header::WWW_AUTHENTICATE, challenge);
    }
    response
}

const JWE: &str = "application/jwt";
/// For 100 proofs that each carry an attestation, under encryption.
const MAX_REQUEST_BYTES: usize = 512 << 10;
