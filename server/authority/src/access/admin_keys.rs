//! The keys by which operators and their programs are known.

use std::sync::Arc;

use jiff::Timestamp;
use mdoc_crypto::{random_bytes, random_token};
use mdoc_kit::Clock;
use mdoc_store::{AdminKey, Scope, Store};

use super::door::{Attempt, Door};
use super::gate::Action;
use super::operation::Operation;
use super::principal::Principal;
use crate::database::Database;
use crate::error::Refusal;

pub struct AdminKeys {
    store: Arc<Store>,
    door: Door,
    clock: Arc<dyn Clock>,
}

pub struct NewAdminKey {
    /// It is not kept.
    pub secret: String,
    pub key: AdminKey,
}

impl AdminKeys {
    pub fn new(database: &Database, clock: &Arc<dyn Clock>) -> Self {
        Self {
            store: Arc::clone(&database.store),
            door: Door::new(database, clock),
            clock: Arc::clone(clock),
        }
    }

    pub async fn authenticate(&self, secret: &str) -> Result<Principal, Refusal> {
        self.door.live_key(secret).await.map(Principal::with_key)
    }

    /// Authenticates a caller and checks their rights. A refusal is recorded.
    pub async fn admit(
        &self,
        secret: Option<&str>,
        attempt: Attempt<'_>,
    ) -> Result<Principal, Refusal> {
        self.door.admit(secret, attempt).await
    }

    pub fn create(
        &self,
        principal: &Principal,
        name: &str,
        scopes: &[Scope],
        expires_at: Option<Timestamp>,
    ) -> Result<NewAdminKey, Refusal> {
        let action = self.door.gate.enter(principal, Operation::CREATE_KEY);
        action.authorize()?;
        if name.trim().is_empty() || name.chars().count() > MAX_NAME_CHARS || scopes.is_empty() {
            return Err(Refusal::BadValue(format!(
                "a key needs a name of 1 to {MAX_NAME_CHARS} characters that is not blank, and a scope"
            )));
        }
        if expires_at.is_some_and(|end| end <= self.clock.now()) {
            return Err(Refusal::BadValue("a key's end must lie in the future".into()));
        }
        self.add(action, name, scopes, expires_at)
    }

    /// Whether the database has never had one, nor been acted on by anyone.
    pub fn is_unused(&self) -> Result<bool, Refusal> {
        Ok(self.store.admin_keys()?.is_empty() && self.store.audit_end()? == 0)
    }

    /// For a server that is being set up. It may do everything.
    pub fn create_first(&self, principal: &Principal) -> Result<NewAdminKey, Refusal> {
        let action = self.door.gate.enter(principal, Operation::CREATE_FIRST_KEY);
        self.add(action, "first", &[Scope::All], None)
    }

    pub fn list(&self, principal: &Principal) -> Result<Vec<AdminKey>, Refusal> {
        self.door.gate.enter(principal, Operation::LIST_KEYS).run(|| Ok(self.store.admin_keys()?))
    }

    pub fn revoke(&self, principal: &Principal, id: &str) -> Result<(), Refusal> {
        let action = self.door.gate.enter(principal, Operation::REVOKE_KEY).about("key", id);
        action.authorize()?;
        let key = self.store.admin_keys()?.into_iter().find(|key| key.id == id);
        key.iter().fold(action, |action, key| action.about("name", &key.name)).run(|| {
            let absent = || {
                Refusal::NotFound("there is no key with that id; see `mdoc-server key list`".into())
            };
            self.store.revoke_admin_key(id)?.then_some(()).ok_or_else(absent)
        })
    }

    fn add(
        &self,
        action: Action,
        name: &str,
        scopes: &[Scope],
        expires_at: Option<Timestamp>,
    ) -> Result<NewAdminKey, Refusal> {
        let secret = format!("{PREFIX}{}", random_token()?);
        let key = AdminKey {
            id: hex::encode(random_bytes::<6>()?),
            name: name.to_owned(),
            scopes: scopes.to_vec(),
            created_at: self.clock.now(),
            expires_at,
        };
        let action =
            action.about("name", name).about("scopes", Scope::list(scopes)).about("key", &key.id);
        let action = expires_at.iter().fold(action, |action, end| action.about("expires_at", end));
        action.run(|| Ok::<_, Refusal>(self.store.add_admin_key(&secret, &key)?))?;
        Ok(NewAdminKey { secret, key })
    }
}

const MAX_NAME_CHARS: usize = 100;
/// Lets secret scanners recognise a leaked key.
const PREFIX: &str = "mdoc_admin_";
