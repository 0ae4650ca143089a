//! Deletes what an import has left: the rows that it replaced or, if it never ended, its own. The devices
//! whose documents it changed are told from here, so that a server does that if the import's process dies.

use diesel::dsl::{exists, not};
use diesel::prelude::*;
use jiff::Timestamp;
use mdoc_service::database::Db;

use super::lease::end_stale_lease;
use crate::copies::delete_copies;
use crate::error::StoreError;
use crate::holders::KEY_BYTES;
use crate::locks::{lock_holders, plan_by_index};
use crate::records::head_rows;
use crate::rows::{ByHolder, DeviceRow, HeadRow};
use crate::schema::{
    devices, documents, holders, import_batches, import_notes, import_skips, import_state,
};
use crate::search::remove_terms;
use crate::store::Store;

impl Store {
    /// Takes one short step, and gives whether there may be another. Anyone may, at any time.
    pub fn tidy_import(&self, now: Timestamp) -> Result<bool, StoreError> {
        let is_tidy = self.connections.read(|db| {
            let owned = exists(import_state::table.filter(import_state::owner.is_not_null()));
            let left = exists(import_batches::table.select(import_batches::number))
                .or(exists(import_skips::table.select(import_skips::lookup)))
                .or(exists(import_notes::table.select(import_notes::id)));
            Ok(!diesel::select(owned.or(left)).get_result::<bool>(db)?)
        })?;
        if is_tidy {
            return Ok(false);
        }
        self.connections.write(|db| {
            let Some(visible) = end_stale_lease(db, now)? else { return Ok(false) };
            let replaced_nothing = import_batches::generation
                .le(visible)
                .and(import_batches::replaced.eq(Vec::<u8>::new()));
            let Some(batch) = import_batches::table
                .order(import_batches::number)
                .first::<Batch>(db)
                .optional()?
            else {
                diesel::delete(import_skips::table).execute(db)?;
                return forget_notes(db);
            };
            plan_by_index(db)?;
            if batch.generation <= visible {
                batch.finish(self, db)?
            } else {
                batch.undo(db)?
            }
            let near = import_batches::number.lt(batch.number + MAX_ROWS_FORGOTTEN);
            diesel::delete(import_batches::table.filter(near.and(replaced_nothing))).execute(db)?;
            diesel::delete(import_batches::table.find(batch.number)).execute(db)?;
            Ok(true)
        })
    }
}

#[derive(Queryable)]
struct Batch {
    number: i64,
    generation: i64,
    doc_type: String,
    added: Vec<u8>,
    replaced: Vec<u8>,
}

impl Batch {
    /// After the import's commit.
    fn finish(&self, store: &Store, db: &mut Db) -> Result<(), StoreError> {
        let keys: Vec<&[u8]> = self.replaced.chunks(KEY_BYTES).collect();
        lock_holders(db, &keys)?;
        let heads = head_rows(db, &keys)?;
        let copies = store.copies_of(db, &self.doc_type, &keys)?;
        let mut revoked = Vec::new();
        let mut changed = Vec::new();
        for key in keys {
            let rows = heads.of(key);
            let open = |row: &HeadRow| store.open_head(row).ok();
            let Some(current) = HeadRow::current(rows, &self.doc_type) else { continue };
            let Some(head) = open(current) else { continue };
            let ended = copies.of(key).iter().filter(|(_, it)| it.edition != head.state.edition);
            revoked.extend(ended.map(|(row, _)| row.hash.clone()));
            // Where ours is gone, a later write has taken the place of every generation.
            if current.generation != self.generation {
                continue;
            }
            let older = self.delete_where(db, rows, |row| row.generation < self.generation)?;
            let is_alike = older
                .first()
                .and_then(open)
                .is_some_and(|old| old.salt == head.salt && old.state.stored == head.state.stored);
            changed.extend((!is_alike && store.on_change().notifies).then_some(key));
        }
        delete_copies(db, &revoked)?;

        let theirs = devices::table.filter(devices::holder.eq_any(&changed));
        let devices = ByHolder::new(theirs.load::<DeviceRow>(db)?, |row| &row.holder);
        for key in changed {
            let open = |row: &DeviceRow| {
                let device = store.sound_device(&row.hash, key, &row.sealed)?;
                device.is_enrolled().then_some(device.id)
            };
            store.add_notice(db, devices.of(key).iter().filter_map(open).collect())?;
        }
        Ok(())
    }

    fn undo(&self, db: &mut Db) -> Result<(), StoreError> {
        let keys: Vec<&[u8]> =
            self.added.chunks(KEY_BYTES).chain(self.replaced.chunks(KEY_BYTES)).collect();
        lock_holders(db, &keys)?;
        let heads = head_rows(db, &keys)?;
        for key in &keys {
            self.delete_where(db, heads.of(key), |row| row.generation == self.generation)?;
        }
        let has_documents = exists(documents::table.filter(documents::holder.eq(holders::id)));
        diesel::delete(holders::table.filter(holders::id.eq_any(&keys)).filter(not(has_documents)))
            .execute(db)?;
        Ok(())
    }

    /// Deletes those of one holder's rows of this type, with their search terms, and gives them.
    fn delete_where(
        &self,
        db: &mut Db,
        rows: &[HeadRow],
        is_deleted: impl Fn(&HeadRow) -> bool,
    ) -> Result<Vec<HeadRow>, StoreError> {
        let (deleted, kept): (Vec<_>, Vec<_>) =
            rows.iter().cloned().partition(|row| row.doc_type == self.doc_type && is_deleted(row));
        for row in &deleted {
            remove_terms(db, &row.holder, row.terms.as_deref().unwrap_or_default(), &kept)?;
            let key = (&row.holder, &row.doc_type, row.generation);
            db.defer(diesel::delete(documents::table.find(key)))?;
        }
        Ok(deleted)
    }
}

/// The import may have added the search terms of a row after someone else had deleted that. Gives whether
/// there were notes.
fn forget_notes(db: &mut Db) -> Result<bool, StoreError> {
    let columns = (import_notes::holder_key, import_notes::id, import_notes::terms);
    let notes: Vec<(Vec<u8>, Vec<u8>, Vec<u8>)> =
        import_notes::table.select(columns).limit(NOTES_AT_ONCE).load(db)?;
    let keys: Vec<&[u8]> = notes.iter().map(|(holder, ..)| holder.as_slice()).collect();
    lock_holders(db, &keys)?;
    let heads = head_rows(db, &keys)?;
    for (holder, id, terms) in &notes {
        remove_terms(db, holder, terms, heads.of(holder))?;
        db.defer(diesel::delete(import_notes::table.find((holder, id))))?;
    }
    Ok(!notes.is_empty())
}

const NOTES_AT_ONCE: i64 = 500;
/// A batch that only added holders leaves only its own entry, so many are forgotten at once.
const MAX_ROWS_FORGOTTEN: i64 = 100_000;
