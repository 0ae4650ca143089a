//! The OpenID Connect method: discover, register, authorize, exchange, verify.

mod registration;
mod transport;

use std::time::SystemTime;

use mdoc_core::encoding::quoted;
use mdoc_core::{DocRequest, ErrorCode, json};
use mdoc_credentials::{Authenticated, id_token};
use mdoc_crypto::random_token;
use mdoc_net::NetError;
use openidconnect::core::{
    CoreAuthenticationFlow, CoreClient, CoreErrorResponseType, CoreIdToken, CoreIdTokenVerifier,
    CoreProviderMetadata,
};
use openidconnect::{
    AuthorizationCode, ClientId, ClientSecret, CsrfToken, JsonWebKeySet, LoginHint, Nonce,
    PkceCodeChallenge, RedirectUrl, RequestTokenError, Scope, TokenResponse,
};
use serde_json::Value as Json;
use url::Url;

pub(crate) use self::registration::{Registration, Registrations};
use self::transport::{TokenTransport, follow_to_callback, get_json};
use crate::Error;
use crate::issuer::Issuer;
use crate::retry::READER_NONCE;

pub(crate) async fn retrieve(
    issuer: &mut Issuer<'_>,
    token: &str,
    wanted: &[DocRequest],
) -> Result<Vec<Authenticated>, Error> {
    let [wanted] = wanted else {
        return Err(Error::Request("OpenID Connect retrieves one document at a time"));
    };
    let provider = Provider::discover(issuer).await?;
    let (registration, was_kept) = registration::find_or_register(issuer, &provider).await?;
    // OAuth answers directly, and not by a redirect, when it does not know the client.
    let is_unknown =
        |error: &Error| matches!(error, Error::Network(NetError::Status { status: 400 | 401, .. }));
    let mut outcome = provider.run_flow(issuer, &registration, token, wanted).await;
    // The provider has forgotten the client. That refusal comes before the token is spent.
    if was_kept && outcome.as_ref().is_err_and(is_unknown) {
        let registration = registration::renew(issuer, &provider).await?;
        outcome = provider.run_flow(issuer, &registration, token, wanted).await;
    }
    outcome.map_err(|error| {
        if is_unknown(&error) { Error::ClientRefused(error.to_string()) } else { error }
    })
}

struct Provider {
    metadata: CoreProviderMetadata,
    /// RFC 9207.
    sends_iss: bool,
    /// Whether a client can prove who it is before the holder is asked, as our own server allows.
    takes_early_proof: bool,
}

impl Provider {
    async fn discover(issuer: &mut Issuer<'_>) -> Result<Self, Error> {
        let document =
            get_json(issuer, &format!("{}/.well-known/openid-configuration", issuer.url)).await?;
        let sends_iss = document.get("authorization_response_iss_parameter_supported")
            == Some(&Json::Bool(true));
        let early_methods = document.get("authorization_endpoint_auth_methods_supported");
        let takes_early_proof = early_methods
            .and_then(Json::as_array)
            .is_some_and(|all| all.contains(&"client_secret_basic".into()));
        let metadata: CoreProviderMetadata =
            serde_json::from_value(document).map_err(|error| broken("its configuration", error))?;
        if metadata.issuer().trim_end_matches('/') != issuer.url {
            return Err(Error::Oidc(format!(
                "its configuration names another issuer, {}",
                quoted(metadata.issuer())
            )));
        }
        Ok(Self { metadata, sends_iss, takes_early_proof })
    }

