//! Registering clients: by themselves (RFC 7591), or by an operator.

use jiff::{SignedDuration, Timestamp};
use mdoc_crypto::{KeyError, random_token};
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;
use utoipa::ToSchema;

use super::{discovery, redirect, require};
use crate::app::App;
use crate::rules::Refusal;
use crate::store::{AuthMethod, Client};

/// Client metadata (RFC 7591). Members that are not listed are ignored.
#[derive(Deserialize, ToSchema)]
pub struct ClientMetadata {
    #[serde(default)]
    #[schema(required = true, min_items = 1, max_items = 10)]
    redirect_uris: Vec<String>,
    client_name: Option<String>,
    token_endpoint_auth_method: Option<AuthMethod>,
    /// The public keys for `private_key_jwt`.
    #[schema(value_type = Option<Object>)]
    jwks: Option<Json>,
    /// Refused: the server fetches no URL that a client chose.
    jwks_uri: Option<String>,
    grant_types: Option<Vec<String>>,
    response_types: Option<Vec<String>>,
    id_token_signed_response_alg: Option<String>,
    id_token_encrypted_response_alg: Option<String>,
    /// False if it keeps nothing beyond the transaction. Only an operator can say so, and only of a confidential client.
    retains: Option<bool>,
}

#[derive(Serialize, ToSchema)]
pub struct Registration {
    client_id: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    client_name: Option<String>,
    /// Shown once.
    #[serde(skip_serializing_if = "Option::is_none")]
    client_secret: Option<String>,
    /// Always 0.
    #[serde(skip_serializing_if = "Option::is_none")]
    client_secret_expires_at: Option<u8>,
    #[serde(skip_serializing_if = "Option::is_none")]
    client_id_issued_at: Option<i64>,
    redirect_uris: Vec<String>,
    token_endpoint_auth_method: AuthMethod,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<Object>)]
    jwks: Option<Json>,
    #[serde(skip_serializing_if = "Option::is_none")]
    id_token_signed_response_alg: Option<String>,
    grant_types: Vec<&'static str>,
    response_types: Vec<&'static str>,
    retains: bool,
}

impl From<Client> for Registration {
    fn from(client: Client) -> Self {
        Self {
            client_id: client.id,
            client_name: client.name,
            client_secret: None,
            client_secret_expires_at: None,
            client_id_issued_at: None,
            redirect_uris: client.redirect_uris,
            token_endpoint_auth_method: client.method,
            jwks: client.jwks,
            id_token_signed_response_alg: None,
            grant_types: vec!["authorization_code"],
            response_types: vec!["code"],
            retains: client.retains,
        }
    }
}

pub fn register_itself(app: &App, metadata: ClientMetadata) -> Result<Registration, Refusal> {
    let expires_at = app.clock.now().checked_add(UNUSED_LIFE).map_err(KeyError::other)?;
    let metadata = ClientMetadata { retains: None, ..metadata };
    save(app, format!("{SELF_REGISTERED}{}", random_token()?), metadata, Some(expires_at))
        .map(|(registration, _)| registration)
}

/// Adds or replaces a client, with a new secret. Gives whether it is new.
pub fn register_by_operator(
    app: &App,
    id: &str,
    metadata: ClientMetadata,
) -> Result<(Registration, bool), Refusal> {
    let is_plain = id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte));
    if !(1..=64).contains(&id.len()) || !is_plain || id.starts_with(SELF_REGISTERED) {
        let rule = "a client id is 1 to 64 letters, digits, dots, hyphens or underscores";
        return Err(Refusal::BadValue(format!(
            "{rule}, and does not start with {SELF_REGISTERED}"
        )));
    }
    save(app, id.to_owned(), metadata, None).map_err(|refusal| match refusal {
        Refusal::OAuth(_, rule) => Refusal::BadValue(rule.into()),
        other => other,
    })
}

/// The expiry that keeps a client that is in use; `None` while its own will do. It moves in steps
/// of 30 days, so that it says little of when the client last retrieved.
pub fn next_expiry(client: &Client, now: Timestamp) -> Option<Timestamp> {
    let next = Timestamp::from_second((now.as_second() / STEP_SECONDS + 3) * STEP_SECONDS).ok()?;
    client.expires_at.filter(|&end| end < next).map(|_| next)
}

