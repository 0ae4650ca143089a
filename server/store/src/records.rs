//! A record as it is sealed, and how two records differ.

use diesel::prelude::*;
use mdoc_core::{Record, Value, cbor};
use mdoc_crypto::{DataKey, Unauthentic};
use mdoc_service::database::Db;

use crate::error::StoreError;
use crate::rows::{ByHolder, DocumentRow, HeadRow, is_visible};
use crate::schema::{documents, large_values};
use crate::store::Store;

/// Two pieces of CBOR, of which the second may be empty.
#[derive(PartialEq)]
pub(crate) struct EncodedRecord {
    pub small: Vec<u8>,
    pub large: Vec<u8>,
}

impl EncodedRecord {
    pub fn new(mut record: Record) -> Self {
        let large = record.split_off_bytes();
        let large = if large.is_empty() { Vec::new() } else { cbor::encode(&large.to_cbor()) };
        Self { small: cbor::encode(&record.to_cbor()), large }
    }

    pub fn decode(&self) -> Result<Record, StoreError> {
        let decode = |bytes: &[u8]| {
            cbor::decode(bytes).ok().and_then(Record::from_cbor).ok_or(StoreError::NewerFormat)
        };
        let mut record = decode(&self.small)?;
        if !self.large.is_empty() {
            record.merge(decode(&self.large)?);
        }
        Ok(record)
    }
}

pub(crate) struct SealedRecord {
    pub small: Vec<u8>,
    pub large: Option<Vec<u8>>,
}

impl SealedRecord {
    pub fn into_rows(
        self,
        (holder, doc_type, generation): (&[u8], &str, i64),
        sealed_status: Vec<u8>,
        terms: Option<Vec<u8>>,
    ) -> (NewDocument, Option<NewLarge>) {
        let document = NewDocument {
            holder: holder.into(),
            doc_type: doc_type.into(),
            generation,
            sealed_status,
            sealed: self.small,
            terms,
        };
        let large = self.large.map(|sealed| NewLarge {
            holder: holder.into(),
            doc_type: doc_type.into(),
            generation,
            sealed,
        });
        (document, large)
    }
}

#[derive(Insertable, Queryable)]
#[diesel(table_name = documents, treat_none_as_default_value = false)]
pub(crate) struct NewDocument {
    holder: Vec<u8>,
    doc_type: String,
    generation: i64,
    sealed_status: Vec<u8>,
    sealed: Vec<u8>,
    terms: Option<Vec<u8>>,
}

#[derive(Insertable, Queryable)]
#[diesel(table_name = large_values, treat_none_as_default_value = false)]
pub(crate) struct NewLarge {
    holder: Vec<u8>,
    doc_type: String,
    generation: i64,
    sealed: Vec<u8>,
}

// A new record replaces these rows whole, so a column that their structs lack would be lost by every
// write. These two lines then do not compile: add it, and have `into_rows` carry its value over.
const _: fn(&mut Db) -> QueryResult<Vec<NewDocument>> = |db| documents::table.load(db);
const _: fn(&mut Db) -> QueryResult<Vec<NewLarge>> = |db| large_values::table.load(db);

impl Store {
    pub(crate) fn seal_record(
        &self,
        holder: &[u8],
        doc_type: &str,
        record: &EncodedRecord,
    ) -> Result<SealedRecord, StoreError> {
        let doc_type = doc_type.as_bytes();
        let small = self.keys.seal(documents::sealed::place(holder, doc_type), &record.small)?;
        let seal_large = || {
            let salted = [DataKey::salt_of(&small), &record.large].concat();
            self.keys.seal(large_values::sealed::place(holder, doc_type), &salted)
        };
        let large = (!record.large.is_empty()).then(seal_large).transpose()?;
        Ok(SealedRecord { small, large })
    }

    pub(crate) fn open_small(&self, head: &HeadRow, sealed: &[u8]) -> Result<Record, StoreError> {
        let place = documents::sealed::place(&head.holder, head.doc_type.as_bytes());
        EncodedRecord { small: self.keys.open(place, sealed)?, large: Vec::new() }.decode()
    }

