//! Reading and writing the rows of any table, on either database.

use diesel::backend::Backend;
use diesel::deserialize::{self, FromSql};
use diesel::prelude::*;
use diesel::row::NamedRow;
use diesel::sql_types::{BigInt, Binary, Nullable, Text};
use mdoc_service::database::Db;

use super::description::{Column, Kind, Table};
use super::row::{Cell, Row};
use crate::error::StoreError;

/// Runs a [`Statement`] with diesel's `load` or `execute`.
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
            Cell::Text(text) => query.bind::<Text, _>(text),
            Cell::Number(number) => query.bind::<BigInt, _>(number),
        })
    };
}

impl Table {
    pub fn each_page<E: From<StoreError>>(
        &'static self,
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
    pub fn page_after(
        &'static self,
        db: &mut Db,
        after: Option<&Row>,
    ) -> Result<Vec<Row>, StoreError> {
        let is_postgres = matches!(db, Db::Postgres(_));
        let as_bytes = |(position, Column { name, kind, .. }): (usize, &Column)| match kind {
            Kind::Bytes => format!("{name} AS c{position}"),
            _ if is_postgres => format!("convert_to({name}::text, 'UTF8') AS c{position}"),
            _ => format!("CAST(CAST({name} AS TEXT) AS BLOB) AS c{position}"),
        };
        let selection =
            self.columns.iter().enumerate().map(as_bytes).collect::<Vec<_>>().join(", ");
        let key = self.primary_key.join(", ");
        let mut query = Statement::new(db, format!("SELECT {selection} FROM {}", self.name));
        if let Some(row) = after {
            query.push(&format!(" WHERE ({key}) > "), self.key_of(row));
        }
        query.sql += &format!(" ORDER BY {key} LIMIT {}", self.rows_per_page);
        let rows: Vec<RawRow> = run!(db, query, load)?;
        let read = |RawRow(cells)| {
            let cells =
                self.columns.iter().zip(cells).map(|(column, raw)| read_cell(column.kind, raw));
            Row::new(self, cells.collect())
        };
        rows.into_iter().map(read).collect()
    }

    /// Leaves out a row whose key is there already, and gives how many were added. A column that the
    /// rows lack gets its default.
    pub fn insert(&self, db: &mut Db, rows: &[Row]) -> Result<usize, StoreError> {
        let Some(first) = rows.first() else { return Ok(0) };
        let names: Vec<&str> =
            self.columns.iter().zip(first.cells()).map(|(column, _)| column.name).collect();
        let mut query =
            Statement::new(db, format!("INSERT INTO {} ({}) VALUES", self.name, names.join(", ")));
        for (position, row) in rows.iter().enumerate() {
            query.push(if position == 0 { " " } else { ", " }, row.cells());
        }
        query.sql += " ON CONFLICT DO NOTHING";
        Ok(run!(db, query, execute)?)
    }

    pub fn clear(&self, db: &mut Db) -> Result<(), StoreError> {
        Ok(diesel::sql_query(format!("DELETE FROM {}", self.name)).execute(db).map(drop)?)
    }

    /// Puts each cell of `new` that differs in the place of `old`'s, unless that has changed meanwhile.
    pub fn replace(&self, db: &mut Db, old: &Row, new: &Row) -> Result<(), StoreError> {
        for Column { name, .. } in self.columns {
            if old.cell(name) != new.cell(name) {
                let mut query = Statement::new(db, format!("UPDATE {}", self.name));
                query.push(&format!(" SET {name} = "), [new.cell(name)]);
                query.push(
                    &format!(" WHERE ({}) = ", self.primary_key.join(", ")),
                    self.key_of(old),
                );
                query.push(&format!(" AND {name} = "), [old.cell(name)]);
                run!(db, query, execute)?;
            }
        }
        Ok(())
    }

    fn key_of<'a>(&self, row: &'a Row) -> impl Iterator<Item = &'a Cell> {
        self.primary_key.iter().map(|name| row.cell(name))
    }
}

/// Every column as bytes, however many there are.
struct RawRow(Vec<Option<Vec<u8>>>);

impl<DB: Backend> QueryableByName<DB> for RawRow
where
    Option<Vec<u8>>: FromSql<Nullable<Binary>, DB>,
{
    fn build<'a>(row: &impl NamedRow<'a, DB>) -> deserialize::Result<Self> {
        let cell = |position| NamedRow::get::<Nullable<Binary>, _>(row, &format!("c{position}"));
        (0..row.field_count()).map(cell).collect::<Result<_, _>>().map(Self)
    }
}

fn read_cell(kind: Kind, raw: Option<Vec<u8>>) -> Cell {
    match (kind, raw) {
        (_, None) => Cell::Null,
        (Kind::Bytes, Some(bytes)) => Cell::Bytes(bytes),
        (Kind::Text, Some(text)) => Cell::Text(String::from_utf8_lossy(&text).into()),
        (Kind::Number, Some(digits)) => {
            String::from_utf8_lossy(&digits).parse().map_or(Cell::Null, Cell::Number)
        }
    }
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
