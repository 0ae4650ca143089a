//! Deletes what an import has left: the rows that it replaced or, if it never ended, its own.

use diesel::connection::SimpleConnection;
use diesel::dsl::{exists, not};
use diesel::prelude::*;
use jiff::Timestamp;
use mdoc_service::database::Db;

use super::lease::end_stale_lease;
use super::staging::BY_INDEX;
use crate::error::StoreError;
use crate::holders::KEY_BYTES;
use crate::schema::{documents, holders, import_batches, import_skips, import_state};
use crate::store::Store;

impl Store {
    /// Takes one short step, and gives whether there may be another. Anyone may, at any time.
    pub fn tidy_import(&self, now: Timestamp) -> Result<bool, StoreError> {
        let is_tidy = self.connections.read(|db| {
            let owned = exists(import_state::table.filter(import_state::owner.is_not_null()));
            let left = exists(import_batches::table.select(import_batches::number))
                .or(exists(import_skips::table.select(import_skips::lookup)));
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
                return Ok(false);
            };
            if batch.generation <= visible {
                batch.delete_older(db)?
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
    fn delete_older(&self, db: &mut Db) -> Result<(), StoreError> {
        let keys = lock(db, self.replaced.chunks(KEY_BYTES).collect())?;
        let of_type = documents::table.filter(documents::doc_type.eq(&self.doc_type));
        // Where ours is gone, the older generation is a newer writing.
        let ours = of_type
            .filter(documents::holder.eq_any(keys))
            .filter(documents::generation.eq(self.generation));
        let keys: Vec<Vec<u8>> = ours.select(documents::holder).load(db)?;
        diesel::delete(
            of_type
                .filter(documents::holder.eq_any(keys))
                .filter(documents::generation.lt(self.generation)),
        )
        .execute(db)?;
        Ok(())
    }

    fn undo(&self, db: &mut Db) -> Result<(), StoreError> {
        let keys = lock(
            db,
            self.added.chunks(KEY_BYTES).chain(self.replaced.chunks(KEY_BYTES)).collect(),
        )?;
        let ours = documents::table
            .filter(documents::holder.eq_any(&keys))
            .filter(documents::generation.eq(self.generation));
        diesel::delete(ours).execute(db)?;
        let has_documents = exists(documents::table.filter(documents::holder.eq(holders::id)));
        diesel::delete(holders::table.filter(holders::id.eq_any(&keys)).filter(not(has_documents)))
            .execute(db)?;
        Ok(())
    }
}

fn lock<'a>(db: &mut Db, keys: Vec<&'a [u8]>) -> Result<Vec<&'a [u8]>, StoreError> {
    if let Db::Postgres(db) = db {
        db.batch_execute(BY_INDEX)?;
        let rows = holders::table
            .filter(holders::id.eq_any(&keys))
            .order(holders::lookup)
            .select(holders::id);
        rows.for_no_key_update().execute(db)?;
    }
    Ok(keys)
}

/// A batch that replaced nothing leaves only its own entry, so many are forgotten at once.
const MAX_ROWS_FORGOTTEN: i64 = 100_000;
