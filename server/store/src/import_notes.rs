//! What others tell an import that is running, so that what they do meanwhile stands.

use diesel::prelude::*;
use diesel::sql_types::{Binary, SmallInt, Text};
use mdoc_crypto::random_bytes;
use mdoc_service::database::Db;

use crate::error::StoreError;
use crate::holders::HolderRows;
use crate::schema::{import_notes, import_skips, import_state};

/// Their numbers are stored.
#[derive(Clone, Copy)]
pub(crate) enum Note {
    /// The file's status no longer applies.
    StatusSet = 1,
    /// Copies were made from the record that the import is about to replace.
    CopiesIssued = 2,
    /// The import's own row was deleted. It may still add that row's search terms, so they are in the note.
    RowDropped = 3,
}

impl HolderRows<'_> {
    /// What is written or erased now is newer than the file that is being imported.
    pub(crate) fn skip_in_running_import(&mut self, doc_type: &str) -> Result<(), StoreError> {
        self.db.defer(diesel::delete(import_skips::table.find((&self.lookup, doc_type))))?;
        let running = import_state::table.filter(import_state::owner.is_not_null());
        let row = ((&self.lookup).into_sql::<Binary>(), doc_type.into_sql::<Text>());
        let insert = diesel::insert_into(import_skips::table).values(running.select(row));
        Ok(self.db.defer(insert.into_columns(import_skips::all_columns))?)
    }

    pub(crate) fn note_for_import(
        &mut self,
        doc_type: &str,
        note: Note,
        terms: &[u8],
    ) -> Result<(), StoreError> {
        add_note(self.db, (&self.id, doc_type), note, terms)
    }
}

/// Does nothing unless an import is running.
pub(crate) fn add_note(
    db: &mut Db,
    (holder, doc_type): (&[u8], &str),
    note: Note,
    terms: &[u8],
) -> Result<(), StoreError> {
    let row = (
        holder.into_sql::<Binary>(),
        random_bytes::<8>()?.to_vec().into_sql::<Binary>(),
        doc_type.into_sql::<Text>(),
        (note as i16).into_sql::<SmallInt>(),
        terms.into_sql::<Binary>(),
    );
    let running = import_state::table.filter(import_state::owner.is_not_null());
    let insert = diesel::insert_into(import_notes::table).values(running.select(row));
    Ok(db.defer(insert.into_columns(import_notes::all_columns))?)
}
