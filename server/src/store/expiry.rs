//! Deleting rows that have expired.

use diesel::prelude::*;
use diesel::sql_types::BigInt;
use jiff::Timestamp;

use super::{Store, StoreError};

/// The tables that have a `hash` and an `expires_at`.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Expiring {
    Tokens,
    UsedIds,
    Enrollments,
    Clients,
    Copies,
}

impl Expiring {
    pub const ALL: [Self; 5] =
        [Self::Tokens, Self::UsedIds, Self::Enrollments, Self::Clients, Self::Copies];
}

impl Store {
    /// Deletes at most `limit` expired rows, and gives how many.
    pub fn purge(&self, rows: Expiring, now: Timestamp, limit: usize) -> Result<usize, StoreError> {
        self.check_clock()?;
        let table = match rows {
            Expiring::Tokens => "tokens",
            Expiring::UsedIds => "used_ids",
            Expiring::Enrollments => "enrollments",
            Expiring::Clients => "clients",
            Expiring::Copies => "copies",
        };
        // The outer condition is for a row that was given a later end while the delete waited for it.
        let expired = format!("SELECT hash FROM {table} WHERE expires_at <= $1 LIMIT {limit}");
        let delete = format!("DELETE FROM {table} WHERE expires_at <= $1 AND hash IN ({expired})");
        self.connections.write(|db| {
            Ok(diesel::sql_query(&delete).bind::<BigInt, _>(now.as_second()).execute(db)?)
        })
    }
}
