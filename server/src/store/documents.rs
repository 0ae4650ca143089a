//! Documents. The status is a column of its own, so that replacing a record cannot touch it.

use diesel::prelude::*;
use mdoc_core::{Record, cbor};
use serde::{Deserialize, Serialize};

use super::schema::{documents, large_values};
use super::{HolderRows, Store, StoreError};

pub struct Document {
    pub status: Status,
    pub record: Record,
}

/// Only an active document is released.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, utoipa::ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    Active,
    Suspended,
    Revoked,
}

impl HolderRows<'_> {
    pub fn document(&mut self, doc_type: &str) -> Result<Option<Document>, StoreError> {
        let same_document = large_values::holder
            .eq(documents::holder)
            .and(large_values::doc_type.eq(documents::doc_type));
        let row = documents::table
            .left_join(large_values::table.on(same_document))
            .filter(documents::holder.eq(&self.id).and(documents::doc_type.eq(doc_type)))
            .select((
                documents::doc_type,
                documents::sealed_status,
                documents::sealed,
                large_values::sealed.nullable(),
            ));
        let row: Option<DocumentRow> = row.first(self.db).optional()?;
        row.map(|row| self.store.open_document(&self.id, &row)).transpose()
    }

    pub fn status(&mut self, doc_type: &str) -> Result<Option<Status>, StoreError> {
        let row = documents::table.find((&self.id, doc_type)).select(documents::sealed_status);
        let sealed: Option<Vec<u8>> = row.first(self.db).optional()?;
        sealed
            .map(|sealed| self.store.open_json(&status_place(&self.id, doc_type), &sealed))
            .transpose()
    }

    /// Each document's type and status.
    pub fn statuses(&mut self) -> Result<Vec<(String, Status)>, StoreError> {
        let rows =
            documents::table.filter(documents::holder.eq(&self.id)).order(documents::doc_type);
        let rows: Vec<(String, Vec<u8>)> =
            rows.select((documents::doc_type, documents::sealed_status)).load(self.db)?;
        let open = |(doc_type, sealed): (String, Vec<u8>)| {
            self.store
                .open_json(&status_place(&self.id, &doc_type), &sealed)
                .map(|status| (doc_type, status))
        };
        rows.into_iter().map(open).collect()
    }

    pub fn set_status(&mut self, doc_type: &str, status: Status) -> Result<(), StoreError> {
        let sealed = self.store.seal_json(&status_place(&self.id, doc_type), &status)?;
        let row = documents::table.find((&self.id, doc_type));
        diesel::update(row).set(documents::sealed_status.eq(sealed)).execute(self.db)?;
        Ok(())
    }

    /// Replaces the record and keeps the status, or adds an active document. Gives whether it added.
    pub fn put_record(&mut self, doc_type: &str, record: &Record) -> Result<bool, StoreError> {
        let (key, id, mut small) = (&self.store.key, self.id.as_slice(), record.clone());
        let large = small.split_off_bytes();
        let sealed = key.seal(&record_place(id, doc_type), &cbor::encode(&small.to_cbor()))?;
        let row = documents::table.find((id, doc_type));
        let is_new = diesel::update(row).set(documents::sealed.eq(&sealed)).execute(self.db)? == 0;
        if is_new {
            let status = self.store.seal_json(&status_place(id, doc_type), &Status::Active)?;
            let names = (documents::holder.eq(id), documents::doc_type.eq(doc_type));
            let row = (names, documents::sealed_status.eq(status), documents::sealed.eq(&sealed));
            diesel::insert_into(documents::table).values(row).execute(self.db)?;
        }
        diesel::delete(large_values::table.find((id, doc_type))).execute(self.db)?;
        if !large.is_empty() {
            let large = key.seal(&large_place(&sealed), &cbor::encode(&large.to_cbor()))?;
            let row = (
                large_values::holder.eq(id),
                large_values::doc_type.eq(doc_type),
                large_values::sealed.eq(large),
            );
            diesel::insert_into(large_values::table).values(row).execute(self.db)?;
        }
        Ok(is_new)
    }

    /// Gives whether there was one.
    pub fn delete_document(&mut self, doc_type: &str) -> Result<bool, StoreError> {
        Ok(diesel::delete(documents::table.find((&self.id, doc_type))).execute(self.db)? > 0)
    }

    pub fn has_documents(&mut self) -> Result<bool, StoreError> {
        let count: i64 =
            documents::table.filter(documents::holder.eq(&self.id)).count().get_result(self.db)?;
        Ok(count > 0)
    }
}

#[derive(Queryable)]
pub(super) struct DocumentRow {
    pub doc_type: String,
    pub sealed_status: Vec<u8>,
    pub sealed: Vec<u8>,
    pub sealed_large: Option<Vec<u8>>,
}

impl Store {
    pub(super) fn open_document(
        &self,
        holder: &[u8],
        row: &DocumentRow,
    ) -> Result<Document, StoreError> {
        let open = |place: &[&[u8]], sealed| {
            let item = cbor::decode(&self.key.open(place, sealed)?).ok();
            item.and_then(Record::from_cbor).ok_or(StoreError::NewerFormat)
        };
        let mut record = open(&record_place(holder, &row.doc_type), &row.sealed)?;
        if let Some(large) = &row.sealed_large {
            record.merge(open(&large_place(&row.sealed), large)?);
        }
        Ok(Document {
            status: self.open_json(&status_place(holder, &row.doc_type), &row.sealed_status)?,
            record,
        })
    }
}

fn record_place<'a>(holder: &'a [u8], doc_type: &'a str) -> [&'a [u8]; 3] {
    [b"documents", holder, doc_type.as_bytes()]
}

fn status_place<'a>(holder: &'a [u8], doc_type: &'a str) -> [&'a [u8]; 3] {
    [b"document status", holder, doc_type.as_bytes()]
}

/// A portrait belongs to one writing of one record, so not even an earlier one can take its place.
fn large_place(sealed_record: &[u8]) -> [&[u8]; 2] {
    [b"large_values", sealed_record]
}
