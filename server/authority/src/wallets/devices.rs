//! Enrolling devices, knowing which one calls, and revoking them.

use std::net::IpAddr;
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use mdoc_core::ErrorCode;
use mdoc_credentials::device_proof::{Call, Proof};
use mdoc_crypto::{Curve, KeyError, PublicKey, random_token};
use mdoc_service::rate::{RateLimit, network_of};
use mdoc_store::{
    AuditEntry, Device, EnrollmentRights, HolderKey, HolderRef, HolderRows, MAX_DEVICES,
    OpenEnrollment, Store, StoreError,
};
use serde_json::Value as Json;

use super::calls::{self, REPLAYED, check_time, forget_at, single_use_id};
use super::copies::unrevoked_copies;
use super::enrolled::{BAD_PROOF, EnrolledDevice};
use super::providers::{VouchedKeys, WalletProviders};
use super::receipts::Receipt;
use crate::access::{Gate, Operation, Principal};
use crate::config::Config;
use crate::database::Database;
use crate::error::Refusal;
use crate::time::{LocalClock, later};

pub struct WalletDevices {
    store: Arc<Store>,
    gate: Gate,
    clock: LocalClock,
    issuer_url: String,
    rate: RateLimit,
    providers: Arc<WalletProviders>,
}

#[derive(Default)]
pub struct EnrollmentOrder {
    /// How long the code lives.
    pub ttl_seconds: Option<u32>,
    /// Whether its device may undo the holder's "off", as when the device that set it is lost.
    pub may_turn_retrieval_on: bool,
}

pub struct EnrollmentCode {
    /// Names it in lists; not a secret.
    pub id: String,
    /// Good for one device. Whoever has it can release the holder's data from then on.
    pub code: String,
    pub expires_at: Timestamp,
}

pub struct Enrollment {
    pub code: String,
    /// What the holder calls the device.
    pub name: Option<String>,
    pub vouched: Option<VouchedKeys>,
    /// As a JWK.
    pub waiting_key: Option<Json>,
}

impl WalletDevices {
    pub(crate) fn new(
        config: &Config,
        (rate, providers): (RateLimit, &Arc<WalletProviders>),
        database: &Database,
        clock: &LocalClock,
    ) -> Self {
        Self {
            store: Arc::clone(&database.store),
            gate: Gate::new(database, &clock.source),
            clock: clock.clone(),
            issuer_url: config.issuer.base_url().into(),
            rate,
            providers: Arc::clone(providers),
        }
    }

    pub fn invite(
        &self,
        principal: &Principal,
        holder: &str,
        order: &EnrollmentOrder,
    ) -> Result<EnrollmentCode, Refusal> {
        let may_turn_retrieval_on = order.may_turn_retrieval_on;
        let action = match may_turn_retrieval_on {
            true => self
                .gate
                .enter(principal, Operation::INVITE_DEVICE_TO_SWITCH)
                .about("may_turn_retrieval_on", true),
            false => self.gate.enter(principal, Operation::INVITE_DEVICE),
        };
        action.change_holder(holder, Refusal::no_holder, |rows, details| {
            let expires_at = end_of_code(order.ttl_seconds, self.clock.now())?;
            let code = random_token()?;
            let id =
                rows.add_enrollment(&code, expires_at, EnrollmentRights { may_turn_retrieval_on })?;
            details.add("enrollment", &id);
            Ok(EnrollmentCode { id, code, expires_at })
        })
    }

    pub fn open_codes(
        &self,
        principal: &Principal,
        holder: &str,
    ) -> Result<Vec<OpenEnrollment>, Refusal> {
        self.gate.enter(principal, Operation::LIST_CODES).run_on_holder(holder, |holder| {
            let codes =
                self.store.read_holder(holder, |rows| rows.enrollments(self.clock.now()))?;
            codes.ok_or_else(Refusal::no_holder)
        })
    }

    /// One, or else all.
    pub fn cancel_codes(
        &self,
        principal: &Principal,
        holder: &str,
        id: Option<&str>,
    ) -> Result<(), Refusal> {
        let action = self.gate.enter(principal, Operation::CANCEL_CODES);
        let action = id.iter().fold(action, |action, id| action.about("enrollment", id));
        action.change_holder(holder, Refusal::no_holder, |rows, _| match id {
            None => Ok(rows.cancel_enrollments()?),
            Some(id) if rows.cancel_enrollment(id)? => Ok(()),
            Some(_) => Err(Refusal::NotFound(
                "the holder has no such code; it may have been used or cancelled, or have expired"
                    .into(),
            )),
        })
    }

    pub fn list(&self, principal: &Principal, holder: &str) -> Result<Vec<Device>, Refusal> {
        self.gate
            .enter(principal, Operation::LIST_DEVICES)
            .run_on_holder(holder, |holder| self.of_holder(holder.into()))
    }