    async fn run_flow(
        &self,
        issuer: &mut Issuer<'_>,
        registration: &Registration,
        token: &str,
        wanted: &DocRequest,
    ) -> Result<Vec<Authenticated>, Error> {
        let id = ClientId::new(registration.client_id.clone());
        let secret = registration.client_secret.clone().map(ClientSecret::new);
        let client = CoreClient::from_provider_metadata(self.metadata.clone(), id.clone(), secret)
            .set_auth_type(registration.auth_type(self))
            .set_redirect_uri(
                RedirectUrl::new(REDIRECT_URI.into())
                    .map_err(|error| broken("our redirect", error))?,
            );
        let (challenge, verifier) = PkceCodeChallenge::new_random_sha256();
        let scopes = wanted
            .elements()
            .iter()
            .map(|element| Scope::new(format!("{}:{}", element.namespace, element.id)));
        let (url, state, nonce) = client
            .authorize_url(
                CoreAuthenticationFlow::AuthorizationCode,
                CsrfToken::new_random,
                Nonce::new_random,
            )
            .add_scopes(scopes)
            .set_login_hint(LoginHint::new(token.to_owned()))
            .add_extra_param("doctype", wanted.doc_type())
            .add_extra_param(READER_NONCE, random_token()?)
            .set_pkce_challenge(challenge)
            .url();
        let proof = registration.basic_credentials().filter(|_| self.takes_early_proof);
        let callback = follow_to_callback(issuer, url, proof).await?;
        let Some(code) = self.read_callback(&callback, &state)? else {
            return Ok(Vec::new());
        };

        let exchange = client
            .exchange_code(code)
            .map_err(|error| broken("its configuration", error))?
            .set_pkce_verifier(verifier);
        let transport = TokenTransport::new(issuer);
        let outcome = exchange.request_async(&transport).await;
        match transport.into_refusal_code() {
            Some(ErrorCode::NotReturned) => return Ok(Vec::new()),
            Some(ErrorCode::TokenRefused) => return Err(Error::TokenRefused),
            _ => {}
        }
        let tokens = outcome.map_err(|error| match error {
            RequestTokenError::Request(ours) => ours,
            RequestTokenError::ServerResponse(refusal) => {
                let detail = format!("the exchange was refused: {}", quoted(&refusal.to_string()));
                match refusal.error() {
                    CoreErrorResponseType::InvalidClient => Error::ClientRefused(detail),
                    _ => Error::Oidc(detail),
                }
            }
            other => broken("its token response", other),
        })?;
        let id_token =
            tokens.id_token().ok_or_else(|| Error::Oidc("it sent no ID token".into()))?;
        let text = id_token.to_string();
        let mut jwks = None;
        if id_token::needs_jwks(&text) {
            jwks = Some(get_json(issuer, self.metadata.jwks_uri()).await?);
        }
        let document =
            id_token::verify(&text, jwks.as_ref(), &issuer.reader.verifier(&issuer.trust))?;
        self.check_claims(issuer, id_token, id, &nonce)?;
        Ok(vec![document])
    }

    /// `None` if the issuer took the token and releases nothing.
    fn read_callback(
        &self,
        callback: &Url,
        state: &CsrfToken,
    ) -> Result<Option<AuthorizationCode>, Error> {
        let get = |name: &str| {
            callback
                .query_pairs()
                .find(|(each, _)| each == name)
                .map(|(_, value)| value.into_owned())
        };
        if get("state").as_ref() != Some(state.secret()) {
            return Err(Error::Oidc("its answer has the wrong state".into()));
        }
        if get("iss").map_or(self.sends_iss, |iss| iss != **self.metadata.issuer()) {
            return Err(Error::Oidc("its answer names another issuer, or none".into()));
        }
        let error = match (get("code"), get("error")) {
            (Some(code), None) => return Ok(Some(AuthorizationCode::new(code))),
            (_, error) => error.unwrap_or_else(|| "no code".into()),
        };
        let description = get("error_description").unwrap_or_default();
        let detail = format!("{} {}", quoted(&error), quoted(&description));
        // Our own server says what kind of refusal it is; of others we know only OAuth's `error`.
        match (get("error_code").as_deref().and_then(ErrorCode::from_name), error.as_str()) {
            (Some(ErrorCode::NotReturned), _) | (Some(_), "invalid_scope") => Ok(None),
            (Some(ErrorCode::TokenRefused), _) => Err(Error::TokenRefused),
            (Some(ErrorCode::Forbidden), _) => Err(NetError::Status { status: 403, detail }.into()),
            (_, "temporarily_unavailable") => Err(NetError::Status { status: 503, detail }.into()),
            _ => Err(Error::Oidc(format!("it refused: {detail}"))),
        }
    }

    /// The signature was checked against the signer's certificate, which the crate cannot do, nor ES512.
    fn check_claims(
        &self,
        issuer: &Issuer,
        id_token: &CoreIdToken,
        id: ClientId,
        nonce: &Nonce,
    ) -> Result<(), Error> {
        let settings = &issuer.reader.settings;
        let earliest = settings
            .clock
            .now()
            .checked_sub(settings.leeway)
            .ok()
            .and_then(|time| SystemTime::try_from(time).ok());
        let earliest = earliest.unwrap_or(SystemTime::UNIX_EPOCH);
        let check = |audience| {
            let verifier = CoreIdTokenVerifier::new_public_client(
                audience,
                self.metadata.issuer().clone(),
                JsonWebKeySet::default(),
            );
            id_token
                .claims(
                    &verifier
                        .insecure_disable_signature_check()
                        .set_time_fn(move || earliest.into()),
                    nonce,
                )
                .map(drop)
        };
        let as_in_the_standards_example = |refusal| match settings.accept_resources_audience {
            true => check(ClientId::new(format!("{}/resources", issuer.url))).map_err(|_| refusal),
            false => Err(refusal),
        };
        check(id)
            .or_else(as_in_the_standards_example)
            .map_err(|error| broken("its ID token", error))
    }
}

fn parse_json(body: &[u8]) -> Result<Json, Error> {
    json::parse(body).map_err(|error| broken("its answer", error))
}

fn broken(what: &str, cause: impl std::fmt::Display) -> Error {
    Error::Oidc(format!(
        "{what} is refused: {}",
        mdoc_core::encoding::printable(&cause.to_string())
    ))
}

/// Nothing listens there: the code is read from the redirect itself.
const REDIRECT_URI: &str = "http://127.0.0.1/callback";
