//! Ids that are good once, and receipts for what a caller may send again. Each is a keyed hash that names nobody.

use diesel::prelude::*;
use jiff::Timestamp;
use mdoc_service::database::Db;

use crate::error::StoreError;
use crate::holders::HolderRows;
use crate::schema::used_ids;
use crate::store::Store;

impl Store {
    /// Gives `true` once for each id, on any replica, until `expires_at`.
    pub fn use_once(&self, id: &str, expires_at: Timestamp) -> Result<bool, StoreError> {
        let hash = self.used_id_hash(id);
        let row = (used_ids::hash.eq(&hash), used_ids::expires_at.eq(expires_at.as_second()));
        self.add_unless_there(|db| diesel::insert_into(used_ids::table).values(row).execute(db))
    }

    pub async fn is_used(&self, id: &str) -> Result<bool, StoreError> {
        Ok(self.credentials.used_ids.ask(self.used_id_hash(id)).await?.is_some())
    }

    /// Like [`Store::is_used`], on this thread.
    pub fn has_receipt(&self, id: &str) -> Result<bool, StoreError> {
        self.connections.read(|db| self.is_used_in(db, id))
    }

    /// Like [`Store::use_once`], in a transaction that keeps others with the same id out.
    pub(crate) fn use_once_in(
        &self,
        db: &mut Db,
        id: &str,
        expires_at: Timestamp,
    ) -> Result<bool, StoreError> {
        if self.is_used_in(db, id)? {
            return Ok(false);
        }
        let hash = used_ids::hash.eq(self.used_id_hash(id));
        let row = (hash, used_ids::expires_at.eq(expires_at.as_second()));
        db.defer(diesel::insert_into(used_ids::table).values(row))?;
        Ok(true)
    }

    pub(crate) fn used_id_hash(&self, id: &str) -> Vec<u8> {
        self.keys.hash("used id", id.as_bytes()).to_vec()
    }

    fn is_used_in(&self, db: &mut Db, id: &str) -> Result<bool, StoreError> {
        let row = used_ids::table.find(self.used_id_hash(id)).select(used_ids::expires_at);
        Ok(!db.rows::<_, i64>(row)?.is_empty())
    }
}

impl HolderRows<'_> {
    /// Like [`Store::use_once`], in this transaction.
    pub fn use_once(&mut self, id: &str, expires_at: Timestamp) -> Result<bool, StoreError> {
        self.store.use_once_in(self.db, id, expires_at)
    }
}
