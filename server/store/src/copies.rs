//! Which status entries a holder's signed copies have. The copies themselves are not kept.

use diesel::prelude::*;
use jiff::Timestamp;
use jiff::civil::Date;
use mdoc_service::database::Db;
use serde::{Deserialize, Serialize};

use crate::error::StoreError;
use crate::holders::HolderRows;
use crate::model::{Change, HolderKey, ProviderEntry};
use crate::rows::{ByHolder, CopiesRow};
use crate::schema::copies;
use crate::status_lists::StatusEntry;
use crate::store::Store;
use crate::tokens::MAX_PARAMETERS;

/// One batch. Of one that release 0.1 issued, only the first three members are known.
#[derive(Clone, Serialize, Deserialize)]
pub struct CopyBatch {
    pub doc_type: String,
    /// The enrolled device that fetched them.
    pub device: Option<String>,
    pub entries: Vec<StatusEntry>,
    #[serde(default)]
    pub issued_on: Option<Date>,
    #[serde(default)]
    pub form: Option<CopyForm>,
    /// The signer's certificate, and any other in its path that can be revoked.
    #[serde(default)]
    pub signed_under: Vec<CertificateName>,
    /// Where the wallet's provider can revoke it, or their keys.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub attested_by: Vec<ProviderEntry>,
    /// A digest of what a device asked for, by which the same order is known again.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) order: Option<String>,
    /// That of the document when they were made.
    #[serde(default)]
    pub(crate) edition: u32,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum CopyForm {
    Mdoc,
    Jwt,
    Claim169,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct CertificateName {
    /// Its issuer's key identifier.
    pub issuer: String,
    pub serial: String,
}

/// A batch that is neither revoked nor expired.
pub struct LiveBatch {
    pub id: String,
    pub valid_until: Timestamp,
    pub batch: CopyBatch,
}

impl HolderRows<'_> {
    /// The one that ends first comes first.
    pub fn live_copies(
        &mut self,
        doc_type: &str,
        now: Timestamp,
    ) -> Result<Vec<LiveBatch>, StoreError> {
        let Some(head) = self.head(doc_type)? else { return Ok(Vec::new()) };
        let open = |row: CopiesRow| {
            let batch = self.store.open_copies(&row)?;
            let is_live = batch.doc_type == doc_type
                && batch.edition == head.state.edition
                && now < valid_until(&row);
            is_live.then(|| LiveBatch {
                id: hex::encode(&row.hash),
                valid_until: valid_until(&row),
                batch,
            })
        };
        let rows = match &self.ahead.copies {
            Some(rows) => rows.clone(),
            None => copies::table.filter(copies::holder.eq(&self.id)).load(self.db)?,
        };
        let mut all: Vec<LiveBatch> = rows.into_iter().filter_map(open).collect();
        all.sort_by(|a, b| (a.valid_until, &a.id).cmp(&(b.valid_until, &b.id)));
        Ok(all)
    }

    /// Revokes some batches of a document that stays as it is, and tells the devices that had them.
    /// `is_revoked` gets each one's id too. Gives how many there were.
    pub fn revoke_batches(
        &mut self,
        cause: Change,
        is_revoked: impl Fn(&str, &CopyBatch) -> bool,
    ) -> Result<usize, StoreError> {
        let revoked = self.revoke_rows(|row, batch| is_revoked(&hex::encode(&row.hash), batch))?;
        let mut told = Vec::new();
        for mut device in self.enrolled_devices()? {
            let its_own = revoked.iter().filter(|batch| batch.device.as_ref() == Some(&device.id));
            let mut types: Vec<&String> = its_own.map(|batch| &batch.doc_type).collect();
            types.dedup();
            for doc_type in &types {
                let version = self.head(doc_type)?.map(|head| head.copies_version());
                device.note_revoked_copies(doc_type, cause, version.unwrap_or_default());
            }
            if !types.is_empty() {
                self.put_device(&device)?;
                told.push(device.id);
            }
        }
        self.store.add_notice(self.db, told)?;
        Ok(revoked.len())
    }

    pub(crate) fn revoke_copies(
        &mut self,
        is_revoked: impl Fn(&CopyBatch) -> bool,
    ) -> Result<(), StoreError> {
        self.revoke_rows(|_, batch| is_revoked(batch)).map(drop)
    }

    /// Sets their entries in the status lists, for good. A row that does not open must not stand in the
    /// way of the others, so it is counted in [`HolderRows::unrevoked_batches`].
    fn revoke_rows(
        &mut self,
        is_revoked: impl Fn(&CopiesRow, &CopyBatch) -> bool,
    ) -> Result<Vec<CopyBatch>, StoreError> {
        let rows = match self.ahead.copies.take() {
            Some(rows) => rows,
            None => copies::table.filter(copies::holder.eq(&self.id)).load(self.db)?,
        };
        let mut hashes = Vec::new();
        let mut revoked = Vec::new();
        self.unrevoked_batches = 0;
        for row in rows {
            match self.store.open_copies(&row) {
                Some(batch) if is_revoked(&row, &batch) => {
                    self.closing.revoked.extend(batch.entries.iter().cloned());
                    revoked.push(batch);
                    hashes.push(row.hash);
                }
                Some(_) => {}
                None => self.unrevoked_batches += 1,
            }
        }
        self.revoked_batches += revoked.len();
        delete_copies(self.db, &hashes).map(|()| revoked)
    }
}

impl Store {
    /// Looks at the page of all batches that follows `after`. Gives the holders of those that are wanted, and
    /// the next cursor unless this is the end.
    pub fn holders_with_copies(
        &self,
        after: &[u8],
        is_wanted: impl Fn(&CopyBatch) -> bool,
    ) -> Result<(Vec<HolderKey>, Option<Vec<u8>>), StoreError> {
        let rows = self.page_of_copies(after)?;
        let wanted = rows.iter().filter(|row| self.open_copies(row).is_some_and(|b| is_wanted(&b)));
        let next = rows.last().filter(|_| rows.len() == PAGE as usize).map(|row| row.hash.clone());
        Ok((wanted.map(|row| HolderKey(row.holder.clone())).collect(), next))
    }

