//! The OpenID Connect method: discover, register, authorize, exchange, verify.

mod claims;
mod metadata;
mod registration;
mod transport;

use mdoc_core::encoding::{base64url, quoted};
use mdoc_core::{DocRequest, ErrorCode, json};
use mdoc_credentials::{Authenticated, id_token};
use mdoc_crypto::hash::Hash;
use mdoc_crypto::random_token;
use mdoc_net::{NetError, Request};
use serde_json::Value as Json;
use url::Url;

use self::claims::Expected;
use self::metadata::{BASIC, Provider};
pub(crate) use self::registration::{Registration, Registrations};
use self::transport::{follow_to_callback, get_json};
use crate::Error;
use crate::issuer::Issuer;
use crate::retry::{READER_NONCE, past_lost_answers};
use crate::webapi::MAX_RESPONSE_BYTES;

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

impl Provider {
    async fn run_flow(
        &self,
        issuer: &mut Issuer<'_>,
        registration: &Registration,
        token: &str,
        wanted: &DocRequest,
    ) -> Result<Vec<Authenticated>, Error> {
        let state = random_token()?;
        let nonce = random_token()?;
        let verifier = random_token()? + &random_token()?;
        let scopes = wanted.elements().iter().map(|it| format!(" {}:{}", it.namespace, it.id));
        let mut url = self.authorization_endpoint.clone();
        url.query_pairs_mut().extend_pairs([
            ("response_type", "code"),
            ("client_id", &registration.client_id),
            ("state", &state),
            ("code_challenge", &base64url(Hash::Sha256.digest(verifier.as_bytes()))),
            ("code_challenge_method", "S256"),
            ("redirect_uri", REDIRECT_URI),
            ("scope", &scopes.fold("openid".to_owned(), |all, scope| all + &scope)),
            ("nonce", &nonce),
            ("login_hint", token),
            ("doctype", wanted.doc_type()),
            (READER_NONCE, &random_token()?),
        ]);
        let proof = registration.basic_credentials().filter(|_| self.takes_early_proof());
        let callback = follow_to_callback(issuer, url, proof).await?;
        let Some(code) = self.read_callback(&callback, &state)? else {
            return Ok(Vec::new());
        };
        let Some(id_token) = self.exchange(issuer, registration, &code, &verifier).await? else {
            return Ok(Vec::new());
        };

        let mut jwks = None;
        if id_token::needs_jwks(&id_token) {
            jwks = Some(get_json(issuer, &self.jwks_uri).await?);
        }
        let document =
            id_token::verify(&id_token, jwks.as_ref(), &issuer.reader.verifier(&issuer.trust))?;
        let settings = &issuer.reader.settings;
        let resources = format!("{}/resources", issuer.url);
        let expected = Expected {
            issuer: &self.issuer,
            client_id: &registration.client_id,
            other_audience: settings.accept_resources_audience.then_some(&resources),
            nonce: &nonce,
            earliest_end: settings
                .clock
                .now()
                .as_second()
                .saturating_sub(settings.leeway.as_secs()),
        };
        expected.check(&id_token).map_err(|fault| broken("its ID token", fault))?;
        Ok(vec![document])
    }

    /// Gives the ID token; `None` if the issuer releases nothing.
    async fn exchange(
        &self,
        issuer: &mut Issuer<'_>,
        registration: &Registration,
        code: &str,
        verifier: &str,
    ) -> Result<Option<String>, Error> {
        let mut form = vec![
            ("grant_type", "authorization_code"),
            ("code", code),
            ("code_verifier", verifier),
            ("redirect_uri", REDIRECT_URI),
        ];
        let credentials = registration.basic_credentials().filter(|_| self.takes(BASIC));
        if credentials.is_none() {
            form.push(("client_id", &registration.client_id));
            form.extend(registration.client_secret.as_deref().map(|it| ("client_secret", it)));
        }
        let body = url::form_urlencoded::Serializer::new(String::new()).extend_pairs(form).finish();
        let mut request =
            Request::post(self.token_endpoint.clone(), FORM, body, MAX_RESPONSE_BYTES);
        if let Some(credentials) = &credentials {
            request = request.header("authorization", credentials);
        }
        let response = past_lost_answers(issuer, &request).await?;
        match (response.status, response.code()) {
            (400 | 401, Some(ErrorCode::NotReturned)) => return Ok(None),
            (400 | 401, Some(ErrorCode::TokenRefused)) => return Err(Error::TokenRefused),
            (200 | 400 | 401, _) => {}
            _ => return Err(Error::of_answer(&response)),
        }
        let answer = parse_json(&response.body)?;
        let text = |name| answer.get(name).and_then(Json::as_str);
        if response.status == 200 {
            let id_token =
                text("id_token").ok_or_else(|| Error::Oidc("it sent no ID token".into()));
            return Ok(Some(id_token?.into()));
        }
        let words: Vec<&str> =
            ["error", "error_description"].into_iter().filter_map(text).collect();
        let detail = format!("the exchange was refused: {}", quoted(&words.join(": ")));
        Err(match text("error") {
            Some("invalid_client") => Error::ClientRefused(detail),
            _ => Error::Oidc(detail),
        })
    }

    /// `None` if the issuer took the token and releases nothing.
    fn read_callback(&self, callback: &Url, state: &str) -> Result<Option<String>, Error> {
        let get = |name: &str| {
            callback
                .query_pairs()
                .find(|(each, _)| each == name)
                .map(|(_, value)| value.into_owned())
        };
        if get("state").as_deref() != Some(state) {
            return Err(Error::Oidc("its answer has the wrong state".into()));
        }
        if get("iss").map_or(self.sends_iss(), |iss| iss != self.issuer) {
            return Err(Error::Oidc("its answer names another issuer, or none".into()));
        }
        let error = match (get("code"), get("error")) {
            (Some(code), None) => return Ok(Some(code)),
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
const FORM: &str = "application/x-www-form-urlencoded";
