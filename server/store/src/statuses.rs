//! A document's status. It is a column of its own, so that replacing a record cannot touch it.

use diesel::prelude::*;
use jiff::ZonedDateTime;
use mdoc_crypto::hash::sha256_hex;
use mdoc_crypto::{DataKey, KeyError};
use serde_json::json;

use crate::error::StoreError;
use crate::holders::HolderRows;
use crate::import_notes::Note;
use crate::model::{DocumentState, DocumentStatus, HolderWithdrawal, Status};
use crate::rows::HeadRow;
use crate::schema::documents;
use crate::store::Store;

/// All that is known of a document without opening its record.
#[derive(Clone)]
pub struct DocumentHead {
    pub state: DocumentState,
    /// The salt of the sealed record, which is new whenever a value is.
    pub(crate) salt: Vec<u8>,
}

impl DocumentHead {
    /// Differs after every change of a value, and whenever all copies have been revoked.
    pub fn copies_version(&self) -> String {
        short_digest(&json!([self.salt, self.state.edition]))
    }

    /// Differs after those, and after every change of status too.
    pub fn tag(&self, now: &ZonedDateTime) -> String {
        short_digest(&json!([self.copies_version(), self.state.status_at(now)]))
    }
}

impl HolderRows<'_> {
    pub fn head(&mut self, doc_type: &str) -> Result<Option<DocumentHead>, StoreError> {
        let rows = self.head_rows()?;
        HeadRow::current(&rows, doc_type).map(|row| self.store.open_head(row)).transpose()
    }

    /// In their order.
    pub fn document_types(&mut self) -> Result<Vec<String>, StoreError> {
        let visible = self.head_rows()?.into_iter().filter(|row| row.is_visible);
        let mut types: Vec<String> = visible.map(|row| row.doc_type).collect();
        types.sort();
        types.dedup();
        Ok(types)
    }

    /// It stands whatever becomes of an import that is running. Gives the new head, if there is such a document.
    pub fn set_status(
        &mut self,
        doc_type: &str,
        new: &DocumentStatus,
    ) -> Result<Option<DocumentHead>, StoreError> {
        let rows = self.head_rows()?;
        let Some(current) = HeadRow::current(&rows, doc_type) else { return Ok(None) };
        let before = self.store.open_head(current)?;
        let mut after = before.clone();
        // Sending a status again must not look like a change.
        if before.state.stored != *new {
            after.state.set_status(new.clone());
            self.notify_devices()?;
        }
        if new.status != Status::Active {
            self.revoke_copies(|batch| batch.doc_type == doc_type)?;
            self.record_withdrawal(HolderWithdrawal::Status(doc_type.into(), new.status))?;
        }
        if new.status == Status::Revoked && before.state.stored.status != Status::Revoked {
            self.cancel_enrollments()?;
        }
        self.write_state(current, &after.state)?;
        if let Some(row) = HeadRow::staged(&rows, doc_type) {
            let staged = self.store.open_head(row)?;
            let mut state =
                DocumentState { is_missing: staged.state.is_missing, ..after.state.clone() };
            if staged.salt != before.salt {
                state.note_new_record(staged.state.edition != before.state.edition);
            }
            self.write_state(row, &state)?;
        }
        self.note_for_import(doc_type, Note::StatusSet, &[])?;
        Ok(Some(after))
    }

    /// Every generation of every document.
    pub(crate) fn head_rows(&mut self) -> Result<Vec<HeadRow>, StoreError> {
        if let Some(rows) = &self.ahead.heads {
            return Ok(rows.clone());
        }
        let rows = documents::table.filter(documents::holder.eq(&self.id));
        Ok(self.ahead.heads.insert(rows.select(HeadRow::columns()).load(self.db)?).clone())
    }

    fn write_state(&mut self, row: &HeadRow, state: &DocumentState) -> Result<(), StoreError> {
        let sealed = self.store.seal_state(&self.id, &row.doc_type, state)?;
        let row = documents::table.find((&self.id, &row.doc_type, row.generation));
        self.ahead.heads = None;
        Ok(self.db.defer(diesel::update(row).set(documents::sealed_status.eq(sealed)))?)
    }
}

impl Store {
    pub(crate) fn open_head(&self, row: &HeadRow) -> Result<DocumentHead, StoreError> {
        Ok(DocumentHead {
            state: self.open_state(&row.holder, &row.doc_type, &row.sealed_status)?,
            salt: DataKey::salt_of(&row.record_start).into(),
        })
    }

    pub(crate) fn open_state(
        &self,
        holder: &[u8],
        doc_type: &str,
        sealed: &[u8],
    ) -> Result<DocumentState, StoreError> {
        let place = documents::sealed_status::place(holder, doc_type.as_bytes());
        DocumentState::from_json(&self.keys.open(place, sealed)?)
            .map_err(|_| StoreError::NewerFormat)
    }

    pub(crate) fn seal_state(
        &self,
        holder: &[u8],
        doc_type: &str,
        state: &DocumentState,
    ) -> Result<Vec<u8>, StoreError> {
        let place = documents::sealed_status::place(holder, doc_type.as_bytes());
        self.keys.seal(place, &state.to_json().map_err(KeyError::other)?)
    }
}

fn short_digest(value: &serde_json::Value) -> String {
    let mut digest = sha256_hex(value.to_string().as_bytes());
    digest.truncate(32);
    digest
}
