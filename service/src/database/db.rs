//! A connection to either database. On PostgreSQL, `defer` and `ask` save round trips.

use diesel::connection::LoadConnection;
use diesel::deserialize::FromSqlRow;
use diesel::expression::QueryMetadata;
use diesel::pg::Pg;
use diesel::prelude::*;
use diesel::query_builder::{AsQuery, QueryFragment, QueryId};
use diesel::result::Error;
use diesel::sqlite::Sqlite;

use super::error::DatabaseError;
use super::kept_statement::KeptIfShort;
use super::postgres::{Postgres, PostgresRow, Server, Statement, Ticket};
use super::sqlite::establish_sqlite;
use super::url::DatabaseUrl;

#[derive(diesel::MultiConnection)]
pub enum Db {
    Postgres(Postgres),
    Sqlite(SqliteConnection),
}

/// The rows of a query that may not have been sent yet.
#[must_use]
pub enum Asked<T> {
    Ready(Vec<T>),
    Pending(Ticket, fn(&PostgresRow) -> diesel::deserialize::Result<T>),
}

impl Db {
    /// Within a transaction. If it fails, so does the next statement that is waited for, or the commit.
    pub fn defer<Q>(&mut self, statement: Q) -> QueryResult<()>
    where
        Q: QueryFragment<Pg> + QueryFragment<Sqlite> + QueryId,
    {
        match self {
            Self::Postgres(db) => db.defer(Statement::from_query(&statement)?),
            Self::Sqlite(db) => _ = db.execute_returning_count(&statement)?,
        }
        Ok(())
    }

    /// Queries run in the order in which they are asked, and all leave when the first answer is needed.
    /// The query stays prepared, so its values must be bound, and not written into its text.
    pub fn ask<Q, T>(&mut self, query: Q) -> QueryResult<Asked<T>>
    where
        Q: AsQuery<Query: QueryFragment<Pg> + QueryFragment<Sqlite> + QueryId>,
        T: FromSqlRow<Q::SqlType, Pg> + FromSqlRow<Q::SqlType, Sqlite>,
        Sqlite: QueryMetadata<Q::SqlType>,
    {
        Ok(match self {
            Self::Postgres(db) => {
                let ticket = db.ask(Statement::from_query(&query.as_query())?);
                Asked::Pending(ticket, |row| <T as FromSqlRow<Q::SqlType, Pg>>::build_from_row(row))
            }
            Self::Sqlite(db) => {
                let decode = |row| {
                    <T as FromSqlRow<Q::SqlType, Sqlite>>::build_from_row(&row?)
                        .map_err(Error::DeserializationError)
                };
                let rows = db.load(KeptIfShort(query.as_query()))?;
                Asked::Ready(rows.map(decode).collect::<QueryResult<_>>()?)
            }
        })
    }

    /// Asks, and waits for the answer. For a query with a list, this is faster than Diesel's `load`.
    pub fn rows<Q, T>(&mut self, query: Q) -> QueryResult<Vec<T>>
    where
        Q: AsQuery<Query: QueryFragment<Pg> + QueryFragment<Sqlite> + QueryId>,
        T: FromSqlRow<Q::SqlType, Pg> + FromSqlRow<Q::SqlType, Sqlite>,
        Sqlite: QueryMetadata<Q::SqlType>,
    {
        let asked = self.ask(query)?;
        self.answer(asked)
    }

    pub fn answer<T>(&mut self, asked: Asked<T>) -> QueryResult<Vec<T>> {
        match (asked, self) {
            (Asked::Ready(rows), _) => Ok(rows),
            (Asked::Pending(ticket, decode), Self::Postgres(db)) => db
                .rows(ticket)?
                .map(|row| decode(&row).map_err(Error::DeserializationError))
                .collect(),
            (Asked::Pending(..), Self::Sqlite(_)) => Err(Error::NotFound),
        }
    }

    /// For the rest of this transaction, which may be a migration or a backup.
    pub fn lift_time_limits(&mut self) {
        if let Self::Postgres(db) = self {
            db.lift_time_limits();
        }
    }

    /// Whether it is sound, and in no transaction.
    pub(super) fn is_reusable(&mut self) -> bool {
        use diesel::connection::{AnsiTransactionManager, TransactionManager};
        match self {
            Self::Postgres(db) => db.is_usable(),
            Self::Sqlite(db) => !AnsiTransactionManager::is_broken_transaction_manager(db),
        }
    }
}

/// A first connection, which also finds out whether ours can work there at all.
pub fn establish(url: &DatabaseUrl) -> Result<Db, DatabaseError> {
    match url {
        DatabaseUrl::Sqlite(path) => establish_sqlite(path).map(Db::Sqlite),
        DatabaseUrl::Postgres(url) => {
            Postgres::connect_unshared(&Server::new(url)?).map(Db::Postgres)
        }
    }
}