    /// Gives a warning if some signed copies could not be revoked.
    pub fn revoke(
        &self,
        principal: &Principal,
        holder: &str,
        device_id: &str,
    ) -> Result<Option<String>, Refusal> {
        let action =
            self.gate.enter(principal, Operation::REVOKE_DEVICE).about("device", device_id);
        let (holder, warning) = action.change_holder(holder, no_device, |rows, _| {
            Ok((remove(rows, device_id)?.ok_or_else(no_device)?, unrevoked_copies(rows)))
        })?;
        self.store.wake_waiters(&holder);
        Ok(warning)
    }

    /// The first step of every call from a device.
    pub fn admit(&self, address: IpAddr) -> Result<(), Refusal> {
        Ok(self.rate.count(network_of(address), self.clock.now())?)
    }

    /// For an enrolment. Without a provider to believe, an attestation is passed over.
    pub async fn check_key_attestation(
        &self,
        text: Option<&str>,
    ) -> Result<Option<VouchedKeys>, Refusal> {
        match text.filter(|_| self.providers.config.names_providers()) {
            Some(text) => self.providers.vouch_for_enrolment(text).await.map(Some),
            None => Ok(None),
        }
    }

    /// The proof is by the new key itself, which shows that the device has it. The same code and key
    /// give the same device again.
    pub fn enroll(
        &self,
        proof: &Proof,
        call: Call,
        enrollment: Enrollment,
    ) -> Result<EnrolledDevice, Refusal> {
        let key = usable_key(proof.own_key(), "the proof's jwk")?;
        let waiting_key = enrollment.waiting_key.as_ref().map(|jwk| waiting_key(jwk, key.spki()));
        let waiting_key = waiting_key.transpose()?.unwrap_or_default();
        if enrollment.name.as_ref().is_some_and(|name| name.chars().count() > MAX_NAME_CHARS) {
            return Err(Refusal::BadValue(format!(
                "name has more than {MAX_NAME_CHARS} characters"
            )));
        }
        let now = self.clock.now();
        let signed_at = proof.verify(&key, call, None).ok_or(BAD_PROOF)?;
        check_time(signed_at, now)?;
        let attested_by = match enrollment.vouched {
            Some(vouched) if vouched.keys.contains(&key) => vouched.entries,
            None if !self.providers.config.require_at_enrolment => Vec::new(),
            _ => return Err(Refusal::Forbidden(UNATTESTED.into())),
        };

        let id = self.store.enrolled_device_id(&enrollment.code, &key);
        let single_use_id = single_use_id(&id, proof);
        let repeated = || {
            let (holder, device) = self.store.device(&id)?.ok_or(BAD_CODE)?;
            if !self.store.use_once(&single_use_id, forget_at(signed_at))? {
                return Err(REPLAYED);
            }
            let caller = EnrolledDevice { device, holder, is_by_device_key: true };
            if let Some(jwk) = &enrollment.waiting_key {
                self.set_waiting_key(&caller, jwk)?;
            }
            Ok(caller)
        };
        let Some(OpenEnrollment { id: code_id, holder, rights, .. }) =
            self.store.enrollment(&enrollment.code, now)?
        else {
            return repeated();
        };
        let mut device = Device {
            id: id.clone(),
            key: key.spki().to_vec(),
            waiting_key,
            attested_by,
            ..Device::new(enrollment.name, &self.clock.local_now())?
        };
        let outcome = self.store.change_holder_and_copies(&holder, |rows| {
            // Another try may have come first.
            if rows.devices()?.iter().any(|other| other.id == id) {
                return Ok(Ok(false));
            }
            if !rows.make_room_for_device(now)? {
                return Ok(Err(too_many_devices()));
            }
            if !rows.spend_enrollment(&enrollment.code)? {
                return Ok(Err(BAD_CODE));
            }
            rows.use_once(&single_use_id, forget_at(signed_at))?;
            // Our clock has whole seconds, and two of one name are told apart by their order.
            let latest = rows.devices()?.into_iter().filter_map(|other| other.added_at).max();
            let after_latest =
                latest.and_then(|at| at.checked_add(SignedDuration::from_millis(1)).ok());
            device.added_at = device.added_at.max(after_latest);
            device.tokens_from = if rows.switches().is_on() { 0 } else { i64::MAX };
            device.is_barred_from_switch =
                rows.switches().off_by_holder && !rights.may_turn_retrieval_on;
            self.audit(
                rows,
                &device,
                "device.enroll",
                [("device", &device.id), ("enrollment", &code_id)],
            );
            rows.put_device(&device).map(|()| Ok(true))
        })?;
        match outcome.unwrap_or(Err(BAD_CODE))? {
            true => Ok(EnrolledDevice { device, holder, is_by_device_key: true }),
            false => repeated(),
        }
    }

    /// `approval` is the device key's proof, beside one by the waiting key.
    pub async fn authenticate(
        &self,
        proof: &Proof,
        approval: Option<&Proof>,
        call: Call<'_>,
    ) -> Result<EnrolledDevice, Refusal> {
        let now = self.clock.now();
        calls::authenticate(&self.store, proof, approval, call, &self.issuer_url, now).await
    }

