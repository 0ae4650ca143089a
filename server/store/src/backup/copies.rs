//! Giving a restored database its predecessor's signed copies, so that each can still be revoked.

use diesel::prelude::*;

use crate::copies::{CopyBatch, delete_copies, valid_until};
use crate::error::StoreError;
use crate::records::head_rows;
use crate::rows::{ByHolder, CopiesRow, HeadRow};
use crate::schema::copies;
use crate::statuses::DocumentHead;
use crate::store::Store;

impl Store {
    pub(super) fn adopt_copies(&self, old: &Store) -> Result<(), StoreError> {
        self.each_page_of_copies(|ours| self.revoke_those_gone(old, ours))?;
        old.each_page_of_copies(|theirs| self.adopt_page(old, theirs))
    }

    /// What the old database no longer has was revoked there, or has expired.
    fn revoke_those_gone(&self, old: &Store, ours: &[CopiesRow]) -> Result<(), StoreError> {
        let same = copies::table.filter(copies::hash.eq_any(ours.iter().map(|row| &row.hash)));
        let kept: Vec<Vec<u8>> =
            old.connections.read(|db| Ok(same.select(copies::hash).load(db)?))?;
        let gone: Vec<&CopiesRow> = ours.iter().filter(|row| !kept.contains(&row.hash)).collect();
        let hashes: Vec<Vec<u8>> = gone.iter().map(|row| row.hash.clone()).collect();
        self.write_and_close(|db, closing| {
            let batches = gone.iter().filter_map(|row| self.open_copies(row));
            closing.revoked.extend(batches.flat_map(|batch| batch.entries));
            delete_copies(db, &hashes)
        })
    }

    fn adopt_page(&self, old: &Store, theirs: &[CopiesRow]) -> Result<(), StoreError> {
        let holders: Vec<&[u8]> = theirs.iter().map(|row| row.holder.as_slice()).collect();
        let old_heads = old.connections.read(|db| head_rows(db, &holders))?;
        let heads = self.connections.read(|db| head_rows(db, &holders))?;
        let mut adopted = Vec::new();
        let mut revoked = Vec::new();
        let mut hashes = Vec::new();
        for row in theirs {
            let Some(batch) = old.open_copies(row) else { continue };
            hashes.push(row.hash.clone());
            let there = old.head_for(&old_heads, row, &batch);
            let is_live = there.as_ref().is_none_or(|head| head.state.edition == batch.edition);
            // The backup may have another record than the copies were made from, or none at all.
            let here = self.head_for(&heads, row, &batch).filter(|head| {
                !self.on_change().revokes_copies
                    || there.is_none_or(|there| there.salt == head.salt)
            });
            match here.filter(|_| is_live) {
                Some(head) => {
                    let batch = CopyBatch { edition: head.state.edition, ..batch };
                    adopted.push(self.copies_row(
                        (&row.hash, &row.holder),
                        &batch,
                        valid_until(row),
                    )?)
                }
                None => revoked.extend(batch.entries),
            }
        }
        self.write_and_close(|db, closing| {
            closing.revoked.clone_from(&revoked);
            delete_copies(db, &hashes)?;
            for row in &adopted {
                db.defer(diesel::insert_into(copies::table).values(row))?;
            }
            Ok(())
        })
    }

    fn head_for(
        &self,
        heads: &ByHolder<HeadRow>,
        row: &CopiesRow,
        batch: &CopyBatch,
    ) -> Option<DocumentHead> {
        self.open_head(HeadRow::current(heads.of(&row.holder), &batch.doc_type)?).ok()
    }

    pub(super) fn each_page_of_copies(
        &self,
        mut visit: impl FnMut(&[CopiesRow]) -> Result<(), StoreError>,
    ) -> Result<(), StoreError> {
        let mut page = self.page_of_copies(&[])?;
        while let Some(last) = page.last() {
            visit(&page)?;
            page = self.page_of_copies(&last.hash)?;
        }
        Ok(())
    }
}
