//! What a device is told of its holder, and the switch for server retrieval.

use std::sync::Arc;

use mdoc_crypto::KeyError;
use mdoc_store::{ConsentStage, Device, HolderRows, RetrievalSwitches, Store, StoreError};
use serde_json::{Map, Value as Json};

use super::enrolled::{BAD_PROOF, EnrolledDevice};
use super::versions::{DocumentEntry, Versions};
use super::withdrawal::{withdraw_before, withdraw_tokens};
use crate::access::{Gate, Operation, Principal};
use crate::config::Config;
use crate::database::Database;
use crate::error::Refusal;
use crate::keys::{Keys, TokenKeys};
use crate::time::LocalClock;

pub struct Accounts {
    store: Arc<Store>,
    gate: Gate,
    keys: Arc<Keys>,
    token_keys: Arc<TokenKeys>,
    versions: Versions,
    clock: LocalClock,
    issuer_url: String,
}

pub struct Account {
    pub issuer_url: String,
    pub device_id: String,
    /// The JWK to which the device encrypts the tokens that it mints.
    pub token_key: Map<String, Json>,
    /// If it lies ahead: the second before which the device must not date those tokens.
    pub tokens_from: Option<i64>,
    /// The key id of the authority's newest root, which the device should come to trust.
    pub newest_root: Option<String>,
    pub documents: Vec<DocumentEntry>,
    pub retrieval: RetrievalSwitches,
}

impl Accounts {
    pub(crate) fn new(
        config: &Config,
        (keys, token_keys): (&Arc<Keys>, &Arc<TokenKeys>),
        versions: Versions,
        database: &Database,
        clock: &LocalClock,
    ) -> Self {
        Self {
            store: Arc::clone(&database.store),
            gate: Gate::new(database, &clock.source),
            keys: Arc::clone(keys),
            token_keys: Arc::clone(token_keys),
            versions,
            clock: clock.clone(),
            issuer_url: config.issuer.base_url().into(),
        }
    }

    pub fn account(&self, caller: &EnrolledDevice) -> Result<Account, Refusal> {
        let now = self.clock.local_now();
        let read = || {
            let of_device = |rows: &mut HolderRows| {
                let Some(device) = caller.as_it_is_now(rows)? else { return Ok(None) };
                let seen = self.versions.seen_by(&device, rows, &now)?;
                Ok(Some((seen, device.tokens_from, rows.switches())))
            };
            self.store.read_holder(&caller.holder, of_device)?.flatten().ok_or(BAD_PROOF)
        };
        let (mut seen, mut tokens_from, mut retrieval) = read()?;
        // The job that does this for everyone may not have come to this holder yet.
        if seen.has_revoked_signer {
            self.versions.signers.revoke_copies_of(std::slice::from_ref(&caller.holder))?;
            (seen, tokens_from, retrieval) = read()?;
        }
        Ok(Account {
            issuer_url: self.issuer_url.clone(),
            device_id: caller.device.id.clone(),
            token_key: self.token_key()?,
            tokens_from: Some(tokens_from)
                .filter(|it| (now.timestamp().as_second() + 1..i64::MAX).contains(it)),
            newest_root: self.keys.newest_root(now.timestamp()),
            documents: seen.documents,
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
        let (switches, holder) = action.change_holder(holder, Refusal::no_holder, |rows, _| {
            let switches = RetrievalSwitches { off_by_operator: !enabled, ..rows.switches() };
            self.switch(rows, switches)?;
            Ok((switches, rows.key()))
        })?;
        self.store.wake_waiters(&holder);
        Ok(switches)
    }

    pub fn switch_own_retrieval(
        &self,
        caller: &EnrolledDevice,
        enabled: bool,
    ) -> Result<RetrievalSwitches, Refusal> {
        if enabled {
            caller.require_device_key()?;
        }
        let switches = caller.change(&self.store, |rows| {
            let undoes_off = enabled && rows.switches().off_by_holder;
            let barred: Vec<Device> =
                rows.devices()?.into_iter().filter(|it| it.is_barred_from_switch).collect();
            if undoes_off && barred.iter().any(|device| device.id == caller.device.id) {
                return Ok(None);
            }
            for device in barred.into_iter().filter(|_| undoes_off) {
                rows.put_device(&Device { is_barred_from_switch: false, ..device })?;
            }
            let switches = RetrievalSwitches { off_by_holder: !enabled, ..rows.switches() };
            self.switch(rows, switches).map(|()| Some(switches))
        })?;
        self.store.wake_waiters(&caller.holder);
        switches.ok_or_else(|| Refusal::Forbidden(BARRED.into()))
    }

    /// Turning it off withdraws every token, and none of them comes back with turning it on.
    fn switch(&self, rows: &mut HolderRows, new: RetrievalSwitches) -> Result<(), StoreError> {
        let was_on = rows.switches().is_on();
        rows.set_switches(new)?;
        match (was_on, new.is_on()) {
            (true, false) => withdraw_tokens(rows, self.clock.now(), |grant| {
                !matches!(grant.stage, ConsentStage::Cancelled(_))
            }),
            (false, true) => withdraw_before(rows, self.clock.now().as_second()),
            _ => Ok(()),
        }
    }
}

const BARRED: &str = "this device was enrolled after server retrieval was turned off, so it cannot turn it on; \
    use an earlier device, or ask the issuer for a code that allows it";