fn save(
    app: &App,
    id: String,
    metadata: ClientMetadata,
    expires_at: Option<Timestamp>,
) -> Result<(Registration, bool), Refusal> {
    let method = metadata.token_endpoint_auth_method.unwrap_or_default();
    check(app, &metadata, method)?;
    let secret = matches!(method, AuthMethod::ClientSecretBasic | AuthMethod::ClientSecretPost)
        .then(random_token)
        .transpose()?;
    let client = Client {
        id,
        name: metadata.client_name,
        redirect_uris: metadata.redirect_uris,
        method,
        secret_hash: secret.as_deref().map(|secret| app.store.hash_client_secret(secret)),
        jwks: metadata.jwks.filter(|_| method == AuthMethod::PrivateKeyJwt),
        expires_at,
        retains: metadata.retains.unwrap_or(true),
    };
    let is_new = app.store.put_client(&client)?;
    let registration = Registration {
        client_secret_expires_at: secret.as_ref().map(|_| 0),
        client_secret: secret,
        client_id_issued_at: Some(app.clock.now().as_second()),
        id_token_signed_response_alg: metadata.id_token_signed_response_alg,
        ..client.into()
    };
    Ok((registration, is_new))
}

fn check(app: &App, metadata: &ClientMetadata, method: AuthMethod) -> Result<(), Refusal> {
    let uris = &metadata.redirect_uris;
    let are_usable = (1..=MAX_REDIRECT_URIS).contains(&uris.len())
        && uris.iter().all(|uri| redirect::may_be_registered(uri));
    let rule = "redirect_uris must hold 1 to 10 of: https, http on loopback, or a reverse-domain scheme; each of at most 1,000 bytes, with no fragment";
    require(are_usable, "invalid_redirect_uri", rule)?;

    let includes = |list: &Option<Vec<String>>, ours| {
        list.as_ref().is_none_or(|list| list.iter().any(|each| each == ours))
    };
    let is_public_key = |key: &Json| {
        key.get("kty").is_some() && ["d", "k"].iter().all(|private| key.get(private).is_none())
    };
    let keys = metadata.jwks.as_ref().and_then(|jwks| jwks.get("keys")?.as_array());
    let has_keys = keys
        .is_some_and(|keys| (1..=MAX_KEYS).contains(&keys.len()) && keys.iter().all(is_public_key));
    let algorithm = metadata.id_token_signed_response_alg.as_deref();
    let rules = [
        (metadata.jwks_uri.is_none(), "jwks_uri is not fetched; give the keys in jwks"),
        (
            has_keys || method != AuthMethod::PrivateKeyJwt,
            "private_key_jwt needs 1 to 5 public keys in jwks",
        ),
        (
            includes(&metadata.grant_types, "authorization_code"),
            "the only grant type is authorization_code",
        ),
        (includes(&metadata.response_types, "code"), "the only response type is code"),
        (
            algorithm.is_none_or(|name| discovery::algorithms(app).contains(&name)),
            "id_token_signed_response_alg is not one that we sign with",
        ),
        (metadata.id_token_encrypted_response_alg.is_none(), "ID tokens are not encrypted"),
        (
            metadata.client_name.as_ref().is_none_or(|name| name.len() <= MAX_NAME_BYTES),
            "client_name has more than 200 bytes",
        ),
        (
            metadata.retains != Some(false) || method != AuthMethod::None,
            "anyone can pass for a public client, so it counts as retaining",
        ),
    ];
    rules.into_iter().try_for_each(|(holds, rule)| require(holds, "invalid_client_metadata", rule))
}

/// Keeps a stranger from taking an id that a policy names.
const SELF_REGISTERED: &str = "open-";
const UNUSED_LIFE: SignedDuration = SignedDuration::from_hours(24);
const STEP_SECONDS: i64 = 30 * 86_400;
const MAX_REDIRECT_URIS: usize = 10;
const MAX_KEYS: usize = 5;
const MAX_NAME_BYTES: usize = 200;
