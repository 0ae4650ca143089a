//! The lease of the one import that runs.

use diesel::prelude::*;
use jiff::Timestamp;
use mdoc_crypto::random_bytes;
use mdoc_service::database::Db;

use crate::error::StoreError;
use crate::locks::close_gate;
use crate::schema::{import_batches, import_notes, import_skips, import_state};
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
            close_gate(db)?;
            let Some(visible) = end_stale_lease(db, now)? else { return Ok(None) };
            let batches: i64 = import_batches::table.count().get_result(db)?;
            if batches + import_notes::table.count().get_result::<i64>(db)? > 0 {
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

    /// Gives the lease up. Unless the import has committed, what it wrote is left to be tidied away.
    pub fn end_import(&self, import: &ImportLease) -> Result<(), StoreError> {
        let ours = import_state::table.filter(import_state::owner.eq(&import.owner));
        let free = diesel::update(ours).set(import_state::owner.eq(None::<Vec<u8>>));
        self.connections.write(|db| Ok(db.defer(free.clone())?))
    }

    /// A number that changes whenever an import takes effect.
    pub fn generation(&self) -> Result<i64, StoreError> {
        self.connections.read(|db| {
            Ok(import_state::table.select(import_state::visible_generation).first(db)?)
        })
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

    /// Ends the lease, and makes everything that was written under it visible.
    pub(super) fn make_visible(&self, db: &mut Db) -> Result<(), StoreError> {
        let ours = import_state::table.filter(import_state::owner.eq(&self.owner));
        let ended = (
            import_state::owner.eq(None::<Vec<u8>>),
            import_state::visible_generation.eq(self.generation),
        );
        match diesel::update(ours).set(ended).execute(db)? {
            0 => Err(StoreError::LostLease),
            _ => Ok(()),
        }
    }
}

/// Locks the state and gives the visible generation, unless an import is alive.
pub(super) fn end_stale_lease(db: &mut Db, now: Timestamp) -> Result<Option<i64>, StoreError> {
    let is_free = import_state::owner.is_null().or(import_state::alive_until.lt(now.as_second()));
    let freed = diesel::update(import_state::table.filter(is_free))
        .set(import_state::owner.eq(None::<Vec<u8>>));
    Ok(freed.returning(import_state::visible_generation).get_result(db).optional()?)
}

pub const LEASE_SECONDS: i64 = 15;
