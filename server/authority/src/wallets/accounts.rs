//! What a device is told of its holder, and the switch for server retrieval.

use std::sync::Arc;

use mdoc_crypto::KeyError;
use mdoc_kit::Clock;
use mdoc_store::{ConsentStage, HolderRef, RetrievalSwitches, Status, Store};
use serde_json::{Map, Value as Json};

use super::enrolled::EnrolledDevice;
use super::withdrawal::withdraw_tokens;
use crate::access::{Gate, Operation, Principal};
use crate::config::Config;
use crate::database::Database;
use crate::error::Refusal;
use crate::keys::TokenKeys;

pub struct Accounts {
    store: Arc<Store>,
    gate: Gate,
    token_keys: Arc<TokenKeys>,
    clock: Arc<dyn Clock>,
    issuer_url: String,
}

pub struct Account {
    pub issuer_url: String,
    pub device_id: String,
    /// The JWK to which the device encrypts the tokens that it mints.
    pub token_key: Map<String, Json>,
    /// Each document's type and status.
    pub documents: Vec<(String, Status)>,
    pub retrieval: RetrievalSwitches,
}

impl Accounts {
    pub(crate) fn new(
        config: &Config,
        token_keys: &Arc<TokenKeys>,
        database: &Database,
        clock: &Arc<dyn Clock>,
    ) -> Self {
        Self {
            store: Arc::clone(&database.store),
            gate: Gate::new(database, clock),
            token_keys: Arc::clone(token_keys),
            clock: Arc::clone(clock),
            issuer_url: config.issuer.base_url().into(),
        }
    }

    pub fn account(&self, caller: &EnrolledDevice) -> Result<Account, Refusal> {
        let (documents, retrieval) =
            caller.read(&self.store, |rows| Ok((rows.statuses()?, rows.switches())))?;
        Ok(Account {
            issuer_url: self.issuer_url.clone(),
            device_id: caller.device.id.clone(),
            token_key: self.token_key()?,
            documents,
            retrieval,
        })
    }

    pub fn token_key(&self) -> Result<Map<String, Json>, Refusal> {
        let jwk = self.token_keys.ring().current(self.clock.now()).and_then(|key| key.to_jwk());
        Ok(jwk.ok_or_else(|| KeyError::other("there is no token key"))?)
    }

    pub fn retrieval(
        &self,
        principal: &Principal,
        holder: &str,
    ) -> Result<RetrievalSwitches, Refusal> {
        self.gate.enter(principal, Operation::READ_RETRIEVAL).run_on_holder(holder, |holder| {
            self.store
                .read_holder(holder, |rows| Ok(rows.switches()))?
                .ok_or_else(Refusal::no_holder)
        })
    }

    pub fn switch_retrieval(
        &self,
        principal: &Principal,
        holder: &str,
        enabled: bool,
    ) -> Result<RetrievalSwitches, Refusal> {
        let action =
            self.gate.enter(principal, Operation::SWITCH_RETRIEVAL).about("enabled", enabled);
        action.run_on_holder(holder, |holder| {
            self.switch(holder.into(), |switches| switches.off_by_operator = !enabled)
        })
    }

    pub fn switch_own_retrieval(
        &self,
        caller: &EnrolledDevice,
        enabled: bool,
    ) -> Result<RetrievalSwitches, Refusal> {
        self.switch((&caller.holder).into(), |switches| switches.off_by_holder = !enabled)
    }

    /// Turning it off withdraws every token, and none of them comes back with turning it on.
    fn switch(
        &self,
        holder: HolderRef,
        change: impl Fn(&mut RetrievalSwitches),
    ) -> Result<RetrievalSwitches, Refusal> {
        let changed = self.store.change_holder(holder, |rows| {
            let before = rows.switches();
            let mut after = before;
            change(&mut after);
            rows.set_switches(after)?;
            if before.is_on() != after.is_on() {
                withdraw_tokens(rows, self.clock.now(), |grant| {
                    !matches!(grant.stage, ConsentStage::Cancelled(_))
                })?;
            }
            Ok((after, rows.key()))
        })?;
        let (switches, holder) = changed.ok_or_else(Refusal::no_holder)?;
        self.store.wake_waiters(&holder);
        Ok(switches)
    }
}
