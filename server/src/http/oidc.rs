//! OpenID Connect. Its refusals have OAuth's form, or are a page.

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use actix_web::http::header::{self, HeaderValue};
use actix_web::http::{Method, StatusCode};
use actix_web::{HttpRequest, HttpResponse, web};
use mdoc_authority::config::Config;
use mdoc_authority::retrieval::{Discovery, OpenIdClients, OpenIdProvider, Reader, Readers};
use mdoc_authority::{Parameters, Refusal};
use serde_json::json;

use super::body::{Body, SMALL_BODY};
use super::headers::{for_any_site, public_json};
use super::hold::Hold;
use super::oauth_error::{OAuthError, with_body};
use super::sender::Peer;
use super::subject::Shared;
use super::wire::clients::{ClientMetadata, Registration, TokenResponse};

pub fn routes(routes: &mut web::ServiceConfig) {
    routes
        .service(for_any_site(
            web::resource("/.well-known/openid-configuration").get(configuration),
        ))
        .service(for_any_site(web::resource("/oidc/jwks").get(jwks)))
        .service(web::resource("/oidc/register").post(register))
        .service(web::resource("/oidc/authorize").get(authorize_by_get).post(authorize_by_post))
        .service(web::resource("/oidc/token").post(token));
}

/// OpenID discovery
#[utoipa::path(get, path = "/.well-known/openid-configuration", tag = "oidc", responses((status = 200, description = "The provider's metadata", body = Object)))]
pub async fn configuration(discovery: Shared<Discovery>) -> HttpResponse {
    public_json(Arc::clone(&discovery.documents().configuration))
}

/// The keys that sign ID tokens
#[utoipa::path(get, path = "/oidc/jwks", tag = "oidc", responses((status = 200, description = "A JWK set, with `x5c`", body = Object)))]
pub async fn jwks(discovery: Shared<Discovery>) -> HttpResponse {
    public_json(Arc::clone(&discovery.documents().jwks))
}

/// Register a client (RFC 7591)
#[utoipa::path(post, path = "/oidc/register", tag = "oidc", request_body = ClientMetadata, responses(
    (status = 201, description = "It is registered, for a day unless it is used", body = Registration),
    (status = "default", description = "A refusal", body = OAuthError),
))]
pub async fn register(
    clients: Shared<OpenIdClients>,
    Peer(sender): Peer,
    body: Body,
) -> HttpResponse {
    let outcome = async {
        let admitted = clients.admit_registration(&sender)?;
        let metadata = body.json::<ClientMetadata>(MAX_METADATA_BYTES).await?.into();
        clients.call(move |clients| clients.register_itself(admitted, metadata)).await
    };
    outcome.await.map_or_else(
        |refusal| error_json(&refusal, "invalid_client_metadata"),
        |made| HttpResponse::Created().json(Registration::from(made)),
    )
}

/// Trade a holder's token for a code
///
/// Takes `client_id`, `redirect_uri`, `response_type=code`, `scope` and the token as `login_hint`;
/// optionally `state`, `nonce`, `code_challenge`, `code_challenge_method`, `doctype` and `reader_nonce`.
#[utoipa::path(get, path = "/oidc/authorize", tag = "oidc", responses(
    (status = 202, description = "Only after `Prefer: wait=N`: the holder has not answered yet. Repeat the very same request"),
    (status = 307, description = "Only to a browser: the holder has not answered yet. It leads to the same request"),
    (status = 302, description = "To the client, with `code`, or `error` and `error_code`; and `state` and `iss`"),
    (status = "default", description = "A refusal that may not be redirected", content((String = "text/html"), (OAuthError = "application/json"))),
))]
pub async fn authorize_by_get(
    readers: Shared<Readers>,
    provider: Shared<OpenIdProvider>,
    config: web::Data<Config>,
    Peer(sender): Peer,
    request: HttpRequest,
) -> HttpResponse {
    let outcome = async {
        let reader = readers.admit(&sender)?;
        let query = Parameters::parse(request.query_string().as_bytes());
        authorize(&provider, &config, &reader, &query, &request).await
    };
    guarded(outcome.await.unwrap_or_else(|refusal| refusal_page(&refusal, &request)))
}

/// Trade a holder's token for a code, with the parameters in a form
#[utoipa::path(post, path = "/oidc/authorize", tag = "oidc", request_body(content = Object, content_type = "application/x-www-form-urlencoded"), responses(
    (status = 202, description = "Only after `Prefer: wait=N`: the holder has not answered yet. Repeat the very same request"),
    (status = 307, description = "Only to a browser: the holder has not answered yet. It leads to the same request"),
    (status = 303, description = "To the client, with `code`, or `error` and `error_code`; and `state` and `iss`"),
    (status = "default", description = "A refusal that may not be redirected", content((String = "text/html"), (OAuthError = "application/json"))),
))]
pub async fn authorize_by_post(
    readers: Shared<Readers>,
    provider: Shared<OpenIdProvider>,
    config: web::Data<Config>,
    Peer(sender): Peer,
    request: HttpRequest,
    body: Body,
) -> HttpResponse {
    let outcome = async {
        let reader = readers.admit(&sender)?;
        let form = Parameters::parse(&body.bytes(SMALL_BODY).await?);
        authorize(&provider, &config, &reader, &form, &request).await
    };
    guarded(outcome.await.unwrap_or_else(|refusal| refusal_page(&refusal, &request)))
}

