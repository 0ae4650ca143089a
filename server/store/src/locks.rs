//! The locks that are not one row's. They are taken in this order: the gate, the holders in the order of
//! their lookups, the status lists, and the audit log.
//!
//! Every transaction on a holder's documents or copies passes the gate, and an import closes it for the
//! moment in which it begins or commits. So each such transaction lies wholly before that moment, or
//! wholly after. SQLite needs neither, since it has one writer.

use diesel::connection::SimpleConnection;
use diesel::prelude::*;
use mdoc_service::database::Db;
use mdoc_service::database::postgres::Statement;

use crate::error::StoreError;
use crate::schema::holders;

pub(crate) fn pass_gate(db: &mut Db) -> Result<(), StoreError> {
    on_postgres(db, "SELECT 1 FROM pg_advisory_xact_lock_shared(1801306)")
}

pub(crate) fn close_gate(db: &mut Db) -> Result<(), StoreError> {
    on_postgres(db, "SELECT 1 FROM pg_advisory_xact_lock(1801306)")
}

/// Tokens can still be added for them. On SQLite, any write takes the one lock.
pub(crate) fn lock_holders(db: &mut Db, keys: &[&[u8]]) -> Result<(), StoreError> {
    match db {
        Db::Postgres(db) => {
            let rows = holders::table.filter(holders::id.eq_any(keys)).order(holders::lookup_hash);
            db.defer(Statement::from_query(&rows.select(holders::id).for_no_key_update())?);
        }
        Db::Sqlite(db) => {
            _ = diesel::delete(holders::table.filter(holders::id.is_null())).execute(db)?
        }
    }
    Ok(())
}

/// For the rest of this transaction. An import's tables outgrow their statistics, and the plans of the
/// foreign keys' checks are kept.
pub(crate) fn plan_by_index(db: &mut Db) -> Result<(), StoreError> {
    if let Db::Postgres(db) = db {
        db.batch_execute("SET LOCAL enable_seqscan = off; SET LOCAL jit = off")?;
    }
    Ok(())
}

fn on_postgres(db: &mut Db, statement: &'static str) -> Result<(), StoreError> {
    if let Db::Postgres(db) = db {
        db.defer(Statement::from_query(&diesel::sql_query(statement))?);
    }
    Ok(())
}
