//! Brings a database's schema up to date, and ties it to its data key.

use diesel::backend::Backend;
use diesel::connection::SimpleConnection;
use diesel::migration::MigrationSource;
use diesel::prelude::*;
use diesel_migrations::{EmbeddedMigrations, MigrationHarness, embed_migrations};
use mdoc_crypto::DataKey;

use super::StoreError;
use super::connection::Db;
use super::schema::settings;

/// One transaction under a lock, so that simultaneous starts take turns and a failure changes nothing.
pub fn prepare(db: &mut Db, key: &DataKey) -> Result<(), StoreError> {
    let begin = match db {
        Db::Postgres(_) => "SET LOCAL statement_timeout = 0; SELECT pg_advisory_xact_lock(1801305)",
        Db::Sqlite(_) => {
            "CREATE TABLE IF NOT EXISTS migration_lock (unused); DELETE FROM migration_lock"
        }
    };
    db.transaction(|db| {
        db.batch_execute(begin)?;
        match db {
            Db::Postgres(db) => migrate(db, POSTGRES)?,
            Db::Sqlite(db) => migrate(db, SQLITE)?,
        }
        check_key(db, key)
    })
}

fn migrate<B: Backend>(
    db: &mut impl MigrationHarness<B>,
    migrations: EmbeddedMigrations,
) -> Result<(), StoreError> {
    let known = MigrationSource::<B>::migrations(&migrations).map_err(StoreError::unavailable)?;
    let applied = db.applied_migrations().map_err(StoreError::unavailable)?;
    if !applied.iter().all(|version| known.iter().any(|ours| ours.name().version() == *version)) {
        return Err(StoreError::NewerFormat);
    }
    db.run_pending_migrations(migrations).map(drop).map_err(StoreError::unavailable)
}

/// With the wrong key every holder would merely seem absent, and a second register would grow.
fn check_key(db: &mut Db, key: &DataKey) -> Result<(), StoreError> {
    let place: &[&[u8]] = &[b"settings", KEY_CHECK.as_bytes()];
    match settings::table.find(KEY_CHECK).select(settings::value).first::<Vec<u8>>(db).optional()? {
        Some(sealed) => drop(key.open(place, &sealed)?),
        None => {
            for (name, value) in
                [(KEY_CHECK, key.seal(place, b"")?), (super::published::VERSION, Vec::new())]
            {
                let row = (settings::name.eq(name), settings::value.eq(value));
                diesel::insert_into(settings::table).values(row).execute(db)?;
            }
        }
    }
    Ok(())
}

const KEY_CHECK: &str = "data key check";
const POSTGRES: EmbeddedMigrations = embed_migrations!("../migrations/postgres");
const SQLITE: EmbeddedMigrations = embed_migrations!("../migrations/sqlite");
