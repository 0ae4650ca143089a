//! Connections to either database, and transactions on them.

use std::marker::PhantomData;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use diesel::PgConnection;
use diesel::connection::SimpleConnection;
use diesel::prelude::*;
use diesel::r2d2::{ManageConnection, Pool, R2D2Connection};

use super::error::{DatabaseError, TransactionError};
use super::url::DatabaseUrl;
use super::waiting::{WAIT, pause};
use super::write_turn::WriteTurn;

#[derive(diesel::MultiConnection)]
pub enum Db {
    Postgres(PgConnection),
    Sqlite(SqliteConnection),
}

/// A pool. `E` is the error of the work that its owner runs.
pub struct Connections<E> {
    pool: Pool<Manager>,
    write_turn: Arc<WriteTurn>,
    error: PhantomData<fn() -> E>,
}

impl<E: TransactionError> Connections<E> {
    pub fn new(url: &DatabaseUrl, size: u32, write_turn: Arc<WriteTurn>) -> Self {
        let builder = Pool::builder().max_size(size).min_idle(Some(0)).connection_timeout(WAIT);
        Self { pool: builder.build_unchecked(Manager(url.clone())), write_turn, error: PhantomData }
    }

    pub fn read<T>(&self, work: impl FnOnce(&mut Db) -> Result<T, E>) -> Result<T, E> {
        work(&mut *self.pool.get().map_err(DatabaseError::unavailable)?)
    }

    /// Fails if another process has a SQLite database open, and keeps all others out from now on.
    pub fn lock_out_others(&self) -> Result<(), DatabaseError> {
        self.write_turn.lock_out_others()
    }

    /// Runs a transaction, again if it collides with another. Its first statement must be a write:
    /// SQLite does not wait to turn a reader into a writer.
    pub fn write<T>(&self, mut work: impl FnMut(&mut Db) -> Result<T, E>) -> Result<T, E> {
        self.read(|db| {
            let _turn = matches!(db, Db::Sqlite(_)).then(|| self.write_turn.wait()).transpose()?;
            let mut attempts = (0..ATTEMPTS).map(|_| db.transaction(&mut work));
            attempts
                .find(|outcome| !outcome.as_ref().is_err_and(E::is_contended))
                .unwrap_or_else(|| Err(DatabaseError::Contended.into()))
        })
    }
}

pub fn establish(url: &DatabaseUrl) -> Result<Db, DatabaseError> {
    match url {
        DatabaseUrl::Sqlite(path) => establish_sqlite(path).map(Db::Sqlite),
        DatabaseUrl::Postgres(url) => {
            // libpq quotes a URL that it cannot parse, password and all.
            super::postgres_tls::settings(url)?;
            let mut db =
                PgConnection::establish(&with_timeouts(url)).map_err(DatabaseError::unavailable)?;
            db.batch_execute(POSTGRES_SESSION)?;
            Ok(Db::Postgres(db))
        }
    }
}

pub fn establish_sqlite(path: &Path) -> Result<SqliteConnection, DatabaseError> {
    let in_file = |error: &dyn std::fmt::Display| {
        DatabaseError::unavailable(format_args!("{}: {error}", path.display()))
    };
    // SQLite gives its log the mode of this file. One that exists must not be opened here: closing
    // it would drop every lock that this process holds on it.
    match std::fs::OpenOptions::new().write(true).create_new(true).mode(0o600).open(path) {
        Err(error) if error.kind() != std::io::ErrorKind::AlreadyExists => {
            return Err(in_file(&error));
        }
        created => drop(created),
    }
    let mut db =
        SqliteConnection::establish(&path.to_string_lossy()).map_err(|error| in_file(&error))?;
    // Two processes that turn a new file to WAL at once do not wait for each other.
    for _ in 0..ATTEMPTS {
        if db.batch_execute(SQLITE_SESSION).is_ok() {
            return Ok(db);
        }
        pause(Duration::from_millis(50));
    }
    db.batch_execute(SQLITE_SESSION).map_err(|error| in_file(&error))?;
    Ok(db)
}

/// A connection for what diesel cannot do, or not as fast. `setup` runs after the usual settings.
pub fn fast_client(url: &str, setup: &str) -> Result<postgres::Client, DatabaseError> {
    let (mut config, tls) = super::postgres_tls::settings(url)?;
    let connect = || {
        config
            .connect_timeout(WAIT)
            .tcp_user_timeout(Duration::from_secs(5))
            .keepalives_idle(Duration::from_secs(10));
        let mut client = config.connect(tls)?;
        client.batch_execute(&format!("{POSTGRES_SESSION}{setup}")).map(|()| client)
    };
    connect().map_err(DatabaseError::from)
}

/// A database that has gone away must be noticed in seconds. The URL's own settings come later and win.
fn with_timeouts(url: &str) -> String {
    let (base, own) = url.split_once('?').unwrap_or((url, ""));
    format!("{base}?connect_timeout=2&tcp_user_timeout=5000&keepalives_idle=10&{own}")
        .trim_end_matches('&')
        .into()
}

struct Manager(DatabaseUrl);

impl ManageConnection for Manager {
    type Connection = Db;
    type Error = DatabaseError;

    fn connect(&self) -> Result<Db, DatabaseError> {
        establish(&self.0)
    }

    fn is_valid(&self, db: &mut Db) -> Result<(), DatabaseError> {
        Ok(db.ping()?)
    }

    fn has_broken(&self, db: &mut Db) -> bool {
        std::thread::panicking() || db.is_broken()
    }
}

const ATTEMPTS: usize = 3;

/// A commit is on disk when it returns, which on macOS takes `fullfsync`. What is deleted is overwritten.
const SQLITE_SESSION: &str = "
    PRAGMA busy_timeout = 2000;
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = FULL;
    PRAGMA fullfsync = ON;
    PRAGMA foreign_keys = ON;
    PRAGMA secure_delete = ON;
    PRAGMA cache_size = -4096;
    PRAGMA wal_autocheckpoint = 8000;
    PRAGMA journal_size_limit = 67108864;";

/// Our locking assumes READ COMMITTED, and spending assumes durable commits; a stricter setting stays.
const POSTGRES_SESSION: &str = "
    SET default_transaction_isolation = 'read committed';
    SET statement_timeout = '8s';
    SET idle_in_transaction_session_timeout = '30s';
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off';";
