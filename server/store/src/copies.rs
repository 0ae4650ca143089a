//! Which status entries a holder's signed copies have. The copies themselves are not kept.

use diesel::prelude::*;
use jiff::Timestamp;
use mdoc_crypto::random_bytes;
use serde::{Deserialize, Serialize};

use crate::error::StoreError;
use crate::holders::HolderRows;
use crate::schema::copies;
use crate::status_lists::StatusEntry;

/// One batch.
#[derive(Clone, Serialize, Deserialize)]
pub struct CopyBatch {
    pub doc_type: String,
    /// The enrolled device that fetched them.
    pub device: Option<String>,
    pub entries: Vec<StatusEntry>,
}

impl HolderRows<'_> {
    pub fn add_copies(
        &mut self,
        batch: &CopyBatch,
        expires_at: Timestamp,
    ) -> Result<(), StoreError> {
        let hash = random_bytes::<16>()?.to_vec();
        let end = expires_at.as_second().saturating_add(KEPT_PAST_THE_END);
        let sealed = copies::sealed
            .eq(self.store.seal_json(copies::sealed::place(&hash, &self.id), batch)?);
        let row = (
            copies::hash.eq(&hash),
            copies::holder.eq(&self.id),
            copies::expires_at.eq(end),
            sealed,
        );
        diesel::insert_into(copies::table).values(row).execute(self.db)?;
        Ok(())
    }

    /// How many are neither revoked nor long expired.
    pub fn count_copies(
        &mut self,
        is_counted: impl Fn(&CopyBatch) -> bool,
    ) -> Result<usize, StoreError> {
        Ok(self
            .batches()?
            .iter()
            .filter(|(_, batch)| is_counted(batch))
            .map(|(_, batch)| batch.entries.len())
            .sum())
    }

    /// Sets their entries in the status lists, for good.
    pub fn revoke_copies(
        &mut self,
        is_revoked: impl Fn(&CopyBatch) -> bool,
    ) -> Result<(), StoreError> {
        let mut entries = Vec::new();
        for (hash, batch) in self.batches()?.into_iter().filter(|(_, batch)| is_revoked(batch)) {
            diesel::delete(copies::table.find(hash)).execute(self.db)?;
            entries.extend(batch.entries);
        }
        self.store.revoke_entries(self.db, entries)
    }

    /// A row that is not authentic must not stand in the way of revoking the others.
    fn batches(&mut self) -> Result<Vec<(Vec<u8>, CopyBatch)>, StoreError> {
        let rows = copies::table
            .filter(copies::holder.eq(&self.id))
            .select((copies::hash, copies::sealed));
        let open = |(hash, sealed): (Vec<u8>, Vec<u8>)| {
            self.store
                .open_json(copies::sealed::place(&hash, &self.id), &sealed)
                .ok()
                .map(|batch| (hash, batch))
        };
        Ok(rows.load(self.db)?.into_iter().filter_map(open).collect())
    }
}

/// Verifiers allow for a clock that is off.
const KEPT_PAST_THE_END: i64 = 3600;
