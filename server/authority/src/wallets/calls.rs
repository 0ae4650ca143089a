//! Knowing which device calls. Only one whose signature holds is told of a wrong clock or a replay.

use jiff::Timestamp;
use mdoc_core::ErrorCode;
use mdoc_credentials::device_proof::{Call, Proof};
use mdoc_store::{ClaimedDevice, Store};

use super::enrolled::{BAD_PROOF, EnrolledDevice};
use crate::error::Refusal;
use crate::time::{REPLICA_CLOCK_MARGIN, later};

/// `approval` is the device key's proof for a call that the waiting key has signed. It can come with
/// several tries, so that they need one fingerprint between them.
pub(super) async fn authenticate(
    store: &Store,
    proof: &Proof,
    approval: Option<&Proof>,
    call: Call<'_>,
    issuer_url: &str,
    now: Timestamp,
) -> Result<EnrolledDevice, Refusal> {
    let ClaimedDevice { device, holder, .. } =
        store.find_caller(proof.device_id()).await?.ok_or(BAD_PROOF)?;
    let device_key = device.public_key()?;
    let by_device_key = |proof: &Proof| proof.verify(&device_key, call, Some(issuer_url));
    let by_waiting_key =
        device.waiting_key().and_then(|key| proof.verify(&key, call, Some(issuer_url)));
    let signed_at = by_waiting_key.or_else(|| by_device_key(proof)).ok_or(BAD_PROOF)?;
    check_time(signed_at, now)?;
    if let Some(approval) = approval {
        check_time(by_device_key(approval).ok_or(BAD_PROOF)?, now)?;
    }
    if !store.use_id(&single_use_id(&device.id, proof), forget_at(signed_at)).await? {
        return Err(REPLAYED);
    }
    let is_by_device_key = by_waiting_key.is_none() || approval.is_some();
    Ok(EnrolledDevice { device, holder, is_by_device_key })
}

pub(super) fn check_time(signed_at: Timestamp, now: Timestamp) -> Result<(), Refusal> {
    let is_near = signed_at.duration_since(now).abs().as_secs() <= MAX_CLOCK_DIFFERENCE;
    is_near.then_some(()).ok_or(Refusal::BadDevice(
        ErrorCode::WrongClock,
        "the device's clock is more than 120 seconds from the issuer's",
    ))
}

pub(super) fn single_use_id(device_id: &str, proof: &Proof) -> String {
    format!("device {device_id} call {}", proof.id())
}

pub(super) fn forget_at(signed_at: Timestamp) -> Timestamp {
    later(signed_at, MAX_CLOCK_DIFFERENCE + REPLICA_CLOCK_MARGIN)
}

pub(super) const REPLAYED: Refusal = Refusal::BadDevice(
    ErrorCode::Misdirected,
    "this proof has been used before; sign each try anew",
);
const MAX_CLOCK_DIFFERENCE: i64 = 120;
