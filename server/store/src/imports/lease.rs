//! The lease of the one import that runs.

use diesel::prelude::*;
use jiff::Timestamp;
use mdoc_crypto::random_bytes;
use mdoc_service::database::Db;

use crate::error::StoreError;
use crate::holders::HolderRows;
use crate::schema::{import_batches, import_skips, import_state};
use crate::store::Store;

/// The right to write the next generation.
pub struct ImportLease {
    owner: Vec<u8>,
    pub(super) generation: i64,
}

impl Store {
    /// `None` while another import holds the lease.
    pub fn begin_import(&self, now: Timestamp) -> Result<Option<ImportLease>, StoreError> {
        while self.tidy_import(now)? {}
        let owner = random_bytes::<16>()?.to_vec();
        self.connections.write(|db| {
            let Some(visible) = end_stale_lease(db, now)? else { return Ok(None) };
            if import_batches::table.count().get_result::<i64>(db)? > 0 {
                return Ok(None);
            }
            let lease = (
                import_state::owner.eq(&owner),
                import_state::alive_until.eq(now.as_second() + LEASE_SECONDS),
            );
            diesel::update(import_state::table).set(lease).execute(db)?;
            diesel::delete(import_skips::table).execute(db)?;
            Ok(Some(ImportLease { owner: owner.clone(), generation: visible + 1 }))
        })
    }

    pub fn renew_import(&self, import: &ImportLease, now: Timestamp) -> Result<(), StoreError> {
        self.connections.write(|db| import.renew(db, now))
    }

    /// Makes everything that it wrote visible, or else leaves that to be tidied away.
    pub fn end_import(&self, import: &ImportLease, keep: bool) -> Result<(), StoreError> {
        let ended = (
            import_state::owner.eq(None::<Vec<u8>>),
            import_state::visible.eq(import.generation - i64::from(!keep)),
        );
        let ours = import_state::table.filter(import_state::owner.eq(&import.owner));
        let count = self
            .connections
            .write(|db| Ok(diesel::update(ours).set(ended.clone()).execute(db)?))?;
        if count == 0 { Err(StoreError::LostLease) } else { Ok(()) }
    }

    /// A number that changes whenever an import takes effect.
    pub fn generation(&self) -> Result<i64, StoreError> {
        self.connections
            .read(|db| Ok(import_state::table.select(import_state::visible).first(db)?))
    }
}

impl ImportLease {
    pub(super) fn renew(&self, db: &mut Db, now: Timestamp) -> Result<(), StoreError> {
        let ours = import_state::table.filter(import_state::owner.eq(&self.owner));
        match diesel::update(ours)
            .set(import_state::alive_until.eq(now.as_second() + LEASE_SECONDS))
            .execute(db)?
        {
            0 => Err(StoreError::LostLease),
            _ => Ok(()),
        }
    }
}

impl HolderRows<'_> {
    /// What is written or erased now is newer than the file that is being imported.
    pub(crate) fn skip_in_running_import(&mut self, doc_type: &str) -> Result<(), StoreError> {
        let running: i64 = import_state::table
            .filter(import_state::owner.is_not_null())
            .count()
            .get_result(self.db)?;
        if running > 0 {
            diesel::delete(import_skips::table.find((&self.lookup, doc_type))).execute(self.db)?;
            let row = (import_skips::lookup.eq(&self.lookup), import_skips::doc_type.eq(doc_type));
            diesel::insert_into(import_skips::table).values(row).execute(self.db)?;
        }
        Ok(())
    }
}

/// Locks the state and gives the visible generation, unless an import is alive.
pub(super) fn end_stale_lease(db: &mut Db, now: Timestamp) -> Result<Option<i64>, StoreError> {
    let is_free = import_state::owner.is_null().or(import_state::alive_until.lt(now.as_second()));
    let freed = diesel::update(import_state::table.filter(is_free))
        .set(import_state::owner.eq(None::<Vec<u8>>));
    Ok(freed.returning(import_state::visible).get_result(db).optional()?)
}

pub const LEASE_SECONDS: i64 = 15;
