//! Every table as plain rows, for what treats them all alike: backup, moving, and rotating the data key.

use diesel::prelude::*;
use diesel::sql_types::{BigInt, Binary, Nullable, Text};
use mdoc_crypto::DataKey;

use self::Kind::{Bytes, Number, Words};
use super::StoreError;
use super::connection::Db;
use super::keys::key_of;

pub struct Table {
    pub name: &'static str,
    columns: &'static [(&'static str, Kind)],
    /// How many of the first columns are its primary key.
    key: usize,
    /// Each sealed column's position, its label, and the columns that it is bound to.
    sealed: &'static [(usize, &'static str, &'static [usize])],
    /// Rows to a page.
    page: usize,
}

pub type Row = Vec<Cell>;

#[derive(Debug, Clone, PartialEq)]
pub enum Cell {
    Null,
    Bytes(Vec<u8>),
    Words(String),
    Number(i64),
}

impl Table {
    pub fn named(name: &str) -> Result<&'static Self, StoreError> {
        ALL.iter().find(|table| table.name == name).ok_or(StoreError::NewerFormat)
    }

    /// Those of exchanges under way are not: a restore must not bring a spent token or code back.
    pub fn is_backed_up(&self) -> bool {
        !matches!(self.name, "tokens" | "used_ids" | "enrollments" | "import_skips")
    }

    pub fn each_page<E: From<StoreError>>(
        &self,
        db: &mut Db,
        mut visit: impl FnMut(Vec<Row>) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut after = None;
        loop {
            let rows = self.page_after(db, after.as_ref())?;
            let Some(last) = rows.last() else { return Ok(()) };
            after = Some(last.clone());
            visit(rows)?;
        }
    }

    /// In the order of the primary key.
    pub fn page_after(&self, db: &mut Db, after: Option<&Row>) -> Result<Vec<Row>, StoreError> {
        let is_postgres = matches!(db, Db::Postgres(_));
        let as_bytes = |position: usize| match (self.columns.get(position), is_postgres) {
            (Some((name, Bytes)), _) => format!("{name} AS c{position}"),
            (Some((name, _)), true) => format!("convert_to({name}::text, 'UTF8') AS c{position}"),
            (Some((name, _)), false) => {
                format!("CAST(CAST({name} AS TEXT) AS BLOB) AS c{position}")
            }
            (None, _) => format!(
                "CAST(NULL AS {}) AS c{position}",
                if is_postgres { "BYTEA" } else { "BLOB" }
            ),
        };
        let (selection, key) =
            ((0..MAX_COLUMNS).map(as_bytes).collect::<Vec<_>>().join(", "), self.names(self.key));
        let mut query = Statement::new(db, format!("SELECT {selection} FROM {}", self.name));
        if let Some(row) = after {
            query.push(&format!(" WHERE ({key}) > "), row.iter().take(self.key));
        }
        query.sql += &format!(" ORDER BY {key} LIMIT {}", self.page);
        let rows: Vec<RawRow> = run!(db, query, load)?;
        Ok(rows
            .into_iter()
            .map(|RawRow { c0, c1, c2, c3, c4 }| {
                self.columns
                    .iter()
                    .zip([c0, c1, c2, c3, c4])
                    .map(|((_, kind), raw)| kind.read(raw))
                    .collect()
            })
            .collect())
    }

    /// Leaves out a row whose key is there already, and gives how many were added.
    pub fn insert(&self, db: &mut Db, rows: &[Row]) -> Result<usize, StoreError> {
        let mut query = Statement::new(
            db,
            format!("INSERT INTO {} ({}) VALUES", self.name, self.names(MAX_COLUMNS)),
        );
        for (position, row) in rows.iter().enumerate() {
            query.push(if position == 0 { " " } else { ", " }, row);
        }
        query.sql += " ON CONFLICT DO NOTHING";
        if rows.is_empty() { Ok(0) } else { Ok(run!(db, query, execute)?) }
    }

    pub fn clear(&self, db: &mut Db) -> Result<(), StoreError> {
        Ok(diesel::sql_query(format!("DELETE FROM {}", self.name)).execute(db).map(drop)?)
    }

    /// Puts each cell of `new` that differs in the place of `old`'s, unless that has changed meanwhile.
    pub fn replace(&self, db: &mut Db, old: &Row, new: &Row) -> Result<(), StoreError> {
        for ((name, _), (before, after)) in self
            .columns
            .iter()
            .zip(old.iter().zip(new))
            .filter(|(_, (before, after))| before != after)
        {
            let mut query = Statement::new(db, format!("UPDATE {}", self.name));
            query.push(&format!(" SET {name} = "), [after]);
            query.push(&format!(" WHERE ({}) = ", self.names(self.key)), old.iter().take(self.key));
            query.push(&format!(" AND {name} = "), [before]);
            run!(db, query, execute)?;
        }
        Ok(())
    }

    /// Seals with `new` what any other of `keys` has sealed. What does not open is left as it is.
    pub fn resealed(&self, row: &Row, keys: &[DataKey], new: &DataKey) -> Row {
        let mut resealed = row.clone();
        for &(position, label, bound_to) in self.sealed {
            let Some(Cell::Bytes(sealed)) = resealed.get_mut(position) else { continue };
            let Some(old) = key_of(keys, sealed).filter(|_| !new.is_named_in(sealed)) else {
                continue;
            };
            let bound: Vec<Vec<u8>> = bound_to
                .iter()
                .filter_map(|&position| row.get(position))
                .map(Cell::in_a_place)
                .collect();
            let place: Vec<&[u8]> =
                [label.as_bytes()].into_iter().chain(bound.iter().map(Vec::as_slice)).collect();
            if let Ok(taken_over) = new.take_over(old, &place, sealed) {
                *sealed = taken_over;
            }
        }
        resealed
    }

    fn names(&self, count: usize) -> String {
        self.columns.iter().take(count).map(|(name, _)| *name).collect::<Vec<_>>().join(", ")
    }
}

