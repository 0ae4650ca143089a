//! Bringing into a restored database what its predecessor has taken away since the backup.

use diesel::prelude::*;
use mdoc_crypto::DataKey;

use crate::store::schema::{audit, holders};
use crate::store::tables::{Cell, Row, Table};
use crate::store::{
    AuditEntry, AuditHead, Copies, HolderKey, HolderRows, Status, Store, StoreError,
};

impl Store {
    /// Every step can be repeated. Gives the count of revocations and erasures.
    pub fn carry_over(&self, old: &Store) -> Result<usize, StoreError> {
        self.connections.write(|db| Table::named("published_files")?.clear(db))?;
        for table in ["published_files", "used_ids", "status_lists"] {
            self.adopt(old, table, |_| Ok(true))?;
        }
        self.adopt_audit(old)?;
        old.each_row("status_lists", |row| self.adopt_revocations(old, row))?;
        self.adopt(old, "copies", |row| self.has_holder_or_revoke(old, row))?;
        self.adopt_settings(old)?;
        let (count, damaged) = self.repeat_withdrawals(old)?;
        if let unreadable @ 1.. = damaged + self.adopt_standings(old)? {
            return Err(StoreError::Unreadable(unreadable));
        }
        self.adopt(old, "withdrawals", |_| Ok(true)).map(|()| count)
    }

    /// A document that is not active comes along even if it is newer than the backup: importing it
    /// again would otherwise make it active. Gives how many cannot be read.
    fn adopt_standings(&self, old: &Store) -> Result<usize, StoreError> {
        let mut unreadable = 0;
        old.each_row("documents", |row| {
            let [Cell::Bytes(holder), Cell::Words(doc_type), _, Cell::Bytes(sealed), _] =
                row.as_slice()
            else {
                return Ok(());
            };
            let Some(status) = old
                .open_status(holder, doc_type, sealed)
                .ok()
                .filter(|status| *status != Status::Active)
            else {
                return Ok(());
            };
            let (holder, keep) = (HolderKey(holder.clone()), |rows: &mut HolderRows| {
                match rows.status(doc_type)? {
                    Some(Status::Revoked) => Ok(true),
                    ours => {
                        ours.map_or(Ok(false), |_| rows.set_status(doc_type, status).map(|()| true))
                    }
                }
            });
            if self.change_holder(&holder, keep)? == Some(true) {
                return Ok(());
            }
            match old.read_holder(&holder, |rows| {
                Ok(rows.document(doc_type)?.map(|document| (rows.holder_id(), document.record)))
            }) {
                Ok(Some(Some((id, record)))) => {
                    _ = self.change_or_add_holders(&[&id], |_, rows| {
                        rows.put_record(doc_type, &record, status).and_then(|_| keep(rows))
                    })?
                }
                Ok(_) => {}
                Err(_) => unreadable += 1,
            }
            Ok(())
        })?;
        Ok(unreadable)
    }

    /// What was done here since the rows were loaded goes after the old log.
    fn adopt_audit(&self, old: &Store) -> Result<(), StoreError> {
        let mut own = Vec::new();
        for number in (1..=self.audit_head()?.number).rev() {
            let sealed: Option<Vec<u8>> = self.connections.read(|db| {
                Ok(audit::table.find(number).select(audit::sealed).first(db).optional()?)
            })?;
            if sealed.map_or(Ok(true), |sealed| {
                old.has_audit_row(&vec![Cell::Number(number), Cell::Bytes(sealed)])
            })? {
                break;
            }
            own.extend(
                self.audit_rows(number..=number)?.into_iter().filter_map(|(_, entry)| entry),
            );
            self.connections
                .write(|db| Ok(diesel::delete(audit::table.find(number)).execute(db)?))?;
        }
        self.adopt(old, "audit", |_| Ok(true))?;
        let head = old.audit_head()?;
        self.change_setting(crate::store::audit::HEAD, |ours: &mut AuditHead| {
            ours.clone_from(&head);
            Ok(())
        })?;
        own.into_iter().rev().try_for_each(|entry| {
            self.append_audit(AuditEntry { hash: String::new(), ..entry }).map(drop)
        })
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
