//! Redemption on SQLite: a prepared statement for each token, and one transaction for them all.

use std::collections::HashSet;
use std::path::Path;
use std::sync::Arc;

use diesel::prelude::*;

use super::{Backend, Found, Lookup, Spend};
use crate::store::StoreError;
use crate::store::connection::{WriteTurn, establish_sqlite};
use crate::store::documents::DocumentRow;
use crate::store::schema::{documents, large_values, tokens};
use crate::store::tokens::TokenRow;

pub struct Sqlite {
    db: SqliteConnection,
    write_turn: Arc<WriteTurn>,
}

impl Sqlite {
    pub fn connect(path: &Path, write_turn: &Arc<WriteTurn>) -> Result<Self, StoreError> {
        Ok(Self { db: establish_sqlite(path)?, write_turn: Arc::clone(write_turn) })
    }
}

impl Backend for Sqlite {
    fn find(&mut self, lookups: &[Lookup]) -> Result<Vec<Option<Found>>, StoreError> {
        Ok(self.db.transaction(|db| {
            lookups.iter().map(|lookup| find(db, lookup)).collect::<QueryResult<_>>()
        })?)
    }

    fn is_alive(&mut self) -> bool {
        !diesel::r2d2::R2D2Connection::is_broken(&mut self.db)
    }

    fn delete(&mut self, spends: &[&Spend]) -> Result<HashSet<Vec<u8>>, StoreError> {
        let _turn = self.write_turn.wait()?;
        self.db.immediate_transaction(|db| {
            let mut deleted = HashSet::new();
            for Spend { hash, successor } in spends {
                if diesel::delete(tokens::table.find(hash)).execute(db)? > 0 {
                    deleted.insert(hash.clone());
                    if let Some(row) = successor {
                        diesel::insert_into(tokens::table).values(row).execute(db)?;
                    }
                }
            }
            Ok(deleted)
        })
    }
}

fn find(db: &mut SqliteConnection, lookup: &Lookup) -> QueryResult<Option<Found>> {
    let Some(token) = tokens::table.find(&lookup.hash).get_result::<TokenRow>(db).optional()?
    else {
        return Ok(None);
    };
    let rows = documents::table.filter(documents::holder.eq(&token.holder));
    let rows = rows.select((documents::doc_type, documents::sealed_status, documents::sealed));
    let mut documents = Vec::new();
    for (doc_type, sealed_status, sealed) in rows.load::<(String, _, _)>(db)? {
        let large =
            large_values::table.find((&token.holder, &doc_type)).select(large_values::sealed);
        let is_wanted = lookup.with_large.contains(&doc_type);
        let sealed_large = if is_wanted { large.get_result(db).optional()? } else { None };
        documents.push(DocumentRow { doc_type, sealed_status, sealed, sealed_large });
    }
    Ok(Some(Found { token, documents }))
}