    /// It takes the place of any earlier one.
    pub fn set_waiting_key(&self, caller: &EnrolledDevice, jwk: &Json) -> Result<(), Refusal> {
        caller.require_device_key()?;
        let waiting_key = waiting_key(jwk, &caller.device.key)?;
        caller.change(&self.store, |rows| match caller.as_it_is_now(rows)? {
            Some(device) => rows.put_device(&Device { waiting_key: waiting_key.clone(), ..device }),
            None => Ok(()),
        })
    }

    pub fn list_own(&self, caller: &EnrolledDevice) -> Result<Vec<Device>, Refusal> {
        self.of_holder((&caller.holder).into())
    }

    pub fn revoke_own(&self, caller: &EnrolledDevice, device_id: &str) -> Result<(), Refusal> {
        caller.require_device_key()?;
        let receipt = Receipt::Revoked { by: &caller.device.id, device: device_id }.id();
        let revoked = self.store.change_holder_and_copies(&caller.holder, |rows| {
            let revoked = remove(rows, device_id)?;
            if revoked.is_some() {
                rows.use_once(&receipt, Receipt::end(self.clock.now()))?;
                self.audit(rows, &caller.device, "device.revoke", [("device", device_id)]);
            }
            Ok(revoked)
        })?;
        let Some(holder) = revoked.flatten() else {
            return self.store.has_receipt(&receipt)?.then_some(()).ok_or_else(no_device);
        };
        self.store.wake_waiters(&holder);
        Ok(())
    }

    /// Who can act for a holder is recorded even when a device changes it. Nothing else that a device does is.
    fn audit<const N: usize>(
        &self,
        rows: &mut HolderRows,
        by: &Device,
        action: &str,
        about: [(&str, &str); N],
    ) {
        let mut entry = AuditEntry::new(self.clock.now(), &format!("device {}", by.id), action);
        entry.holder = Some(rows.pseudonym());
        entry.about.extend(about.map(|(name, value)| (name.to_owned(), value.into())));
        rows.audit(entry.into());
    }

    fn of_holder(&self, holder: HolderRef) -> Result<Vec<Device>, Refusal> {
        self.store.read_holder(holder, |rows| rows.devices())?.ok_or_else(Refusal::no_holder)
    }
}

/// When an enrolment code or an offer that is made now ends.
pub(crate) fn end_of_code(ttl_seconds: Option<u32>, now: Timestamp) -> Result<Timestamp, Refusal> {
    match ttl_seconds.unwrap_or(DEFAULT_CODE_SECONDS) {
        seconds @ 1..=MAX_CODE_SECONDS => Ok(later(now, seconds.into())),
        _ => Err(Refusal::BadValue(format!("ttl_seconds must be 1 to {MAX_CODE_SECONDS}"))),
    }
}

pub(crate) fn too_many_devices() -> Refusal {
    Refusal::Conflict(format!("the holder has {MAX_DEVICES} devices; revoke one first"))
}

/// The tokens that the device minted, ordered or approved go with it. `None` if there is no such device.
pub(super) fn remove(
    rows: &mut HolderRows,
    device_id: &str,
) -> Result<Option<HolderKey>, StoreError> {
    if !rows.delete_device(device_id)? {
        return Ok(None);
    }
    rows.withdraw_tokens(|grant| grant.devices.iter().any(|id| id == device_id))?;
    Ok(Some(rows.key()))
}

fn no_device() -> Refusal {
    Refusal::NotFound("the holder has no such device".into())
}

/// Both kinds sign in 64 bytes, so that a token's length says nothing of its device.
fn usable_key(read: Result<PublicKey, KeyError>, place: &str) -> Result<PublicKey, Refusal> {
    match read.map_err(|error| Refusal::BadValue(format!("{place}: {error}")))? {
        key if matches!(key.curve(), Some(Curve::P256 | Curve::Ed25519)) => Ok(key),
        _ => Err(Refusal::BadValue("a device's key must be on P-256 or Ed25519".into())),
    }
}

fn waiting_key(jwk: &Json, device_key: &[u8]) -> Result<Vec<u8>, Refusal> {
    match usable_key(PublicKey::from_jwk(jwk), "waiting_key")?.spki() {
        same if same == device_key => {
            Err(Refusal::BadValue("waiting_key must differ from the device's key".into()))
        }
        other => Ok(other.into()),
    }
}

const BAD_CODE: Refusal =
    Refusal::BadDevice(ErrorCode::TokenRefused, "the enrolment code is unknown, expired or used");
const UNATTESTED: &str =
    "this issuer enrols only a key for which its wallet's provider vouches, in key_attestation";
const DEFAULT_CODE_SECONDS: u32 = 900;
const MAX_CODE_SECONDS: u32 = 30 * 86_400;
const MAX_NAME_CHARS: usize = 100;
