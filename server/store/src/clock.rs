//! Replicas must agree on the time: one that is far ahead would forget spent tokens that the others
//! still take for live. So each compares its clock with PostgreSQL's, and stands aside while they differ.

use std::sync::atomic::Ordering;

use diesel::prelude::*;
use diesel::sql_types::BigInt;
use mdoc_kit::Clock;
use mdoc_service::database::Db;

use crate::error::{MAX_CLOCK_SKEW, StoreError};
use crate::store::Store;

impl Store {
    /// Measures the difference that spending, minting and purging go by.
    pub fn compare_clock(&self, clock: &dyn Clock) -> Result<(), StoreError> {
        let ahead = self.connections.read(|db| match db {
            Db::Postgres(db) => {
                let seconds =
                    diesel::dsl::sql::<BigInt>("extract(epoch FROM clock_timestamp())::bigint");
                let theirs: i64 = diesel::select(seconds).get_result(db)?;
                Ok(clock.now().as_second() - theirs)
            }
            Db::Sqlite(_) => Ok(0),
        })?;
        self.clock_ahead.store(ahead, Ordering::Relaxed);
        Ok(())
    }

    pub fn check_clock(&self) -> Result<(), StoreError> {
        let ahead = self.clock_ahead.load(Ordering::Relaxed);
        if ahead.abs() > MAX_CLOCK_SKEW { Err(StoreError::ClockSkew(ahead)) } else { Ok(()) }
    }
}