impl Cell {
    fn in_a_place(&self) -> Vec<u8> {
        match self {
            Self::Null => Vec::new(),
            Self::Bytes(bytes) => bytes.clone(),
            Self::Words(text) => text.clone().into_bytes(),
            Self::Number(number) => number.to_be_bytes().into(),
        }
    }
}

#[derive(Clone, Copy)]
enum Kind {
    Bytes,
    Words,
    Number,
}

impl Kind {
    fn read(self, raw: Option<Vec<u8>>) -> Cell {
        match (self, raw) {
            (_, None) => Cell::Null,
            (Bytes, Some(bytes)) => Cell::Bytes(bytes),
            (Words, Some(text)) => Cell::Words(String::from_utf8_lossy(&text).into()),
            (Number, Some(digits)) => {
                String::from_utf8_lossy(&digits).parse().map_or(Cell::Null, Cell::Number)
            }
        }
    }
}

#[derive(QueryableByName)]
struct RawRow {
    #[diesel(sql_type = Nullable<Binary>)]
    c0: Option<Vec<u8>>,
    #[diesel(sql_type = Nullable<Binary>)]
    c1: Option<Vec<u8>>,
    #[diesel(sql_type = Nullable<Binary>)]
    c2: Option<Vec<u8>>,
    #[diesel(sql_type = Nullable<Binary>)]
    c3: Option<Vec<u8>>,
    #[diesel(sql_type = Nullable<Binary>)]
    c4: Option<Vec<u8>>,
}

/// SQL, with the cells that are bound to it.
struct Statement<'a> {
    sql: String,
    cells: Vec<&'a Cell>,
    is_postgres: bool,
}

impl<'a> Statement<'a> {
    fn new(db: &Db, sql: String) -> Self {
        Self { sql, cells: Vec::new(), is_postgres: matches!(db, Db::Postgres(_)) }
    }

    /// Adds `sql`, and then the cells in parentheses.
    fn push(&mut self, sql: &str, cells: impl IntoIterator<Item = &'a Cell>) {
        let mark = |cell: &'a Cell| {
            self.cells.extend((*cell != Cell::Null).then_some(cell));
            match cell {
                Cell::Null => "NULL".into(),
                _ if self.is_postgres => format!("${}", self.cells.len()),
                _ => "?".to_owned(),
            }
        };
        let marks: Vec<String> = cells.into_iter().map(mark).collect();
        self.sql += &format!("{sql}({})", marks.join(", "));
    }
}

