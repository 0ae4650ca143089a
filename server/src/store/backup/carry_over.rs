//! Bringing into a restored database what its predecessor has taken away since the backup.

use diesel::prelude::*;
use mdoc_crypto::DataKey;

use crate::store::schema::{audit, holders};
use crate::store::tables::{Cell, Row, Table};
use crate::store::{AuditHead, Copies, Store, StoreError};

impl Store {
    /// Every step can be repeated. Gives the count of revocations and erasures.
    pub fn carry_over(&self, old: &Store) -> Result<usize, StoreError> {
        self.connections.write(|db| Table::named("published_files")?.clear(db))?;
        for table in ["published_files", "used_ids", "status_lists", "audit"] {
            self.adopt(old, table, |_| Ok(true))?;
        }
        let head = old.audit_head()?;
        self.change_setting(crate::store::audit::HEAD, |own: &mut AuditHead| {
            *own = if own.number < head.number { head.clone() } else { own.clone() };
            Ok(())
        })?;
        old.each_row("status_lists", |row| self.adopt_revocations(old, row))?;
        self.adopt(old, "copies", |row| self.has_holder_or_revoke(old, row))?;
        self.adopt_settings(old)?;
        let count = self.repeat_withdrawals(old)?;
        self.adopt(old, "withdrawals", |_| Ok(true)).map(|()| count)
    }

    /// Its salt names one entry, whatever key has sealed it since.
    pub(super) fn has_audit_row(&self, row: &Row) -> Result<bool, StoreError> {
        let [Cell::Number(number), Cell::Bytes(theirs)] = row.as_slice() else { return Ok(false) };
        let ours: Option<Vec<u8>> = self.connections.read(|db| {
            Ok(audit::table.find(number).select(audit::sealed).first(db).optional()?)
        })?;
        Ok(ours.is_some_and(|ours| DataKey::salt_of(&ours) == DataKey::salt_of(theirs)))
    }

    /// Adds the rows that we lack.
    fn adopt(
        &self,
        old: &Store,
        table: &str,
        is_wanted: impl Fn(&Row) -> Result<bool, StoreError>,
    ) -> Result<(), StoreError> {
        let (table, keys, new) = (Table::named(table)?, old.key.accepted(), self.key.current());
        old.connections.read(|db| {
            table.each_page(db, |page| {
                let mut rows = Vec::new();
                for row in &page {
                    rows.extend(is_wanted(row)?.then(|| table.resealed(row, &keys, &new)));
                }
                self.connections.write(|db| table.insert(db, &rows).map(drop))
            })
        })
    }

    fn adopt_revocations(&self, old: &Store, list: &Row) -> Result<(), StoreError> {
        let Some(Cell::Words(id)) = list.first() else { return Ok(()) };
        let revoked = old.status_list(id)?.map(|list| list.revoked).unwrap_or_default();
        self.connections.write(|db| {
            self.change_revoked(db, id, |ours| {
                ours.iter_mut().zip(&revoked).for_each(|(ours, theirs)| *ours |= theirs)
            })
        })
    }

    /// A holder who was added after the backup is lost, so nobody could revoke these copies later.
    fn has_holder_or_revoke(&self, old: &Store, row: &Row) -> Result<bool, StoreError> {
        let [Cell::Bytes(hash), Cell::Bytes(holder), _, Cell::Bytes(sealed)] = row.as_slice()
        else {
            return Ok(false);
        };
        if self
            .connections
            .read(|db| Ok(holders::table.find(holder).count().get_result::<i64>(db)?))?
            > 0
        {
            return Ok(true);
        }
        let copies: Copies = old.open_json(&[b"copies", hash, holder], sealed)?;
        self.connections.write(|db| self.revoke_entries(db, copies.entries.clone())).map(|()| false)
    }

    /// Devices and printed codes depend on keys that may be newer than the backup.
    fn adopt_settings(&self, old: &Store) -> Result<(), StoreError> {
        for name in [crate::token_keys::SETTING, crate::code_keys::SETTING] {
            let theirs: Vec<serde_json::Value> = old.setting(name)?;
            self.change_setting(name, |ours: &mut Vec<serde_json::Value>| {
                ours.clone_from(&theirs);
                Ok(())
            })?;
        }
        Ok(())
    }
}