/// Exchange a code for an ID token
#[utoipa::path(post, path = "/oidc/token", tag = "oidc", request_body(content = Object, content_type = "application/x-www-form-urlencoded"), responses(
    (status = 200, description = "The elements", body = TokenResponse),
    (status = "default", description = "A refusal", body = OAuthError),
))]
pub async fn token(
    readers: Shared<Readers>,
    provider: Shared<OpenIdProvider>,
    Peer(sender): Peer,
    request: HttpRequest,
    body: Body,
) -> HttpResponse {
    let authorization = authorization_of(&request);
    let outcome = async {
        let reader = readers.admit_exchange(&sender)?;
        let form = Parameters::parse(&body.bytes(SMALL_BODY).await?);
        provider.exchange(&reader, &form, authorization.as_deref()).await
    };
    let answer = |exchanged| {
        HttpResponse::Ok()
            .insert_header((header::PRAGMA, "no-cache"))
            .json(TokenResponse::from(exchanged))
    };
    outcome.await.map_or_else(|refusal| error_json(&refusal, "invalid_request"), answer)
}

fn error_page(OAuthError { error, error_description, code }: &OAuthError) -> String {
    format!(
        "{PAGE_START}<p>{error_description}.</p>\n<p><code>{error}</code> (<code>{code}</code>)</p>\n"
    )
}

fn error_json(refusal: &Refusal, for_bad_input: &'static str) -> HttpResponse {
    let mut response = OAuthError::new(refusal, for_bad_input).response(refusal);
    if response.status() == StatusCode::UNAUTHORIZED {
        response
            .headers_mut()
            .insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Basic realm=\"oidc\""));
    }
    response
}

/// A client that neither polls nor is a browser is held until the holder answers.
async fn authorize(
    provider: &OpenIdProvider,
    config: &Config,
    reader: &Reader,
    parameters: &Parameters,
    request: &HttpRequest,
) -> Result<HttpResponse, Refusal> {
    let hold = Hold::preferred(request, &config.holders)
        .or_else(|| Hold::for_browser(request, &config.holders));
    let authorization = authorization_of(request);
    let asked = (parameters, authorization.as_deref());
    let Some(location) = provider.authorize(reader, asked, hold.map(Hold::time)).await? else {
        return Ok(hold.unwrap_or(Hold::Poll(Duration::ZERO)).unanswered(request));
    };
    // After a 303, and no other redirect, a browser is sure not to post the token on.
    let is_form = request.method() == Method::POST;
    let status = if is_form { StatusCode::SEE_OTHER } else { StatusCode::FOUND };
    Ok(HttpResponse::build(status).insert_header((header::LOCATION, location)).finish())
}

fn authorization_of(request: &HttpRequest) -> Option<Cow<'_, str>> {
    request
        .headers()
        .get(header::AUTHORIZATION)
        .map(|value| String::from_utf8_lossy(value.as_bytes()))
}

/// A program that asks for JSON gets that in place of the page.
fn refusal_page(refusal: &Refusal, request: &HttpRequest) -> HttpResponse {
    let accepted = request.headers().get(header::ACCEPT).map(HeaderValue::as_bytes);
    let wants_json = accepted.is_some_and(|types| types.starts_with(b"application/json"));
    let said = OAuthError::new(refusal, "invalid_request");
    let mut response = match wants_json {
        true => with_body(refusal, "application/json", json!(said).to_string()),
        false => with_body(refusal, "text/html; charset=utf-8", error_page(&said)),
    };
    // OAuth keeps 401 for a client that did not prove who it is.
    if matches!(refusal, Refusal::BadToken) {
        *response.status_mut() = StatusCode::BAD_REQUEST;
    }
    response
}

fn guarded(mut response: HttpResponse) -> HttpResponse {
    // The address of this request holds the token, so it must not go on as a referrer.
    let guards = [
        (header::REFERRER_POLICY, "no-referrer"),
        (header::X_FRAME_OPTIONS, "DENY"),
        (header::CONTENT_SECURITY_POLICY, "default-src 'none'; frame-ancestors 'none'"),
    ];
    guards.into_iter().for_each(|(name, value)| {
        drop(response.headers_mut().insert(name, HeaderValue::from_static(value)))
    });
    response
}

const MAX_METADATA_BYTES: usize = 16 << 10;
const PAGE_START: &str = "<!doctype html>\n<html lang=\"en\">\n<meta name=\"viewport\" content=\"width=device-width\">\n\
    <title>Request refused</title>\n<h1>The request was refused</h1>\n";