macro_rules! run {
    ($db:expr, $statement:expr, $how:ident) => {
        match $db {
            Db::Postgres(db) => run!(@bound $statement, diesel::pg::Pg).$how(db),
            Db::Sqlite(db) => run!(@bound $statement, diesel::sqlite::Sqlite).$how(db),
        }
    };
    (@bound $statement:expr, $backend:ty) => {
        $statement.cells.iter().fold(diesel::sql_query(&$statement.sql).into_boxed::<$backend>(), |query, cell| match cell {
            Cell::Null => query,
            Cell::Bytes(bytes) => query.bind::<Binary, _>(bytes),
            Cell::Words(text) => query.bind::<Text, _>(text),
            Cell::Number(number) => query.bind::<BigInt, _>(number),
        })
    };
}
use run;

const MAX_COLUMNS: usize = 5;

/// Each comes after the tables that it refers to.
#[rustfmt::skip]
pub const ALL: [Table; 18] = [
    Table { name: "settings", key: 1, page: 200, sealed: &[(1, "settings", &[0])],
        columns: &[("name", Words), ("value", Bytes)] },
    Table { name: "holders", key: 1, page: 200, sealed: &[(2, "holders", &[0, 1])],
        columns: &[("id", Bytes), ("lookup", Bytes), ("sealed", Bytes)] },
    Table { name: "documents", key: 3, page: 200, sealed: &[(3, "document status", &[0, 1]), (4, "documents", &[0, 1])],
        columns: &[("holder", Bytes), ("doc_type", Words), ("generation", Number), ("sealed_status", Bytes), ("sealed", Bytes)] },
    Table { name: "large_values", key: 3, page: 50, sealed: &[(3, "large_values", &[0, 1])],
        columns: &[("holder", Bytes), ("doc_type", Words), ("generation", Number), ("sealed", Bytes)] },
    Table { name: "import_state", key: 1, page: 200, sealed: &[],
        columns: &[("id", Number), ("visible", Number), ("owner", Bytes), ("alive_until", Number)] },
    Table { name: "import_batches", key: 1, page: 200, sealed: &[],
        columns: &[("number", Number), ("generation", Number), ("doc_type", Words), ("added", Bytes), ("replaced", Bytes)] },
    Table { name: "import_skips", key: 2, page: 200, sealed: &[],
        columns: &[("lookup", Bytes), ("doc_type", Words)] },
    Table { name: "tokens", key: 1, page: 200, sealed: &[(3, "tokens", &[0, 1, 2])],
        columns: &[("hash", Bytes), ("holder", Bytes), ("expires_at", Number), ("sealed", Bytes), ("stage", Number)] },
    Table { name: "used_ids", key: 1, page: 200, sealed: &[],
        columns: &[("hash", Bytes), ("expires_at", Number)] },
    Table { name: "devices", key: 1, page: 200, sealed: &[(2, "devices", &[0, 1])],
        columns: &[("hash", Bytes), ("holder", Bytes), ("sealed", Bytes)] },
    Table { name: "enrollments", key: 1, page: 200, sealed: &[(3, "enrollments", &[0, 1, 2])],
        columns: &[("hash", Bytes), ("holder", Bytes), ("expires_at", Number), ("sealed", Bytes)] },
    Table { name: "admin_keys", key: 1, page: 200, sealed: &[(1, "admin_keys", &[0])],
        columns: &[("hash", Bytes), ("sealed", Bytes)] },
    Table { name: "clients", key: 1, page: 200, sealed: &[(2, "clients", &[0])],
        columns: &[("hash", Bytes), ("expires_at", Number), ("sealed", Bytes)] },
    Table { name: "published_files", key: 1, page: 4, sealed: &[],
        columns: &[("path", Words), ("content", Bytes)] },
    Table { name: "status_lists", key: 1, page: 4, sealed: &[(2, "status_lists", &[0]), (3, "status taken", &[0]), (4, "status revoked", &[0])],
        columns: &[("id", Words), ("version", Number), ("sealed", Bytes), ("sealed_taken", Bytes), ("sealed_revoked", Bytes)] },
    Table { name: "copies", key: 1, page: 200, sealed: &[(3, "copies", &[0, 1])],
        columns: &[("hash", Bytes), ("holder", Bytes), ("expires_at", Number), ("sealed", Bytes)] },
    Table { name: "audit", key: 1, page: 200, sealed: &[(1, "audit", &[0])],
        columns: &[("number", Number), ("sealed", Bytes)] },
    Table { name: "withdrawals", key: 1, page: 200, sealed: &[(1, "withdrawals", &[0])],
        columns: &[("id", Bytes), ("sealed", Bytes)] },
];
