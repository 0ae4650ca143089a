//! A walk through everything that rests on a wallet provider's word: devices, and then batches of copies.

use diesel::prelude::*;

use crate::error::StoreError;
use crate::model::{HolderKey, ProviderEntry};
use crate::rows::{CopiesRow, DeviceRow};
use crate::schema::devices;
use crate::store::Store;

pub struct Attested {
    pub holder: HolderKey,
    pub device: String,
    pub entries: Vec<ProviderEntry>,
}

/// The default is the start.
#[derive(Default)]
pub struct AttestedCursor {
    is_in_copies: bool,
    after: Vec<u8>,
}

impl Store {
    /// One page, and the next cursor unless this is the end.
    pub fn attested(
        &self,
        AttestedCursor { is_in_copies, after }: &AttestedCursor,
    ) -> Result<(Vec<Attested>, Option<AttestedCursor>), StoreError> {
        let (mut found, last) = match is_in_copies {
            false => self.attested_devices(after)?,
            true => self.attested_copies(after)?,
        };
        found.retain(|each| !each.entries.is_empty());
        let next = match last {
            Some(after) => Some(AttestedCursor { is_in_copies: *is_in_copies, after }),
            None => {
                (!is_in_copies).then_some(AttestedCursor { is_in_copies: true, after: Vec::new() })
            }
        };
        Ok((found, next))
    }

    fn attested_devices(&self, after: &[u8]) -> Result<Page, StoreError> {
        let page = devices::table.filter(devices::hash.gt(after)).order(devices::hash).limit(200);
        let rows: Vec<DeviceRow> = self.connections.read(|db| Ok(page.load(db)?))?;
        let open = |row: &DeviceRow| {
            let device = self.sound_device(&row.hash, &row.holder, &row.sealed)?;
            let holder = HolderKey(row.holder.clone());
            Some(Attested { holder, device: device.id, entries: device.attested_by })
        };
        Ok((rows.iter().filter_map(open).collect(), rows.last().map(|row| row.hash.clone())))
    }

    fn attested_copies(&self, after: &[u8]) -> Result<Page, StoreError> {
        let rows = self.page_of_copies(after)?;
        let open = |row: &CopiesRow| {
            let batch = self.open_copies(row)?;
            let holder = HolderKey(row.holder.clone());
            Some(Attested { holder, device: batch.device?, entries: batch.attested_by })
        };
        Ok((rows.iter().filter_map(open).collect(), rows.last().map(|row| row.hash.clone())))
    }
}

/// With the hash of its last row.
type Page = (Vec<Attested>, Option<Vec<u8>>);
