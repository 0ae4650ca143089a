//! The authorisation code flow with PKCE, as the provider's client. The server starts while the provider is away.

use std::error::Error;
use std::sync::Arc;
use std::time::SystemTime;

use jiff::Timestamp;
use mdoc_core::encoding::printable;
use mdoc_core::json;
use mdoc_crypto::jws::Jws;
use mdoc_crypto::{KeyError, random_token};
use mdoc_kit::{Clock, Failure, files};
use mdoc_net::{AddressGuard, Network};
use openidconnect::core::{
    CoreAuthPrompt, CoreAuthenticationFlow, CoreClient, CoreClientAuthMethod,
    CoreErrorResponseType, CoreIdToken, CoreProviderMetadata,
};
use openidconnect::{
    AuthType, AuthenticationContextClass, AuthorizationCode, ClaimsVerificationError, ClientId,
    ClientSecret, CsrfToken, EndpointMaybeSet, EndpointNotSet, EndpointSet, IssuerUrl, Nonce,
    OAuth2TokenResponse, PkceCodeChallenge, PkceCodeVerifier, RedirectUrl, RequestTokenError,
    Scope, TokenResponse,
};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json};

use super::provider::Provider;
use super::transport::Transport;
use crate::followed_lists::Opening;
use crate::oauth::Parameters;
use crate::time::later;

pub(crate) struct RelyingParty {
    config: Provider,
    secret: ClientSecret,
    callback: RedirectUrl,
    transport: Transport,
    clock: Arc<dyn Clock>,
    discovered: Mutex<Option<Arc<Discovered>>>,
    away: Mutex<Option<String>>,
    failures: Mutex<Option<(u32, String)>>,
}

/// The secrets of one sign-in, which the browser keeps under seal.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Attempt {
    state: String,
    nonce: String,
    verifier: String,
}

pub(crate) enum SignInError {
    /// The answer is not to this browser's attempt, or has been used.
    Stale,
    /// The person gave up, or the provider refused them.
    Denied,
    /// They were not signed in as strongly, or as recently, as is asked. With the ID token's claims.
    TooWeak(Map<String, Json>),
    /// The provider or our settings are at fault; health says how.
    Broken,
}

/// What a provider says of someone who has signed in.
pub(crate) struct SignedIn {
    /// Those of the ID token.
    pub claims: Map<String, Json>,
    access_token: String,
}

struct Discovered {
    client: Client,
    /// Those that we ask for.
    scopes: Vec<Scope>,
    fetch_again_at: Timestamp,
}

type Client = CoreClient<
    EndpointSet,
    EndpointNotSet,
    EndpointNotSet,
    EndpointNotSet,
    EndpointMaybeSet,
    EndpointMaybeSet,
>;

impl Attempt {
    pub fn new() -> Result<Self, KeyError> {
        Ok(Self {
            state: random_token()?,
            nonce: random_token()?,
            verifier: random_token()? + &random_token()?,
        })
    }

    pub fn state(&self) -> &str {
        &self.state
    }
}

impl RelyingParty {
    pub fn open(
        config: Provider,
        callback: url::Url,
        Opening { clock, proxy, .. }: Opening,
    ) -> Result<Self, Failure> {
        // The operator chose the provider, which may well be on a private network.
        let mut network = Network::new(AddressGuard::open()).through(proxy);
        network.web_roots = files::read_certificates(config.ca.as_slice())?;
        Ok(Self {
            secret: ClientSecret::new(files::read_secret(&config.client_secret_file)?.to_string()),
            callback: RedirectUrl::from_url(callback),
            transport: Transport(network),
            clock: Arc::clone(clock),
            discovered: Mutex::default(),
            away: Mutex::default(),
            failures: Mutex::default(),
            config,
        })
    }

    pub fn issuer(&self) -> &str {
        &self.config.issuer
    }

    /// Where the browser goes. With `asks_again` the provider does not go by its own session.
    pub async fn start(&self, attempt: &Attempt, asks_again: bool) -> Result<String, SignInError> {
        let Attempt { state, nonce, verifier } = attempt.clone();
        let Discovered { client, scopes, .. } = &*self.discovered().await?;
        let challenge =
            PkceCodeChallenge::from_code_verifier_sha256(&PkceCodeVerifier::new(verifier));
        let mut request = client
            .authorize_url(
                CoreAuthenticationFlow::AuthorizationCode,
                || CsrfToken::new(state),
                || Nonce::new(nonce),
            )
            .add_scopes(scopes.clone())
            .set_pkce_challenge(challenge);
        for level in &self.config.acr {
            request =
                request.add_auth_context_value(AuthenticationContextClass::new(level.clone()));
        }
        if let Some(age) = self.config.max_age {
            request = request.set_max_age(age);
        }
        if asks_again {
            request = request.add_prompt(CoreAuthPrompt::Login);
        }
        Ok(request.url().0.into())
    }

