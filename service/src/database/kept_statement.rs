//! SQLite has no arrays, so a query with a list has one text for each length, and Diesel parses it anew
//! each time. That takes longer than running it. The texts of short lists are few, and can be kept.

use diesel::QueryResult;
use diesel::query_builder::{AstPass, Query, QueryFragment, QueryId};
use diesel::sqlite::Sqlite;

pub(super) struct KeptIfShort<Q>(pub Q);

impl<Q: QueryFragment<Sqlite>> QueryFragment<Sqlite> for KeptIfShort<Q> {
    fn walk_ast<'b>(&'b self, pass: AstPass<'_, 'b, Sqlite>) -> QueryResult<()> {
        self.0.walk_ast(pass)
    }

    fn is_safe_to_cache_prepared(&self, backend: &Sqlite) -> QueryResult<bool> {
        Ok(self.0.is_safe_to_cache_prepared(backend)? || self.count_binds(backend)? <= MAX_VALUES)
    }
}

impl<Q: QueryId> QueryId for KeptIfShort<Q> {
    type QueryId = Q::QueryId;
    const HAS_STATIC_QUERY_ID: bool = Q::HAS_STATIC_QUERY_ID;
}

impl<Q: Query> Query for KeptIfShort<Q> {
    type SqlType = Q::SqlType;
}

const MAX_VALUES: usize = 8;

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use diesel::connection::{InstrumentationEvent, SimpleConnection};
    use diesel::prelude::*;
    use parking_lot::Mutex;

    use crate::database::Db;

    diesel::table! { numbers (id) { id -> Integer } }

    #[test]
    fn each_length_of_list_gives_its_own_rows_and_only_short_ones_are_kept() {
        let mut sqlite = SqliteConnection::establish(":memory:").unwrap();
        let rows = "CREATE TABLE numbers (id); INSERT INTO numbers VALUES (1), (2), (3), (50)";
        sqlite.batch_execute(rows).unwrap();
        let kept = Arc::new(Mutex::new(0));
        let counter = Arc::clone(&kept);
        sqlite.set_instrumentation(move |event: InstrumentationEvent| {
            *counter.lock() +=
                usize::from(matches!(event, InstrumentationEvent::CacheQuery { .. }));
        });
        let mut db = Db::Sqlite(sqlite);
        let mut among = |ids: Vec<i32>| -> Vec<i32> {
            db.rows(numbers::table.filter(numbers::id.eq_any(ids)).select(numbers::id)).unwrap()
        };
        assert_eq!(among(vec![1]), [1]);
        assert_eq!(among(vec![2, 3]), [2, 3]);
        assert_eq!(among(vec![50]), [50]);
        assert_eq!(among((3..99).collect()), [3, 50]);
        assert_eq!(*kept.lock(), 2);
    }
}
