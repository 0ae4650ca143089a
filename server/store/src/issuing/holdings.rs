//! What a holder has already, and whether more copies may join it. That is judged before signing, so
//! that a refusal costs nothing, and again under the holder's lock.

use crate::devices::Device;
use crate::model::ProviderEntry;
use crate::rows::{CopiesRow, DeviceRow};
use crate::store::Store;

pub struct Holdings {
    devices: Vec<Device>,
    /// Copies that devices have fetched, and that are neither revoked nor long expired.
    pub(super) fetched: usize,
}

/// Who gets some copies.
#[derive(Clone, Default)]
pub struct Recipient {
    /// The enrolled device that asks, with whose revocation the copies end.
    pub device: Option<String>,
    /// The `SubjectPublicKeyInfo` to which each copy is bound.
    pub keys: Vec<Vec<u8>>,
    pub attested_by: Vec<ProviderEntry>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Objection {
    NoHolder,
    DocumentChanged,
    EnrolmentKey,
    DeviceRevoked,
    TooManyCopies,
}

impl Holdings {
    pub fn objection_to(&self, recipient: &Recipient, doc_type: &str) -> Option<Objection> {
        let Recipient { device, keys, .. } = recipient;
        let may_have_it = |device: &Device| {
            device.wallet.as_ref().is_none_or(|it| it.doc_types.iter().any(|each| each == doc_type))
        };
        match device {
            _ if self.devices.iter().any(|each| keys.contains(&each.key)) => {
                Some(Objection::EnrolmentKey)
            }
            Some(id) if !self.devices.iter().any(|each| each.id == *id && may_have_it(each)) => {
                Some(Objection::DeviceRevoked)
            }
            Some(_) if self.fetched + keys.len() > MAX_FETCHED_COPIES => {
                Some(Objection::TooManyCopies)
            }
            _ => None,
        }
    }
}

impl Store {
    pub(super) fn holdings(&self, devices: &[DeviceRow], copies: &[CopiesRow]) -> Holdings {
        let open = |row: &DeviceRow| self.sound_device(&row.hash, &row.holder, &row.sealed);
        let batches = copies.iter().filter_map(|row| self.open_copies(row));
        Holdings {
            devices: devices.iter().filter_map(open).collect(),
            fetched: batches
                .filter(|batch| batch.device.is_some())
                .map(|batch| batch.entries.len())
                .sum(),
        }
    }
}

pub const MAX_FETCHED_COPIES: usize = 1000;
