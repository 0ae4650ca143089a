//! Registering clients: by themselves (RFC 7591), or by an operator.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use mdoc_crypto::{KeyError, random_token};
use mdoc_kit::Clock;
use mdoc_store::{AuthMethod, Client, StoreError};
use serde_json::Value as Json;

use super::discovery::Discovery;
use crate::access::{Gate, Operation, Principal};
use crate::database::Database;
use crate::error::Refusal;
use crate::oauth::redirect;
use crate::oauth::require;
use crate::retrieval::readers::{ReaderCa, Readers, Sender};

pub struct OpenIdClients {
    database: Database,
    gate: Gate,
    discovery: Arc<Discovery>,
    readers: Arc<Readers>,
    clock: Arc<dyn Clock>,
}

/// Client metadata (RFC 7591). Members that are not listed are ignored.
#[derive(Default)]
pub struct ClientMetadata {
    pub redirect_uris: Vec<String>,
    pub client_name: Option<String>,
    pub token_endpoint_auth_method: Option<AuthMethod>,
    /// The public keys for `private_key_jwt`.
    pub jwks: Option<Json>,
    /// Refused: the server fetches no URL that a client chose.
    pub jwks_uri: Option<String>,
    pub grant_types: Option<Vec<String>>,
    pub response_types: Option<Vec<String>>,
    pub id_token_signed_response_alg: Option<String>,
    pub id_token_encrypted_response_alg: Option<String>,
    /// False if it keeps nothing beyond the transaction. Only an operator can say so, and only of a confidential client.
    pub retains: Option<bool>,
}

pub struct RegisteredClient {
    pub client: Client,
    /// If it has one. It is not kept.
    pub secret: Option<String>,
    /// What its ID tokens are signed with. A client that is not told assumes RS256.
    pub algorithm: String,
    pub at: Timestamp,
    pub is_new: bool,
}

/// A sender who may register a client now.
pub struct MayRegister(());

#[derive(Clone, Copy)]
enum IfTaken {
    Replace,
    Refuse,
}

impl OpenIdClients {
    pub(crate) fn new(
        discovery: &Arc<Discovery>,
        readers: &Arc<Readers>,
        database: &Database,
        clock: &Arc<dyn Clock>,
    ) -> Self {
        Self {
            database: database.clone(),
            gate: Gate::new(database, clock),
            discovery: Arc::clone(discovery),
            readers: Arc::clone(readers),
            clock: Arc::clone(clock),
        }
    }

    pub fn admit_registration(&self, sender: &Sender) -> Result<MayRegister, Refusal> {
        if !self.discovery.has_open_registration {
            return Err(Refusal::Forbidden(
                "open registration is off; ask the authority for a client id".into(),
            ));
        }
        self.readers.admit_registration(sender).map(MayRegister)
    }

    pub fn register_itself(
        &self,
        _: MayRegister,
        metadata: ClientMetadata,
    ) -> Result<RegisteredClient, Refusal> {
        let expires_at = self.clock.now().checked_add(UNUSED_LIFE).map_err(KeyError::other)?;
        let metadata = ClientMetadata { retains: None, ..metadata };
        self.save(
            format!("{SELF_REGISTERED}{}", random_token()?),
            metadata,
            Some(expires_at),
            IfTaken::Replace,
        )
    }

    /// Adds or replaces a client, with a new secret.
    pub fn put(
        &self,
        principal: &Principal,
        id: &str,
        metadata: ClientMetadata,
    ) -> Result<RegisteredClient, Refusal> {
        self.register(principal, id, metadata, IfTaken::Replace)
    }

    /// The same, and never in place of another, whose secret would stop working.
    pub fn add(
        &self,
        principal: &Principal,
        id: &str,
        metadata: ClientMetadata,
    ) -> Result<RegisteredClient, Refusal> {
        self.register(principal, id, metadata, IfTaken::Refuse)
    }

