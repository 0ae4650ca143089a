//! Rows of tokens, documents, devices and copies as they are read, still sealed.

use diesel::expression::SqlLiteral;
use diesel::prelude::*;
use diesel::sql_types::{Binary, Bool};
use std::collections::HashMap;

use crate::schema::{copies, documents, tokens};

/// Leaves out what an unfinished import has written.
/// It is part of the statement that it limits, so that both see the database at one moment.
pub(crate) fn is_visible() -> SqlLiteral<Bool> {
    diesel::dsl::sql(
        "documents.generation <= (SELECT visible_generation FROM import_state WHERE id = 1)",
    )
}

#[derive(Queryable)]
pub(crate) struct DocumentRow {
    pub doc_type: String,
    pub generation: i64,
    pub sealed_status: Vec<u8>,
    pub sealed: Vec<u8>,
    pub sealed_large: Option<Vec<u8>>,
}

/// A document's row without its record.
#[derive(Clone, Queryable)]
pub(crate) struct HeadRow {
    pub holder: Vec<u8>,
    pub doc_type: String,
    pub generation: i64,
    pub sealed_status: Vec<u8>,
    /// Enough of the sealed record to hold its salt.
    pub record_start: Vec<u8>,
    pub terms: Option<Vec<u8>>,
    pub is_visible: bool,
}

type HeadColumns = (
    documents::holder,
    documents::doc_type,
    documents::generation,
    documents::sealed_status,
    SqlLiteral<Binary>,
    documents::terms,
    SqlLiteral<Bool>,
);

impl HeadRow {
    pub fn columns() -> HeadColumns {
        (
            documents::holder,
            documents::doc_type,
            documents::generation,
            documents::sealed_status,
            diesel::dsl::sql("substr(documents.sealed, 1, 32)"),
            documents::terms,
            is_visible(),
        )
    }

    /// Of one holder's rows, the one that counts for this type.
    pub fn current<'a>(rows: &'a [Self], doc_type: &str) -> Option<&'a Self> {
        let visible = rows.iter().filter(|row| row.doc_type == doc_type && row.is_visible);
        visible.max_by_key(|row| row.generation)
    }

    /// Of one holder's rows, the one that an unfinished import has written for this type.
    pub fn staged<'a>(rows: &'a [Self], doc_type: &str) -> Option<&'a Self> {
        rows.iter().find(|row| row.doc_type == doc_type && !row.is_visible)
    }
}

#[derive(Clone, Queryable)]
pub(crate) struct DeviceRow {
    pub hash: Vec<u8>,
    pub holder: Vec<u8>,
    pub sealed: Vec<u8>,
}

/// Each holder's rows, from rows of many.
pub(crate) struct ByHolder<T>(HashMap<Vec<u8>, Vec<T>>);

impl<T> ByHolder<T> {
    pub fn new(rows: Vec<T>, holder: impl Fn(&T) -> &Vec<u8>) -> Self {
        let mut groups = HashMap::<_, Vec<T>>::new();
        for row in rows {
            groups.entry(holder(&row).clone()).or_default().push(row);
        }
        Self(groups)
    }

    pub fn of(&self, holder: &[u8]) -> &[T] {
        self.0.get(holder).map_or(&[], Vec::as_slice)
    }

    pub fn take(&mut self, holder: &[u8]) -> Vec<T> {
        self.0.remove(holder).unwrap_or_default()
    }
}

#[derive(Clone, Queryable, Insertable)]
#[diesel(table_name = tokens, treat_none_as_default_value = false)]
pub(crate) struct TokenRow {
    pub hash: Vec<u8>,
    pub holder: Vec<u8>,
    pub expires_at: i64,
    pub sealed: Vec<u8>,
    /// A copy of what is sealed, for queries to go by.
    pub stage: i16,
}

#[derive(Clone, Queryable, Insertable)]
#[diesel(table_name = copies, treat_none_as_default_value = false)]
pub(crate) struct CopiesRow {
    pub hash: Vec<u8>,
    pub holder: Vec<u8>,
    pub expires_at: i64,
    pub sealed: Vec<u8>,
}

/// Spelt out, since neither database uses a partial index for a parameter.
pub(crate) fn under_way() -> SqlLiteral<Bool> {
    diesel::dsl::sql("stage > 0")
}

pub(crate) const CANCELLED: i16 = 2;