    pub(crate) fn open_record(
        &self,
        holder: &[u8],
        row: &DocumentRow,
    ) -> Result<EncodedRecord, StoreError> {
        let doc_type = row.doc_type.as_bytes();
        // A portrait starts with its record's salt, so not even an earlier one can take its place.
        let open_large = |sealed: &Vec<u8>| {
            let mut large =
                self.keys.open(large_values::sealed::place(holder, doc_type), sealed)?;
            let salt = DataKey::salt_of(&row.sealed);
            large.starts_with(salt).then(|| large.split_off(salt.len())).ok_or(Unauthentic)
        };
        let large = row.sealed_large.as_ref().map(open_large);
        let small = self.keys.open(documents::sealed::place(holder, doc_type), &row.sealed)?;
        Ok(EncodedRecord { small, large: large.transpose()?.unwrap_or_default() })
    }
}

/// The row that counts for each of these holders who has such a document, in the holders' order.
pub(crate) fn current_rows(
    db: &mut Db,
    doc_type: &str,
    holders: &[&[u8]],
) -> Result<Vec<(Vec<u8>, DocumentRow)>, StoreError> {
    let row = (
        documents::doc_type,
        documents::generation,
        documents::sealed_status,
        documents::sealed,
        large_values::sealed.nullable(),
    );
    let rows = documents::table.left_join(large_values::table.on(is_its_large_value()));
    let rows = rows
        .filter(documents::holder.eq_any(holders))
        .filter(documents::doc_type.eq(doc_type))
        .filter(is_visible());
    let mut rows: Vec<(Vec<u8>, DocumentRow)> = rows.select((documents::holder, row)).load(db)?;
    rows.sort_by(|a, b| (&a.0, b.1.generation).cmp(&(&b.0, a.1.generation)));
    rows.dedup_by(|a, b| a.0 == b.0);
    Ok(rows)
}

/// Every generation of every document of these holders, each with its sealed record but no large value.
pub(crate) fn small_rows(
    db: &mut Db,
    holders: &[&[u8]],
) -> Result<Vec<(HeadRow, Vec<u8>)>, StoreError> {
    let rows = documents::table.filter(documents::holder.eq_any(holders));
    Ok(db.rows(rows.select((HeadRow::columns(), documents::sealed)))?)
}

/// Every generation of every document of these holders.
pub(crate) fn head_rows(db: &mut Db, holders: &[&[u8]]) -> Result<ByHolder<HeadRow>, StoreError> {
    let rows = documents::table.filter(documents::holder.eq_any(holders));
    let rows: Vec<HeadRow> = db.rows(rows.select(HeadRow::columns()))?;
    Ok(ByHolder::new(rows, |row| &row.holder))
}

#[diesel::dsl::auto_type(no_type_alias)]
pub(crate) fn is_its_large_value() -> _ {
    (large_values::holder.eq(documents::holder))
        .and(large_values::doc_type.eq(documents::doc_type))
        .and(large_values::generation.eq(documents::generation))
}

/// The namespace and identifier of each element that was added, removed or given another value.
pub fn changed_elements(old: &Record, new: &Record) -> Vec<(String, String)> {
    let differing = old.elements().filter(|(namespace, id, value)| {
        new.get(namespace, id).is_none_or(|other| !is_same(value, other))
    });
    let added = new.elements().filter(|(namespace, id, _)| old.get(namespace, id).is_none());
    let mut all: Vec<_> =
        differing.chain(added).map(|(namespace, id, _)| (namespace.into(), id.into())).collect();
    all.sort();
    all
}

/// The order of a map's members means nothing.
fn is_same(one: &Value, other: &Value) -> bool {
    match (one, other) {
        (Value::Map(ours), Value::Map(theirs)) => {
            let is_theirs = |(name, value): &(String, Value)| {
                other.member(name).is_some_and(|theirs| is_same(value, theirs))
            };
            ours.len() == theirs.len() && (ours == theirs || ours.iter().all(is_theirs))
        }
        (Value::Array(ours), Value::Array(theirs)) => {
            ours.len() == theirs.len() && ours.iter().zip(theirs).all(|(a, b)| is_same(a, b))
        }
        _ => one == other,
    }
}
