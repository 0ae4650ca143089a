//! Opening the database: its format, and its data keys.

use diesel::connection::SimpleConnection;
use diesel::dsl::sql;
use diesel::prelude::*;
use diesel::sql_types::Bool;
use mdoc_core::ErrorCode;
use mdoc_crypto::{DataKey, KeyError};
use mdoc_kit::{Failure, FileError};
use mdoc_service::database::{Connections, Db};
use mdoc_service::sealing::{Keyring, read_key_files};
use serde::Serialize;
use serde::de::DeserializeOwned;
use zeroize::Zeroizing;

use super::schema::{verifier_format, verifier_keys};
use crate::config::Config;
use crate::refusal::Refusal;

pub struct Store {
    pub(super) connections: Connections<Refusal>,
    keyring: Keyring,
}

impl Store {
    /// Makes the tables if there are none, and otherwise changes nothing.
    pub fn open(config: &Config) -> Result<Self, Failure> {
        let mut keys = read_data_keys(config)?.into_iter();
        let first = keys.next().ok_or_else(|| Failure::usage("database.key_files is empty"))?;
        let connections = Connections::open(&config.database_url()?).map_err(Refusal::from)?;
        let store = Self { connections, keyring: Keyring::new(first, keys) };
        match store.connections.write(|db| store.prepare(db))? {
            ..=FORMAT => Ok(store),
            newer => Err(Failure::bad_input(
                ErrorCode::Unsupported,
                format!(
                    "the database has format {newer}, which needs a newer release; this one reads {FORMAT}"
                ),
            )),
        }
    }

    /// Whether the database takes writes, and still goes with our data keys.
    pub fn probe(&self) -> Result<(), Refusal> {
        self.connections.write(|db| {
            diesel::delete(verifier_format::table.filter(verifier_format::version.lt(0)))
                .execute(db)?;
            let sealed: Vec<u8> =
                verifier_format::table.select(verifier_format::sealed).first(db)?;
            self.open_value::<i32>(&[FORMAT_ROW], &sealed).map(drop)
        })
    }

    /// Why the files would not give the data keys that are in use, if they would not.
    pub fn key_file_fault(&self, config: &Config) -> Option<String> {
        let ids = |keys: &[DataKey]| keys.iter().map(DataKey::id).collect::<Vec<_>>();
        match read_data_keys(config) {
            Ok(keys) if ids(&keys) == ids(self.keyring.accepted()) => None,
            Ok(_) => Some("they hold other keys than at the start".into()),
            Err(error) => Some(error.to_string()),
        }
    }

    /// Seals what outlasts a session with the first data key, so that the others can be dropped. Gives
    /// the number of API keys.
    pub fn seal_anew(&self) -> Result<usize, Refusal> {
        let marker = self.seal(&[FORMAT_ROW], &FORMAT)?;
        self.connections.write(|db| {
            diesel::update(verifier_format::table)
                .set(verifier_format::sealed.eq(&marker))
                .execute(db)?;
            let mut count = 0;
            for (hash, sealed) in verifier_keys::table.load::<(Vec<u8>, Vec<u8>)>(db)? {
                let place = [KEY_ROW, &hash];
                // A row that does not open grants nothing.
                let Ok(key) = self.open_value::<serde_json::Value>(&place, &sealed) else {
                    continue;
                };
                let sealed = verifier_keys::sealed.eq(self.seal(&place, &key)?);
                count +=
                    diesel::update(verifier_keys::table.find(&hash)).set(sealed).execute(db)?;
            }
            Ok(count)
        })
    }

    /// A value opens only at its `place`: its table, its row, and whatever else the row says in the clear.
    pub(super) fn seal(&self, place: &[&[u8]], value: &impl Serialize) -> Result<Vec<u8>, Refusal> {
        let plaintext = Zeroizing::new(serde_json::to_vec(value).map_err(KeyError::other)?);
        Ok(self.keyring.current().seal(place, &plaintext)?)
    }

    pub(super) fn open_value<T: DeserializeOwned>(
        &self,
        place: &[&[u8]],
        sealed: &[u8],
    ) -> Result<T, Refusal> {
        let plaintext = self.keyring.open(place, sealed).ok().map(Zeroizing::new);
        plaintext.and_then(|it| serde_json::from_slice(&it).ok()).ok_or(Refusal::Unreadable(
            "a stored value does not open: it was altered, or its data key is not in database.key_files",
        ))
    }

    /// Gives the database's format.
    fn prepare(&self, db: &mut Db) -> Result<i32, Refusal> {
        let dialect = if matches!(db, Db::Sqlite(_)) { &SQLITE } else { &POSTGRES };
        db.batch_execute(dialect.lock)?;
        if !diesel::select(sql::<Bool>(dialect.has_tables)).get_result::<bool>(db)? {
            db.batch_execute(dialect.tables)?;
            let marker = self.seal(&[FORMAT_ROW], &FORMAT)?;
            let row = (verifier_format::version.eq(FORMAT), verifier_format::sealed.eq(&marker));
            diesel::insert_into(verifier_format::table).values(row).execute(db)?;
        }
        let (version, sealed): (i32, Vec<u8>) = verifier_format::table.first(db)?;
        if version > FORMAT {
            return Ok(version);
        }
        self.open_value(&[FORMAT_ROW], &sealed)
    }
}

fn read_data_keys(config: &Config) -> Result<Vec<DataKey>, FileError> {
    let files: Vec<_> = config.database.key_files.iter().map(|it| config.path(it)).collect();
    read_key_files(&files)
}

struct Dialect {
    /// Makes simultaneous starts take turns.
    lock: &'static str,
    has_tables: &'static str,
    tables: &'static str,
}

const SQLITE: Dialect = Dialect {
    lock: "CREATE TABLE IF NOT EXISTS verifier_lock (unused); DELETE FROM verifier_lock",
    has_tables: "EXISTS (SELECT 1 FROM sqlite_master WHERE name = 'verifier_format')",
    tables: include_str!("../../../migrations/verifier/0001/sqlite.sql"),
};
const POSTGRES: Dialect = Dialect {
    lock: "SELECT pg_advisory_xact_lock(1801307)",
    has_tables: "EXISTS (SELECT 1 FROM pg_tables WHERE tablename = 'verifier_format' AND schemaname = current_schema())",
    tables: include_str!("../../../migrations/verifier/0001/postgres.sql"),
};
const FORMAT: i32 = 1;
const FORMAT_ROW: &[u8] = b"verifier format";
pub(super) const KEY_ROW: &[u8] = b"verifier key";
