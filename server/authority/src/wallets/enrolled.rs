//! The device that is calling.

use mdoc_core::ErrorCode;
use mdoc_store::{Device, HolderKey, HolderRows, Store, StoreError};

use crate::error::Refusal;

/// A device whose signature on this call holds. Only `WalletDevices` makes one.
#[derive(Clone)]
pub struct EnrolledDevice {
    pub(crate) device: Device,
    pub(crate) holder: HolderKey,
    /// If not, only its waiting key has signed.
    pub(super) is_by_device_key: bool,
}

impl EnrolledDevice {
    /// For whatever releases data, or changes who can.
    pub(crate) fn require_device_key(&self) -> Result<(), Refusal> {
        let rule = "the waiting key cannot do this alone; send the device key's approval in Device-Approval";
        self.is_by_device_key.then_some(()).ok_or_else(|| Refusal::Forbidden(rule.into()))
    }

    /// Changes its holder's rows, unless it has been revoked since its call was checked.
    pub(crate) fn change<T>(
        &self,
        store: &Store,
        mut work: impl FnMut(&mut HolderRows) -> Result<T, StoreError>,
    ) -> Result<T, Refusal> {
        store
            .change_holder(&self.holder, |rows| self.if_enrolled(rows, &mut work))?
            .flatten()
            .ok_or(BAD_PROOF)
    }

    pub(crate) fn read<T>(
        &self,
        store: &Store,
        work: impl FnOnce(&mut HolderRows) -> Result<T, StoreError>,
    ) -> Result<T, Refusal> {
        store
            .read_holder(&self.holder, |rows| self.if_enrolled(rows, work))?
            .flatten()
            .ok_or(BAD_PROOF)
    }

    fn if_enrolled<T>(
        &self,
        rows: &mut HolderRows,
        work: impl FnOnce(&mut HolderRows) -> Result<T, StoreError>,
    ) -> Result<Option<T>, StoreError> {
        self.as_it_is_now(rows)?.map(|_| work(rows)).transpose()
    }

    /// `None` if it has been revoked.
    pub(super) fn as_it_is_now(&self, rows: &mut HolderRows) -> Result<Option<Device>, StoreError> {
        Ok(rows.devices()?.into_iter().find(|device| device.id == self.device.id))
    }
}

/// A revoked device's key is gone, so it cannot be told from a stranger who knows its id.
pub const BAD_PROOF: Refusal = Refusal::BadDevice(
    ErrorCode::DeviceRefused,
    "the call is not signed by an enrolled device; it may have been revoked",
);