    fn register(
        &self,
        principal: &Principal,
        id: &str,
        metadata: ClientMetadata,
        if_taken: IfTaken,
    ) -> Result<RegisteredClient, Refusal> {
        let action = self.gate.enter(principal, Operation::PUT_CLIENT).about("client", id);
        action.run(|| {
            let is_plain =
                id.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte));
            if !(1..=64).contains(&id.len()) || !is_plain || id.starts_with(SELF_REGISTERED) {
                let rule = "a client id is 1 to 64 letters, digits, dots, hyphens or underscores";
                return Err(Refusal::BadValue(format!(
                    "{rule}, and does not start with {SELF_REGISTERED}"
                )));
            }
            self.save(id.to_owned(), metadata, None, if_taken).map_err(|refusal| match refusal {
                Refusal::OAuth(_, rule) => Refusal::BadValue(rule.into()),
                other => other,
            })
        })
    }

    pub async fn get(
        self: &Arc<Self>,
        principal: Principal,
        id: String,
    ) -> Result<Client, Refusal> {
        let found = self.find(&id).await?;
        let audit = move |this: &Self| {
            this.gate
                .enter(&principal, Operation::READ_CLIENT)
                .about("client", id)
                .run(|| found.ok_or_else(no_client))
        };
        self.database.lanes.operators.run(self, audit).await
    }

    /// Its codes become useless.
    pub fn delete(&self, principal: &Principal, id: &str) -> Result<(), Refusal> {
        let action = self.gate.enter(principal, Operation::DELETE_CLIENT).about("client", id);
        action.run(|| self.database.store.delete_client(id)?.then_some(()).ok_or_else(no_client))
    }

    /// Those that operators registered, by id.
    pub fn list(&self, principal: &Principal) -> Result<Vec<Client>, Refusal> {
        self.gate.enter(principal, Operation::LIST_CLIENTS).run(|| self.of_operators())
    }

    /// The same, for a page that shows who may read, and the CAs of readers' certificates.
    pub fn overview(&self, principal: &Principal) -> Result<(Vec<Client>, Vec<ReaderCa>), Refusal> {
        self.gate
            .enter(principal, Operation::VIEW_READERS)
            .run(|| Ok((self.of_operators()?, self.readers.believed_authorities())))
    }

    pub(super) async fn find(&self, id: &str) -> Result<Option<Client>, StoreError> {
        self.database.store.client(id, self.clock.now()).await
    }

    /// Keeps a client that is in use from expiring.
    pub(super) async fn prolong(&self, client: &Client) -> Result<(), StoreError> {
        let Some(expires_at) = next_expiry(client, self.clock.now()) else { return Ok(()) };
        let in_use = Client { expires_at: Some(expires_at), ..client.clone() };
        self.database
            .on_store(|lanes| &lanes.retrieval, move |store| store.put_client(&in_use).map(drop))
            .await
    }

    fn of_operators(&self) -> Result<Vec<Client>, Refusal> {
        let mut clients = self.database.store.operators_clients()?;
        clients.sort_by(|a, b| a.id.cmp(&b.id));
        Ok(clients)
    }

    fn save(
        &self,
        id: String,
        metadata: ClientMetadata,
        expires_at: Option<Timestamp>,
        if_taken: IfTaken,
    ) -> Result<RegisteredClient, Refusal> {
        let method = metadata.token_endpoint_auth_method.unwrap_or_default();
        self.check(&metadata, method)?;
        let secret = matches!(method, AuthMethod::ClientSecretBasic | AuthMethod::ClientSecretPost)
            .then(random_token)
            .transpose()?;
        let client = Client {
            id,
            name: metadata.client_name,
            redirect_uris: metadata.redirect_uris,
            method,
            secret_hash: secret
                .as_deref()
                .map(|secret| self.database.store.hash_client_secret(secret)),
            jwks: metadata.jwks.filter(|_| method == AuthMethod::PrivateKeyJwt),
            expires_at,
            retains: metadata.retains.unwrap_or(true),
        };
        let is_new = match if_taken {
            IfTaken::Replace => self.database.store.put_client(&client)?,
            IfTaken::Refuse if self.database.store.add_client(&client)? => true,
            IfTaken::Refuse => {
                return Err(Refusal::Conflict("there is a client with this id already".into()));
            }
        };
        let at = self.clock.now();
        let algorithm = metadata
            .id_token_signed_response_alg
            .unwrap_or_else(|| self.discovery.current_algorithm(at).into());
        Ok(RegisteredClient { client, secret, algorithm, at, is_new })
    }

    fn check(&self, metadata: &ClientMetadata, method: AuthMethod) -> Result<(), Refusal> {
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
        let has_keys = keys.is_some_and(|keys| {
            (1..=MAX_KEYS).contains(&keys.len()) && keys.iter().all(is_public_key)
        });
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
                algorithm.is_none_or(|name| self.discovery.algorithms().contains(&name)),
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
        rules
            .into_iter()
            .try_for_each(|(holds, rule)| require(holds, "invalid_client_metadata", rule))
    }
}

/// The expiry that keeps a client that is in use; `None` while its own will do. It moves in steps
/// of 30 days, so that it says little of when the client last retrieved.
fn next_expiry(client: &Client, now: Timestamp) -> Option<Timestamp> {
    let next = Timestamp::from_second((now.as_second() / STEP_SECONDS + 3) * STEP_SECONDS).ok()?;
    client.expires_at.filter(|&end| end < next).map(|_| next)
}

fn no_client() -> Refusal {
    Refusal::NotFound("there is no such client".into())
}

/// Keeps a stranger from taking an id that a policy names.
const SELF_REGISTERED: &str = "open-";
const UNUSED_LIFE: SignedDuration = SignedDuration::from_hours(24);
const STEP_SECONDS: i64 = 30 * 86_400;
const MAX_REDIRECT_URIS: usize = 10;
const MAX_KEYS: usize = 5;
const MAX_NAME_BYTES: usize = 200;
