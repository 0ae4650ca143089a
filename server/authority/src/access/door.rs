//! Knowing a caller by their admin key, and recording those who are turned away.

use std::net::IpAddr;
use std::sync::Arc;

use mdoc_kit::Clock;
use mdoc_store::{AdminKey, AuditEntry, HolderId, Store};

use super::gate::Gate;
use super::operation::Operation;
use super::principal::Principal;
use crate::database::Database;
use crate::error::Refusal;
use crate::refusals::write_refusal;

#[derive(Clone)]
pub(super) struct Door {
    database: Database,
    pub gate: Gate,
    clock: Arc<dyn Clock>,
}

/// What a caller has come to do.
#[derive(Clone, Copy)]
pub struct Attempt<'a> {
    pub operation: Operation,
    /// Whom it is about, if the request says so before its body.
    pub holder: Option<&'a str>,
    /// It is recorded only if they are refused.
    pub from: Option<IpAddr>,
}

impl Door {
    pub fn new(database: &Database, clock: &Arc<dyn Clock>) -> Self {
        Self {
            database: database.clone(),
            gate: Gate::new(database, clock),
            clock: Arc::clone(clock),
        }
    }

    /// The key is looked up every time, so a revocation holds at once on every replica.
    pub async fn live_key(&self, secret: &str) -> Result<AdminKey, Refusal> {
        let key = self.database.store.admin_key(secret).await?;
        key.filter(|key| !self.has_expired(key)).ok_or(Refusal::BadAdminKey)
    }

    pub async fn admit(
        &self,
        secret: Option<&str>,
        attempt: Attempt<'_>,
    ) -> Result<Principal, Refusal> {
        let key = match secret {
            Some(secret) => self.database.store.admin_key(secret).await?,
            None => None,
        };
        let Some(key) = key else {
            self.record_stranger(attempt, "unauthorized").await;
            return Err(Refusal::BadAdminKey);
        };
        let has_expired = self.has_expired(&key);
        let principal = Principal::with_key(key);
        if has_expired {
            self.record_refusal(&principal, attempt, "expired").await;
            return Err(Refusal::BadAdminKey);
        }
        self.require(&principal, attempt).await.map(|()| principal)
    }

    /// Every operation checks the rights itself. Asking first refuses a caller before a body is read.
    pub async fn require(
        &self,
        principal: &Principal,
        attempt: Attempt<'_>,
    ) -> Result<(), Refusal> {
        let Err(refusal) = principal.require(attempt.operation) else { return Ok(()) };
        self.record_refusal(principal, attempt, refusal.code().as_str()).await;
        Err(refusal)
    }

    pub async fn record_refusal(&self, principal: &Principal, attempt: Attempt<'_>, cause: &str) {
        let entry = self.gate.enter(principal, attempt.operation).entry();
        self.record(entry, attempt, cause).await;
    }

    pub async fn record_stranger(&self, attempt: Attempt<'_>, cause: &str) {
        // Apart, so that a flood at the API does not use up the console's entries.
        let is_sign_in = attempt.operation.name == Operation::SIGN_IN.name;
        let actor = if is_sign_in { "unknown key (console)" } else { "unknown key" };
        let entry = AuditEntry::new(self.clock.now(), actor, attempt.operation.name);
        // A stranger must not be able to fill a holder's history.
        self.record(Some(entry), Attempt { holder: None, ..attempt }, cause).await;
    }

    pub fn has_expired(&self, key: &AdminKey) -> bool {
        key.expires_at.is_some_and(|end| end <= self.clock.now())
    }

    async fn record(&self, entry: Option<AuditEntry>, attempt: Attempt<'_>, cause: &str) {
        let Some(mut entry) = entry else { return };
        entry.about.extend(attempt.from.map(|address| ("from".into(), address.to_string().into())));
        if let Some(audited) = self.database.refusals.ration(entry, cause) {
            let holder = attempt.holder.and_then(HolderId::new);
            let write = move |store: &Store| write_refusal(store, audited, holder.as_ref());
            let _ = self.database.on_store(|lanes| &lanes.operators, write).await;
        }
    }
}
