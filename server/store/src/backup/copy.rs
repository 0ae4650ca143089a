//! Copying a whole database: to a file, and to PostgreSQL.

use std::io::BufWriter;
use std::path::Path;
use std::time::{Duration, Instant};

use diesel::connection::SimpleConnection;
use diesel::dsl::sql;
use diesel::prelude::*;
use diesel::sql_types::Bool;
use jiff::Timestamp;
use mdoc_crypto::{DataKey, random_bytes};
use mdoc_kit::files::InFile;
use mdoc_service::database::{DatabaseError, DatabaseUrl, Db, WriteTurn, establish, pause};

use super::file::{self, Header};
use crate::data_keys::KeyState;
use crate::error::StoreError;
use crate::locks::plan_by_index;
use crate::migrate;
use crate::schema::TABLES;
use crate::store::Store;
use crate::table::Backup;

impl Store {
    /// Writes the database as it is at one moment, while others go on changing it. Gives the count of rows.
    pub fn back_up(&self, path: &Path, now: Timestamp) -> Result<(Header, usize), StoreError> {
        let temporary = tempfile::NamedTempFile::new_in(
            std::path::absolute(path).in_file(path)?.parent().unwrap_or(path),
        )
        .in_file(path)?;
        let written = self.connections.read(|db| {
            db.transaction(|db| {
                if let Db::Postgres(db) = db {
                    db.lift_time_limits();
                    db.batch_execute("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")?;
                }
                self.keys.refresh(db, false)?;
                let data_keys = self.keys.accepted().iter().map(DataKey::id).collect();
                let id = hex::encode(random_bytes::<16>()?);
                let header =
                    Header { mdoc_server_backup: file::FORMAT, id, made_at: now, data_keys };
                let mut count = 0;
                let mut writer = file::Writer::start(
                    BufWriter::new(temporary.as_file()),
                    &header,
                    self.keys.current(),
                )
                .in_file(path)?;
                for table in TABLES.iter().filter(|table| table.backup == Backup::Included) {
                    table.each_page(db, |rows| {
                        count += rows.len();
                        writer.page(table, &rows).in_file(path).map_err(StoreError::from)
                    })?;
                }
                writer.finish().in_file(path)?;
                Ok((header, count))
            })
        })?;
        temporary.as_file().sync_all().in_file(path)?;
        temporary.persist(path).in_file(path)?;
        Ok(written)
    }

    /// Copies everything to an empty database, and closes this one for good, so that no token is spent in both.
    pub fn move_to(&self, url: &DatabaseUrl) -> Result<usize, StoreError> {
        self.connections.location.lock_out_others()?;
        let mut target = establish(url)?;
        let mut count = 0;
        fill_empty(&mut target, |target| {
            for table in TABLES {
                self.connections.read(|db| {
                    table.each_page(db, |rows| {
                        table.insert(target, &rows).map(|added| count += added)
                    })
                })?;
            }
            Ok(())
        })?;
        self.mark_replaced("move").map(|()| count)
    }

    pub fn replaced_by(&self) -> Result<Option<String>, StoreError> {
        Ok(self.connections.read(|db| KeyState::read(db, &self.keys.accepted()))?.0.replaced_by)
    }

    pub fn mark_replaced(&self, by: &str) -> Result<(), StoreError> {
        self.connections.read(|db| {
            let (mut state, key) = KeyState::read(db, &self.keys.accepted())?;
            state.replaced_by = Some(by.into());
            state.write(db, &key)
        })
    }
}

/// Fails while a server, or anything else, has the database open.
pub fn check_is_unused(url: &DatabaseUrl) -> Result<(), StoreError> {
    match url {
        DatabaseUrl::Sqlite(path) => Ok(WriteTurn::new(path)?.lock_out_others()?),
        DatabaseUrl::Postgres(_) => wait_until_alone(&mut establish(url)?),
    }
}

/// PostgreSQL lists a session for a moment after its client has gone, or while it ends its last statement.
fn wait_until_alone(db: &mut Db) -> Result<(), StoreError> {
    let others = sql::<Bool>(
        "EXISTS (SELECT FROM pg_stat_activity WHERE datname = current_database() \
         AND backend_type = 'client backend' AND pid <> pg_backend_pid())",
    );
    let deadline = Instant::now() + SESSION_END_TIME;
    while diesel::select(others.clone()).get_result::<bool>(db)? {
        if Instant::now() > deadline {
            return Err(DatabaseError::InUse.into());
        }
        pause(Duration::from_millis(50));
    }
    Ok(())
}

pub(super) fn check_is_empty(db: &mut Db) -> Result<(), StoreError> {
    // Starting a server once fills only these.
    for table in TABLES.iter().filter(|table| {
        !matches!(table.name, "settings" | "import_state" | "published_files" | "used_ids")
    }) {
        if !table.page_after(db, None)?.is_empty() {
            return Err(StoreError::NotEmpty);
        }
    }
    Ok(())
}

/// One transaction makes the tables and fills them, so that a failure leaves the database as it was.
pub(super) fn fill_empty(
    db: &mut Db,
    fill: impl FnOnce(&mut Db) -> Result<(), StoreError>,
) -> Result<(), StoreError> {
    db.transaction(|db| {
        migrate::upgrade(db)?;
        plan_by_index(db)?;
        check_is_empty(db)?;
        TABLES.iter().rev().try_for_each(|table| table.clear(db))?;
        fill(db)
    })
}

const SESSION_END_TIME: Duration = Duration::from_secs(5);
