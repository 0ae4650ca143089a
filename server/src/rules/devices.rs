//! Enrolling devices, knowing which one calls, and revoking them.

use jiff::Timestamp;
use jiff::civil::Date;
use mdoc_credentials::device_proof::{Call, Proof};
use mdoc_crypto::{Curve, random_bytes, random_token};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::device_tokens::REPLICAS_APART;
use super::{Refusal, later, register};
use crate::app::App;
use crate::store::{
    Device, DeviceClaim, Finding, HolderId, HolderKey, HolderRows, Secret, StoreError, Who,
};

#[derive(Default, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct EnrollmentOrder {
    /// How long the code lives.
    #[schema(minimum = 1, maximum = 2_592_000, default = 900)]
    pub ttl_seconds: Option<u32>,
}

#[derive(Serialize, ToSchema)]
pub struct EnrollmentCode {
    /// Good for one device. Whoever has it can release the holder's data from then on.
    pub code: String,
    #[schema(value_type = String, format = DateTime)]
    pub expires_at: Timestamp,
}

pub fn invite(
    app: &App,
    holder: &HolderId,
    order: &EnrollmentOrder,
) -> Result<EnrollmentCode, Refusal> {
    let seconds = order.ttl_seconds.unwrap_or(DEFAULT_CODE_SECONDS);
    if !(1..=MAX_CODE_SECONDS).contains(&seconds) {
        return Err(Refusal::BadValue(format!("ttl_seconds must be 1 to {MAX_CODE_SECONDS}")));
    }
    let (code, expires_at) = (random_token()?, later(app.clock.now(), seconds.into()));
    app.store
        .change_holder(holder, |rows| rows.add_enrollment(&code, expires_at))?
        .ok_or_else(register::no_holder)?;
    Ok(EnrollmentCode { code, expires_at })
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Enrollment {
    code: String,
    /// What the holder calls the device.
    #[schema(max_length = 100)]
    name: Option<String>,
}

/// The proof is by the new key itself, which shows that the device has it.
pub fn enroll(
    app: &App,
    proof: &Proof,
    call: Call,
    enrollment: Enrollment,
) -> Result<Enrolled, Refusal> {
    let key =
        proof.own_key().map_err(|error| Refusal::BadValue(format!("the proof's jwk: {error}")))?;
    // Both sign in 64 bytes, so that a token's length says nothing of its device.
    if !matches!(key.curve(), Some(Curve::P256 | Curve::Ed25519)) {
        return Err(Refusal::BadValue("a device's key must be on P-256 or Ed25519".into()));
    }
    if enrollment.name.as_ref().is_some_and(|name| name.chars().count() > MAX_NAME_CHARS) {
        return Err(Refusal::BadValue(format!("name has more than {MAX_NAME_CHARS} characters")));
    }
    let now = app.clock.now();
    check_time(proof.verify(&key, call, None).ok_or(BAD_PROOF)?, now)?;
    let holder = app.store.enrollment(&enrollment.code, now)?.ok_or(BAD_CODE)?;
    let mut device = Device {
        id: hex::encode(random_bytes::<16>()?),
        name: enrollment.name,
        enrolled_on: app.today(),
        key: key.spki().to_vec(),
        tokens_from: 0,
    };
    let outcome = app.store.change_holder(&holder, |rows| {
        if rows.devices()?.len() >= MAX_DEVICES {
            return Ok(Err(Refusal::Conflict(format!(
                "the holder has {MAX_DEVICES} devices; revoke one first"
            ))));
        }
        if !rows.spend_enrollment(&enrollment.code)? {
            return Ok(Err(BAD_CODE));
        }
        device.tokens_from = if rows.switches().is_on() { 0 } else { i64::MAX };
        rows.put_device(&device).map(Ok)
    })?;
    outcome.unwrap_or(Err(BAD_CODE)).map(|()| Enrolled { device, holder })
}

/// A device whose signature on this call holds. Only [`authenticate`] and [`enroll`] make one.
#[derive(Clone)]
#[non_exhaustive]
pub struct Enrolled {
    pub device: Device,
    pub holder: HolderKey,
}

impl Enrolled {
    /// Changes its holder's rows, unless it has been revoked since its call was checked.
    pub fn change<T>(
        &self,
        app: &App,
        mut work: impl FnMut(&mut HolderRows) -> Result<T, StoreError>,
    ) -> Result<T, Refusal> {
        app.store
            .change_holder(&self.holder, |rows| self.if_enrolled(rows, &mut work))?
            .flatten()
            .ok_or(BAD_PROOF)
    }

    pub fn read<T>(
        &self,
        app: &App,
        work: impl FnOnce(&mut HolderRows) -> Result<T, StoreError>,
    ) -> Result<T, Refusal> {
        app.store
            .read_holder(&self.holder, |rows| self.if_enrolled(rows, work))?
            .flatten()
            .ok_or(BAD_PROOF)
    }

    fn if_enrolled<T>(
        &self,
        rows: &mut HolderRows,
        work: impl FnOnce(&mut HolderRows) -> Result<T, StoreError>,
    ) -> Result<Option<T>, StoreError> {
        rows.devices()?
            .iter()
            .any(|device| device.id == self.device.id)
            .then(|| work(rows))
            .transpose()
    }
}

pub async fn authenticate(app: &App, proof: &Proof, call: Call<'_>) -> Result<Enrolled, Refusal> {
    let (once, now) = (format!("call {}", proof.id()), app.clock.now());
    let claim = DeviceClaim { device_id: proof.device_id(), once: &once };
    let Some(Finding::Device(claimed)) =
        app.store.find_either(Secret::Token(""), Some(claim), Vec::new(), now).await?
    else {
        return Err(BAD_PROOF);
    };
    let signed_at =
        proof.verify(&claimed.device.public_key()?, call, Some(app.config.issuer.base_url()));
    let signed_at = signed_at.ok_or(BAD_PROOF)?;
    check_time(signed_at, now)?;
    if !app.store.use_claim(&claimed, later(signed_at, CLOCKS_APART + REPLICAS_APART)).await? {
        return Err(BAD_PROOF);
    }
    Ok(Enrolled { device: claimed.device, holder: claimed.holder })
}

#[derive(Serialize, ToSchema)]
pub struct Devices {
    devices: Vec<DeviceEntry>,
}

#[derive(Serialize, ToSchema)]
pub struct DeviceEntry {
    id: String,
    name: Option<String>,
    #[schema(value_type = String, format = Date)]
    enrolled_on: Date,
}

pub fn list(app: &App, holder: Who) -> Result<Devices, Refusal> {
    let devices =
        app.store.read_holder(holder, |rows| rows.devices())?.ok_or_else(register::no_holder)?;
    let entry = |Device { id, name, enrolled_on, .. }| DeviceEntry { id, name, enrolled_on };
    Ok(Devices { devices: devices.into_iter().map(entry).collect() })
}

/// The tokens that the device minted, ordered or approved go with it.
pub fn revoke(app: &App, holder: Who, device_id: &str) -> Result<(), Refusal> {
    let revoked = app.store.change_holder(holder, |rows| {
        let existed = rows.delete_device(device_id)?;
        rows.withdraw_tokens(|grant| grant.devices.iter().any(|id| id == device_id))?;
        Ok(existed.then(|| rows.key()))
    })?;
    let holder = revoked
        .flatten()
        .ok_or_else(|| Refusal::NotFound("the holder has no such device".into()))?;
    app.store.announce(&holder);
    Ok(())
}

fn check_time(signed_at: Timestamp, now: Timestamp) -> Result<(), Refusal> {
    match signed_at.duration_since(now).abs().as_secs() <= CLOCKS_APART {
        true => Ok(()),
        false => {
            Err(Refusal::BadDevice("the device's clock is more than 120 seconds from the issuer's"))
        }
    }
}

pub const BAD_PROOF: Refusal =
    Refusal::BadDevice("the call is not signed by an enrolled device, or has been made before");
const BAD_CODE: Refusal = Refusal::BadDevice("the enrolment code is unknown, expired or used");
const DEFAULT_CODE_SECONDS: u32 = 900;
const MAX_CODE_SECONDS: u32 = 30 * 86_400;
const MAX_DEVICES: usize = 16;
const MAX_NAME_CHARS: usize = 100;
const CLOCKS_APART: i64 = 120;
