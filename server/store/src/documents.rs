//! Reading, writing and deleting one holder's documents.

use diesel::prelude::*;
use mdoc_core::{DocumentType, Record};
use mdoc_crypto::DataKey;

use crate::error::StoreError;
use crate::holders::HolderRows;
use crate::import_notes::Note;
use crate::model::{Change, DocumentState, DocumentStatus, HolderWithdrawal};
use crate::records::{EncodedRecord, changed_elements, current_rows, small_rows};
use crate::rows::{DocumentRow, HeadRow};
use crate::schema::{documents, large_values};
use crate::search::{Terms, add_terms, remove_terms};
use crate::statuses::DocumentHead;
use crate::store::Store;

pub struct Document {
    pub head: DocumentHead,
    pub record: Record,
}

/// What came of storing a record.
pub struct Written {
    pub head: DocumentHead,
    pub is_new: bool,
    /// The namespace and identifier of each element that differs from the old record's.
    pub changed: Vec<(String, String)>,
}

impl HolderRows<'_> {
    pub fn document(&mut self, doc_type: &str) -> Result<Option<Document>, StoreError> {
        let rows = current_rows(self.db, doc_type, &[&self.id])?;
        rows.first().map(|(_, row)| self.store.open_document(&self.id, row)).transpose()
    }

    /// Without its portrait or other bytes, which take most of the time.
    pub fn small_document(&mut self, doc_type: &str) -> Result<Option<Document>, StoreError> {
        let rows = small_rows(self.db, &[&self.id])?;
        self.store.open_current_small(&rows, doc_type)
    }

    pub fn has_documents(&mut self) -> Result<bool, StoreError> {
        Ok(self.head_rows()?.iter().any(|row| row.is_visible))
    }

    /// Replaces the record and keeps the status, or adds a document with `if_new`.
    pub fn put_record(
        &mut self,
        schema: &DocumentType,
        record: &Record,
        if_new: &DocumentStatus,
    ) -> Result<Written, StoreError> {
        let doc_type = schema.id();
        let terms = Some(self.store.terms_of(schema, record));
        let Some(mut head) = self.head(doc_type)? else {
            let state = DocumentState::new(if_new.clone());
            let head = self.write_document(doc_type, record, state, terms)?;
            return Ok(Written { head, is_new: true, changed: Vec::new() });
        };
        // Writing it again is how a damaged record is mended.
        let old = match self.document(doc_type) {
            Err(StoreError::Unauthentic(_)) => None,
            old => old?,
        };
        let changed = changed_elements(&old.map(|old| old.record).unwrap_or_default(), record);
        if changed.is_empty() {
            self.delete_rows(doc_type, |row| !row.is_visible)?;
            return Ok(Written { head, is_new: false, changed });
        }
        let revokes_copies = self.store.on_change().revokes_copies;
        if revokes_copies {
            self.revoke_copies(|batch| batch.doc_type == doc_type)?;
        }
        head.state.note_new_record(revokes_copies);
        let head = self.write_document(doc_type, record, head.state, terms)?;
        Ok(Written { head, is_new: false, changed })
    }

    /// Ends the document as an erasure would, and adds another. `None` if there was none.
    pub fn reissue(
        &mut self,
        schema: &DocumentType,
        record: &Record,
        status: DocumentStatus,
    ) -> Result<Option<DocumentHead>, StoreError> {
        if !self.end_document(schema.id())? {
            return Ok(None);
        }
        let state =
            DocumentState { last_change: Some(Change::Reissue), ..DocumentState::new(status) };
        let terms = Some(self.store.terms_of(schema, record));
        self.write_document(schema.id(), record, state, terms).map(Some)
    }

    /// Gives whether there was one.
    pub fn delete_document(&mut self, doc_type: &str) -> Result<bool, StoreError> {
        self.withdraw_from_wallets(doc_type)?;
        self.end_document(doc_type)
    }

    /// Its wallets stay, like the holder's other devices, and can get its successor.
    fn end_document(&mut self, doc_type: &str) -> Result<bool, StoreError> {
        let existed = HeadRow::current(&self.head_rows()?, doc_type).is_some();
        if existed {
            self.revoke_copies(|batch| batch.doc_type == doc_type)?;
            self.cancel_offers(doc_type)?;
            self.record_withdrawal(HolderWithdrawal::Document(doc_type.into()))?;
            self.notify_devices()?;
            self.delete_rows(doc_type, |_| true)?;
        }
        Ok(existed)
    }

    /// Takes the place of every generation. Without `terms`, it is left for the index to catch up with.
    pub(crate) fn write_document(
        &mut self,
        doc_type: &str,
        record: &Record,
        state: DocumentState,
        terms: Option<Terms>,
    ) -> Result<DocumentHead, StoreError> {
        self.delete_rows(doc_type, |_| true)?;
        self.notify_devices()?;
        let encoded = EncodedRecord::new(record.clone());
        let sealed = self.store.seal_record(&self.id, doc_type, &encoded)?;
        let salt = DataKey::salt_of(&sealed.small).into();
        let (row, large) = sealed.into_rows(
            (&self.id, doc_type, 0),
            self.store.seal_state(&self.id, doc_type, &state)?,
            terms.as_ref().map(Terms::to_bytes),
        );
        self.db.defer(diesel::insert_into(documents::table).values(row))?;
        if let Some(row) = large {
            self.db.defer(diesel::insert_into(large_values::table).values(row))?;
        }
        let entries = terms.iter().flat_map(Terms::iter).map(|term| (term, self.id.as_slice()));
        add_terms(self.db, entries)?;
        Ok(DocumentHead { state, salt })
    }

    /// Deletes these generations of a document with their search terms, and keeps a running import off it.
    pub(crate) fn delete_rows(
        &mut self,
        doc_type: &str,
        is_deleted: impl Fn(&HeadRow) -> bool,
    ) -> Result<(), StoreError> {
        let rows = self.head_rows()?.into_iter();
        let (deleted, kept): (Vec<_>, Vec<_>) =
            rows.partition(|row| row.doc_type == doc_type && is_deleted(row));
        for row in &deleted {
            let terms = row.terms.as_deref().unwrap_or_default();
            remove_terms(self.db, &self.id, terms, &kept)?;
            let key = (&self.id, doc_type, row.generation);
            self.db.defer(diesel::delete(documents::table.find(key)))?;
            if !row.is_visible {
                self.note_for_import(doc_type, Note::RowDropped, terms)?;
            }
        }
        self.ahead.heads = None;
        self.skip_in_running_import(doc_type)
    }
}

impl Store {
    /// From one holder's `small_rows`.
    pub(crate) fn open_current_small(
        &self,
        rows: &[(HeadRow, Vec<u8>)],
        doc_type: &str,
    ) -> Result<Option<Document>, StoreError> {
        let visible = rows.iter().filter(|(row, _)| row.is_visible && row.doc_type == doc_type);
        let open = |(row, sealed): &(HeadRow, Vec<u8>)| {
            Ok(Document { head: self.open_head(row)?, record: self.open_small(row, sealed)? })
        };
        visible.max_by_key(|(row, _)| row.generation).map(open).transpose()
    }

    pub(crate) fn open_document(
        &self,
        holder: &[u8],
        row: &DocumentRow,
    ) -> Result<Document, StoreError> {
        Ok(Document {
            record: self.open_record(holder, row)?.decode()?,
            head: DocumentHead {
                state: self.open_state(holder, &row.doc_type, &row.sealed_status)?,
                salt: DataKey::salt_of(&row.sealed).into(),
            },
        })
    }
}
