//! What a holder has already, and whether more copies may join it. That is judged before signing, so
//! that a refusal costs nothing, and again under the holder's lock.

use jiff::Timestamp;

use crate::copies::{CopyBatch, valid_until};
use crate::devices::Device;
use crate::model::ProviderEntry;
use crate::rows::{CopiesRow, DeviceRow};
use crate::store::Store;

pub struct Holdings {
    devices: Vec<Device>,
    /// Copies that devices have fetched, and that are neither revoked nor long expired.
    pub(super) fetched: Vec<FetchedBatch>,
}

pub struct FetchedBatch {
    pub id: Vec<u8>,
    pub valid_until: Timestamp,
    pub batch: CopyBatch,
}

/// Who gets some copies.
#[derive(Clone, Default)]
pub struct Recipient {
    /// The enrolled device that asks, with whose revocation the copies end.
    pub device: Option<String>,
    /// The `SubjectPublicKeyInfo` to which each copy is bound.
    pub keys: Vec<Vec<u8>>,
    pub attested_by: Vec<ProviderEntry>,
    /// A digest of a device's order. Sent again, it gets the first one's status entries, and counts once.
    pub order: Option<String>,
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
    /// What this very order has got before.
    pub fn earlier(&self, recipient: &Recipient) -> Option<&FetchedBatch> {
        let order = recipient.order.as_ref()?;
        self.fetched.iter().find(|each| each.batch.order.as_ref() == Some(order))
    }

    pub fn objection_to(&self, recipient: &Recipient, doc_type: &str) -> Option<Objection> {
        let Recipient { device, keys, .. } = recipient;
        let may_have_it = |device: &Device| {
            device.wallet.as_ref().is_none_or(|it| it.doc_types.iter().any(|each| each == doc_type))
        };
        let is_shown = |each: &Device| keys.contains(&each.key) || keys.contains(&each.waiting_key);
        let fetched: usize = self.fetched.iter().map(|each| each.batch.entries.len()).sum();
        match device {
            _ if self.devices.iter().any(is_shown) => Some(Objection::EnrolmentKey),
            Some(id) if !self.devices.iter().any(|each| each.id == *id && may_have_it(each)) => {
                Some(Objection::DeviceRevoked)
            }
            Some(_)
                if self.earlier(recipient).is_none()
                    && fetched + keys.len() > MAX_FETCHED_COPIES =>
            {
                Some(Objection::TooManyCopies)
            }
            _ => None,
        }
    }
}

impl Store {
    pub(super) fn holdings(&self, devices: &[DeviceRow], copies: &[CopiesRow]) -> Holdings {
        let open = |row: &DeviceRow| self.sound_device(&row.hash, &row.holder, &row.sealed);
        let fetched = |row: &CopiesRow| {
            let batch = self.open_copies(row).filter(|batch| batch.device.is_some())?;
            Some(FetchedBatch { id: row.hash.clone(), valid_until: valid_until(row), batch })
        };
        Holdings {
            devices: devices.iter().filter_map(open).collect(),
            fetched: copies.iter().filter_map(fetched).collect(),
        }
    }
}

pub const MAX_FETCHED_COPIES: usize = 1000;
