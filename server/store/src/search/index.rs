//! The rows of the index. Each document's row lists its own, so that they are deleted exactly, whatever
//! key or schema made them.

use diesel::prelude::*;
use diesel::sql_types::{Array, BigInt, Binary};
use mdoc_core::{DocumentType, Record};
use mdoc_crypto::DataKey;
use mdoc_service::database::Db;
use mdoc_service::database::postgres::Statement;

use super::terms::SearchTerm;
use crate::data_keys::shortened;
use crate::error::StoreError;
use crate::rows::HeadRow;
use crate::schema::search_terms;
use crate::store::Store;

/// The hashes of one record's terms.
#[derive(Clone)]
pub(crate) struct Terms(Vec<i64>);

impl Terms {
    pub fn hash(key: &DataKey, doc_type: &str, terms: &[SearchTerm]) -> Self {
        Self(terms.iter().map(|term| hash_term(key, doc_type, term)).collect())
    }

    pub fn from_bytes(bytes: &[u8]) -> Self {
        Self(bytes.as_chunks().0.iter().copied().map(i64::from_be_bytes).collect())
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        self.iter().flat_map(i64::to_be_bytes).collect()
    }

    pub fn iter(&self) -> impl Iterator<Item = i64> {
        self.0.iter().copied()
    }
}

impl Store {
    pub(crate) fn terms_of(&self, schema: &DocumentType, record: &Record) -> Terms {
        Terms::hash(&self.keys.current(), schema.id(), &SearchTerm::all_in(schema, record))
    }
}

/// With the type in it, a holder's two documents have no entry in common.
pub(super) fn hash_term(key: &DataKey, doc_type: &str, term: &SearchTerm) -> i64 {
    let doc_type = doc_type.as_bytes();
    shortened(&match term {
        SearchTerm::Number(number) => key.search_hash(&[doc_type, b"number", number.as_bytes()]),
        SearchTerm::Person { family_name, born } => {
            let born = born.to_string();
            key.search_hash(&[doc_type, b"person", family_name.as_bytes(), born.as_bytes()])
        }
    })
}

/// Each entry is a term and a holder's key. One that is there already is passed over.
pub(crate) fn add_terms<'a>(
    db: &mut Db,
    entries: impl Iterator<Item = (i64, &'a [u8])>,
) -> Result<(), StoreError> {
    match db {
        Db::Postgres(db) => {
            let (terms, holders): (Vec<i64>, Vec<&[u8]>) = entries.unzip();
            let insert = diesel::sql_query(
                "INSERT INTO search_terms SELECT * FROM unnest($1, $2) ON CONFLICT DO NOTHING",
            );
            let insert = insert.bind::<Array<BigInt>, _>(terms).bind::<Array<Binary>, _>(holders);
            db.defer(Statement::from_query(&insert)?);
        }
        Db::Sqlite(db) => {
            for (term, holder) in entries {
                let row = (search_terms::term.eq(term), search_terms::holder_key.eq(holder));
                diesel::insert_or_ignore_into(search_terms::table).values(row).execute(db)?;
            }
        }
    }
    Ok(())
}

/// Takes the `terms` of a row that goes out of the index, but for those that the holder's `kept` rows have too.
pub(crate) fn remove_terms(
    db: &mut Db,
    holder: &[u8],
    terms: &[u8],
    kept: &[HeadRow],
) -> Result<(), StoreError> {
    let kept: Vec<u8> = kept.iter().flat_map(|row| row.terms.iter().flatten().copied()).collect();
    let kept = Terms::from_bytes(&kept);
    for term in Terms::from_bytes(terms).iter().filter(|term| !kept.0.contains(term)) {
        db.defer(diesel::delete(search_terms::table.find((term, holder))))?;
    }
    Ok(())
}