    pub async fn finish(
        &self,
        attempt: &Attempt,
        answer: &Parameters,
    ) -> Result<SignedIn, SignInError> {
        let is_ours = answer.get("state") == Some(&attempt.state)
            && answer.get("iss").is_none_or(|iss| iss == self.config.issuer);
        let code = is_ours
            .then(|| answer.get("code"))
            .ok_or(SignInError::Stale)?
            .ok_or(SignInError::Denied)?;

        let client = &self.discovered().await?.client;
        let exchange = client
            .exchange_code(AuthorizationCode::new(code.into()))
            .map_err(|error| self.broken(&error))?;
        let exchange = exchange.set_pkce_verifier(PkceCodeVerifier::new(attempt.verifier.clone()));
        let tokens =
            exchange.request_async(&self.transport).await.map_err(|error| match error {
                RequestTokenError::ServerResponse(refusal)
                    if *refusal.error() == CoreErrorResponseType::InvalidGrant =>
                {
                    SignInError::Stale
                }
                other => self.broken(&other),
            })?;
        let id_token =
            tokens.id_token().ok_or_else(|| self.note_failure("it sent no ID token".into()))?;
        match self.verify(client, id_token, attempt) {
            // It may have a new key.
            Err(ClaimsVerificationError::SignatureVerification(_)) => {
                self.verify(&self.discover().await?.client, id_token, attempt)
            }
            outcome => outcome,
        }
        .map_err(|error| self.broken(&error))?;

        let payload = Jws::parse(&id_token.to_string())
            .ok()
            .and_then(|jws| json::parse(jws.unverified_payload()).ok());
        let Some(Json::Object(claims)) = payload else {
            return Err(self.note_failure("its ID token's claims cannot be read".into()));
        };
        if !self.config.is_met_by(&claims, self.clock.now()) {
            return Err(SignInError::TooWeak(claims));
        }
        Ok(SignedIn { claims, access_token: tokens.access_token().secret().clone() })
    }

    /// Many providers give most claims only there. Empty if this one has no such endpoint.
    pub async fn user_info(&self, signed_in: &SignedIn) -> Result<Map<String, Json>, SignInError> {
        let client = &self.discovered().await?.client;
        let Some(url) = client.user_info_url() else { return Ok(Map::new()) };
        let bearer = format!("Bearer {}", signed_in.access_token);
        let response = self
            .transport
            .send(url, None, Some(&bearer))
            .await
            .map_err(|error| self.broken(&error))?;
        match json::parse(&response.body) {
            Ok(Json::Object(claims))
                if response.status == 200 && claims.get("sub") == signed_in.claims.get("sub") =>
            {
                Ok(claims)
            }
            _ => {
                Err(self
                    .note_failure("its userinfo is not JSON about the one who signed in".into()))
            }
        }
    }

    /// Fetches its metadata, so that health knows of a provider that is away before its users do.
    pub async fn probe(&self) {
        let _ = self.discover().await;
    }

    /// Why nobody can sign in.
    pub fn away(&self) -> Option<String> {
        self.away.lock().clone()
    }

    /// How many sign-ins in a row have failed, and why the last did.
    pub fn failures(&self) -> Option<(u32, String)> {
        self.failures.lock().clone()
    }

    pub fn note_failure(&self, cause: String) -> SignInError {
        let mut failures = self.failures.lock();
        *failures =
            Some((failures.as_ref().map_or(1, |(count, _)| count.saturating_add(1)), cause));
        SignInError::Broken
    }

    pub fn note_success(&self) {
        *self.failures.lock() = None;
    }

    fn verify(
        &self,
        client: &Client,
        token: &CoreIdToken,
        attempt: &Attempt,
    ) -> Result<(), ClaimsVerificationError> {
        let now = SystemTime::try_from(self.clock.now()).unwrap_or(SystemTime::UNIX_EPOCH);
        let verifier = client.id_token_verifier().set_time_fn(move || now.into());
        token.claims(&verifier, &Nonce::new(attempt.nonce.clone())).map(drop)
    }

    async fn discovered(&self) -> Result<Arc<Discovered>, SignInError> {
        let known = self.discovered.lock().clone();
        match known.filter(|known| self.clock.now() < known.fetch_again_at) {
            Some(known) => Ok(known),
            None => self.discover().await,
        }
    }

    async fn discover(&self) -> Result<Arc<Discovered>, SignInError> {
        let metadata = async {
            let issuer =
                IssuerUrl::new(self.config.issuer.clone()).map_err(|error| in_words(&error))?;
            CoreProviderMetadata::discover_async(issuer, &self.transport)
                .await
                .map_err(|error| in_words(&error))
        };
        let metadata = metadata.await;
        *self.away.lock() = metadata.as_ref().err().cloned();
        let metadata = metadata.map_err(|_| SignInError::Broken)?;

        let methods = metadata.token_endpoint_auth_methods_supported();
        let takes_basic =
            methods.is_none_or(|all| all.contains(&CoreClientAuthMethod::ClientSecretBasic));
        let scopes = self.config.scopes_to_ask(metadata.scopes_supported());
        let id = ClientId::new(self.config.client_id.clone());
        let client = CoreClient::from_provider_metadata(metadata, id, Some(self.secret.clone()))
            .set_auth_type(if takes_basic { AuthType::BasicAuth } else { AuthType::RequestBody })
            .set_redirect_uri(self.callback.clone());
        let fetch_again_at = later(self.clock.now(), METADATA_SECONDS);
        let discovered = Arc::new(Discovered { client, scopes, fetch_again_at });
        *self.discovered.lock() = Some(Arc::clone(&discovered));
        Ok(discovered)
    }

    fn broken(&self, error: &(dyn Error + 'static)) -> SignInError {
        self.note_failure(in_words(error))
    }
}

/// The crate's errors keep their cause in their source. A parser's may quote a claim, and is left out.
fn in_words(error: &(dyn Error + 'static)) -> String {
    let causes = std::iter::successors(error.source(), |cause| (*cause).source());
    let ours = causes.filter(|cause| cause.is::<mdoc_net::NetError>());
    let text = ours.fold(error.to_string(), |text, cause| format!("{text}: {cause}"));
    printable(&text).chars().take(MAX_CAUSE_CHARS).collect()
}

const METADATA_SECONDS: i64 = 600;
const MAX_CAUSE_CHARS: usize = 400;
