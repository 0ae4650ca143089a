//! Deleting rows that have expired.

use diesel::prelude::*;
use jiff::Timestamp;

use crate::error::StoreError;
use crate::schema;
use crate::store::Store;
use crate::upload_parts::PARTS_AT_ONCE;

/// The tables that have a `hash` and an `expires_at`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Expiring {
    Tokens,
    UsedIds,
    Enrollments,
    Clients,
    Copies,
    Notices,
    ConsoleRows,
    UploadParts,
}

impl Expiring {
    pub const ALL: [Self; 8] = [
        Self::Tokens,
        Self::UsedIds,
        Self::Enrollments,
        Self::Clients,
        Self::Copies,
        Self::Notices,
        Self::ConsoleRows,
        Self::UploadParts,
    ];

    /// How many one transaction may delete without holding up a retrieval.
    pub fn rows_at_once(self) -> usize {
        if self == Self::UploadParts { PARTS_AT_ONCE } else { 500 }
    }
}

/// Runs `$query` with `$table` standing for the module of that table.
macro_rules! in_table {
    ($rows:expr, $table:ident => $query:expr) => {
        in_table!($rows, $table => $query;
            Tokens tokens, UsedIds used_ids, Enrollments enrollments, Clients clients, Copies copies,
            Notices notices, ConsoleRows console_rows, UploadParts upload_parts)
    };
    ($rows:expr, $table:ident => $query:expr; $($variant:ident $name:ident),*) => {
        match $rows {
            $(Expiring::$variant => {
                use schema::$name as $table;
                $query
            })*
        }
    };
}

impl Store {
    /// The hashes of at most `limit` expired rows. On SQLite this reads all the tokens, which holds
    /// nobody up, whereas an index would be one more page for each retrieval to write.
    pub fn expired(
        &self,
        rows: Expiring,
        now: Timestamp,
        limit: usize,
    ) -> Result<Vec<Vec<u8>>, StoreError> {
        self.connections.read(|db| {
            Ok(in_table!(rows, rows => {
                let expired = rows::table.filter(rows::expires_at.le(now.as_second()));
                expired.select(rows::hash).limit(limit as i64).load(db)?
            }))
        })
    }

    /// Deletes these rows, but for any that has since been given a later end. Gives how many.
    pub fn purge(
        &self,
        rows: Expiring,
        hashes: &[Vec<u8>],
        now: Timestamp,
    ) -> Result<usize, StoreError> {
        self.check_clock()?;
        self.connections.write(|db| {
            Ok(in_table!(rows, rows => {
                let expired = rows::table.filter(rows::expires_at.le(now.as_second()));
                diesel::delete(expired.filter(rows::hash.eq_any(hashes))).execute(db)?
            }))
        })
    }
}