    pub(crate) fn page_of_copies(&self, after: &[u8]) -> Result<Vec<CopiesRow>, StoreError> {
        let page = copies::table.filter(copies::hash.gt(after)).order(copies::hash).limit(PAGE);
        self.connections.read(|db| Ok(page.load(db)?))
    }

    pub(crate) fn copies_row(
        &self,
        (hash, holder): (&[u8], &[u8]),
        batch: &CopyBatch,
        valid_until: Timestamp,
    ) -> Result<CopiesRow, StoreError> {
        Ok(CopiesRow {
            sealed: self.seal_json(copies::sealed::place(hash, holder), batch)?,
            expires_at: valid_until.as_second().saturating_add(KEPT_PAST_THE_END),
            holder: holder.into(),
            hash: hash.into(),
        })
    }

    pub(crate) fn open_copies(&self, row: &CopiesRow) -> Option<CopyBatch> {
        let opened = self.open_json(copies::sealed::place(&row.hash, &row.holder), &row.sealed);
        self.damage.unless_damaged("copies", &row.hash, opened)
    }

    /// The batches of this type that these holders have, each with its row.
    pub(crate) fn copies_of(
        &self,
        db: &mut Db,
        doc_type: &str,
        holders: &[&[u8]],
    ) -> Result<ByHolder<(CopiesRow, CopyBatch)>, StoreError> {
        let rows: Vec<CopiesRow> = match holders {
            [] => Vec::new(),
            _ => copies::table.filter(copies::holder.eq_any(holders)).load(db)?,
        };
        let open = |row| {
            let batch = self.open_copies(&row).filter(|batch| batch.doc_type == doc_type)?;
            Some((row, batch))
        };
        Ok(ByHolder::new(rows.into_iter().filter_map(open).collect(), |(row, _)| &row.holder))
    }
}

pub(crate) fn valid_until(row: &CopiesRow) -> Timestamp {
    Timestamp::from_second(row.expires_at.saturating_sub(KEPT_PAST_THE_END)).unwrap_or_default()
}

pub(crate) fn delete_copies(db: &mut Db, hashes: &[Vec<u8>]) -> Result<(), StoreError> {
    for some in hashes.chunks(MAX_PARAMETERS) {
        db.defer(diesel::delete(copies::table.filter(copies::hash.eq_any(some))))?;
    }
    Ok(())
}

/// Verifiers allow for a clock that is off.
pub(crate) const KEPT_PAST_THE_END: i64 = 3600;
const PAGE: i64 = 200;
