//! Throwaway databases, and SQL that goes round the seals, as an intruder's would.
#![allow(clippy::unwrap_used, reason = "for tests")]

use std::io::Write;

use diesel::PgConnection;
use diesel::connection::SimpleConnection;
use diesel::dsl::sql;
use diesel::prelude::*;
use diesel::sql_types::{BigInt, Text};
use mdoc_crypto::random_bytes;
use mdoc_service::database::Db;

use crate::schema::TABLES;
use crate::store::Store;

/// The URL of a new PostgreSQL database. Without a server, it says that the test is skipped.
pub fn new_postgres_url() -> Option<String> {
    let Ok(server) = std::env::var("MDOC_TEST_POSTGRES") else {
        let test = std::thread::current().name().unwrap_or_default().to_owned();
        // Not `eprintln`, which the test harness would swallow.
        let _ = writeln!(std::io::stderr(), "skipped {test}: tests/run starts PostgreSQL for it");
        return None;
    };
    let name = format!("test_{}", hex::encode(random_bytes::<8>().unwrap()));
    let mut db = PgConnection::establish(&format!("{server}/postgres")).unwrap();
    db.batch_execute(&format!("CREATE DATABASE {name}")).unwrap();
    Some(format!("{server}/{name}"))
}

/// The names of the tables that have a sealed column.
pub fn sealed_tables() -> impl Iterator<Item = &'static str> {
    let sealed =
        TABLES.iter().filter(|table| table.columns.iter().any(|column| column.seal.is_some()));
    sealed.map(|table| table.name)
}

impl Store {
    pub fn sql(&self, statement: &str) {
        self.connections.read(|db| Ok(db.batch_execute(statement)?)).unwrap();
    }

    pub fn count_rows(&self, table: &str) -> i64 {
        let count = diesel::select(sql::<BigInt>(&format!("(SELECT count(*) FROM {table})")));
        self.connections.read(|db| Ok(count.get_result(db)?)).unwrap()
    }

    /// Every row of every table, as its table's name and its text.
    pub fn dump(&self) -> Vec<(String, String)> {
        let rows_of = |table: String| {
            let row = match self.is_sqlite() {
                true => self
                    .column_names(&table)
                    .iter()
                    .map(|name| format!("quote(\"{name}\")"))
                    .collect::<Vec<_>>()
                    .join(" || "),
                false => format!("{table}::text"),
            };
            self.texts(&format!("{row} FROM {table} ORDER BY 1"))
                .into_iter()
                .map(move |row| (table.clone(), row))
        };
        self.table_names().into_iter().flat_map(rows_of).collect()
    }

    /// From the database's own catalogue.
    pub(crate) fn table_names(&self) -> Vec<String> {
        self.texts(match self.is_sqlite() {
            true => "name FROM sqlite_schema WHERE type = 'table' ORDER BY 1",
            false => "tablename::text FROM pg_tables WHERE schemaname = 'public' ORDER BY 1",
        })
    }

    /// From the database's own catalogue, in the order in which they were added.
    pub(crate) fn column_names(&self, table: &str) -> Vec<String> {
        self.texts(&match self.is_sqlite() {
            true => format!("name FROM pragma_table_info('{table}') ORDER BY cid"),
            false => format!("column_name::text FROM information_schema.columns WHERE table_schema = 'public' AND table_name = '{table}' ORDER BY ordinal_position"),
        })
    }

    pub(crate) fn texts(&self, selection: &str) -> Vec<String> {
        self.connections.read(|db| Ok(diesel::select(sql::<Text>(selection)).load(db)?)).unwrap()
    }

    pub(crate) fn is_sqlite(&self) -> bool {
        self.connections.read(|db| Ok(matches!(db, Db::Sqlite(_)))).unwrap()
    }
}
