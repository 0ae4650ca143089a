//! Bringing into a restored database what its predecessor has taken away since the backup.

use diesel::prelude::*;
use mdoc_crypto::DataKey;

use crate::audit::AuditEntry;
use crate::error::StoreError;
use crate::first_settings::{AUDIT_HEAD, AuditHead};
use crate::holders::HolderRows;
use crate::model::{DocumentState, HolderKey, Status};
use crate::schema::{
    audit, audit_index, documents, published_files, status_lists, used_ids, withdrawals,
};
use crate::settings::{
    CODE_KEYS_SETTING, RENEWED_KEYS_SETTING, REQUEST_KEY_SETTING, REQUESTED_KEYS_SETTING,
    TOKEN_KEYS_SETTING,
};
use crate::store::Store;
use crate::table::{Described, Row};

impl Store {
    /// Every step can be repeated. Gives the count of revocations and erasures.
    pub fn carry_over(&self, old: &Store) -> Result<usize, StoreError> {
        self.connections.write(|db| published_files::table::DESCRIPTION.clear(db))?;
        self.adopt(old, published_files::table)?;
        self.adopt(old, used_ids::table)?;
        self.adopt(old, status_lists::table)?;
        self.adopt_audit(old)?;
        old.each_row(status_lists::table, |row| {
            self.adopt_revocations(old, row.text(status_lists::id))
        })?;
        self.adopt_copies(old)?;
        self.adopt_settings(old)?;
        let (count, damaged) = self.repeat_withdrawals(old)?;
        if let unreadable @ 1.. = damaged + self.adopt_statuses(old)? {
            return Err(StoreError::Unreadable(unreadable));
        }
        self.adopt(old, withdrawals::table).map(|()| count)
    }

    /// A document that is not active comes along even if it is newer than the backup: importing it
    /// again would otherwise make it active. Gives how many cannot be read.
    fn adopt_statuses(&self, old: &Store) -> Result<usize, StoreError> {
        let mut unreadable = 0;
        old.each_row(documents::table, |row| {
            let holder = row.bytes(documents::holder);
            let doc_type = row.text(documents::doc_type);
            let state = old.open_state(holder, doc_type, row.bytes(documents::sealed_status));
            if state.is_ok_and(|state| state.stored.status != Status::Active) {
                match self.adopt_status(old, &HolderKey(holder.into()), doc_type) {
                    Err(StoreError::Unauthentic(_)) => unreadable += 1,
                    outcome => outcome?,
                }
            }
            Ok(())
        })?;
        Ok(unreadable)
    }

    /// It goes by the row that counts, which may not be the one that led here.
    fn adopt_status(
        &self,
        old: &Store,
        holder: &HolderKey,
        doc_type: &str,
    ) -> Result<(), StoreError> {
        let theirs = old.read_holder(holder, |rows| rows.head(doc_type))?.flatten();
        let status = theirs.map(|head| head.state.stored);
        let Some(status) = status.filter(|it| it.status != Status::Active) else { return Ok(()) };
        if self.change_holder(holder, |rows| rows.keep_withdrawn(doc_type, &status))? == Some(true)
        {
            return Ok(());
        }
        let theirs = old.read_holder(holder, |rows| {
            Ok(rows.document(doc_type)?.map(|document| (rows.holder_id(), document.record)))
        })?;
        let Some((id, record)) = theirs.flatten() else { return Ok(()) };
        self.index_again(true)?;
        let add = |_, rows: &mut HolderRows| match rows.keep_withdrawn(doc_type, &status)? {
            true => Ok(()),
            false => {
                let state = DocumentState::new(status.clone());
                rows.write_document(doc_type, &record, state, None).map(drop)
            }
        };
        self.change_or_add_holders(&[&id], add, |_| None).map(drop)
    }

    /// What was done here since the rows were loaded goes after the old log.
    fn adopt_audit(&self, old: &Store) -> Result<(), StoreError> {
        let mut own = Vec::new();
        for number in (self.restored()?.last_entry + 1..=self.audit_head()?.number).rev() {
            let sealed = self.sealed_audit_entry(number)?;
            if sealed.map_or(Ok(true), |sealed| old.has_audit_entry(number, &sealed))? {
                break;
            }
            own.extend(
                self.audit_rows(number..=number)?.into_iter().filter_map(|(_, entry)| entry),
            );
            self.connections
                .write(|db| Ok(diesel::delete(audit::table.find(number)).execute(db)?))?;
        }
        self.adopt(old, audit::table)?;
        self.note_archived(&old.audit_archived()?)?;
        self.connections.write(|db| audit_index::table::DESCRIPTION.clear(db))?;
        let head = old.audit_head()?;
        self.change_setting(AUDIT_HEAD, |ours: &mut AuditHead| {
            ours.clone_from(&head);
            Ok(())
        })?;
        own.into_iter()
            .rev()
            .try_for_each(|entry| self.append_audit(AuditEntry { hash: String::new(), ..entry }))
    }

    /// Its salt names one entry, whatever key has sealed it since.
    pub(crate) fn has_audit_entry(&self, number: i64, theirs: &[u8]) -> Result<bool, StoreError> {
        let ours = self.sealed_audit_entry(number)?;
        Ok(ours.is_some_and(|ours| DataKey::salt_of(&ours) == DataKey::salt_of(theirs)))
    }

    fn sealed_audit_entry(&self, number: i64) -> Result<Option<Vec<u8>>, StoreError> {
        let entry = audit::table.find(number).select(audit::sealed);
        self.connections.read(|db| Ok(entry.first(db).optional()?))
    }

    /// Adds the rows that we lack.
    fn adopt<T: Described>(&self, old: &Store, _table: T) -> Result<(), StoreError> {
        let table = T::DESCRIPTION;
        let keys = old.keys.accepted();
        let new = self.keys.current();
        old.connections.read(|db| {
            table.each_page(db, |page| {
                let rows: Vec<Row> = page.iter().map(|row| row.resealed(&keys, &new)).collect();
                self.connections.write(|db| table.insert(db, &rows).map(drop))
            })
        })
    }

    fn adopt_revocations(&self, old: &Store, id: &str) -> Result<(), StoreError> {
        let revoked = old.status_list(id)?.map(|list| list.revoked).unwrap_or_default();
        self.connections.write(|db| self.add_revoked(db, id, &revoked))
    }

    /// Devices, printed codes and the server itself depend on keys that may be newer than the backup.
    fn adopt_settings(&self, old: &Store) -> Result<(), StoreError> {
        for name in [
            TOKEN_KEYS_SETTING,
            CODE_KEYS_SETTING,
            REQUEST_KEY_SETTING,
            RENEWED_KEYS_SETTING,
            REQUESTED_KEYS_SETTING,
        ] {
            let theirs: Vec<serde_json::Value> = old.setting(name)?;
            self.change_setting(name, |ours: &mut Vec<serde_json::Value>| {
                ours.clone_from(&theirs);
                Ok(())
            })?;
        }
        self.add_list_use(&old.list_use()?)?;
        self.note_set_back_at(old.set_back_at()?)?;
        self.set_unaccounted(old.unaccounted()?)
    }
}
