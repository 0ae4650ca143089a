//! What the console keeps for some hours, so that any replica can go on with it.

use diesel::prelude::*;
use jiff::Timestamp;
use mdoc_service::database::Db;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::StoreError;
use crate::schema::console_rows;
use crate::store::Store;

#[derive(Clone, Copy)]
pub enum ConsoleRow {
    Session = 1,
    /// That a form has been sent.
    SentForm = 2,
    /// What its sender is told.
    Receipt = 3,
    Upload = 4,
    /// A long form, between its steps.
    Draft = 5,
}

#[derive(Queryable, Insertable)]
#[diesel(table_name = console_rows)]
struct Row {
    hash: Vec<u8>,
    kind: i64,
    expires_at: i64,
    sealed: Vec<u8>,
}

impl Store {
    /// Gives `false`, and changes nothing, if there is such a row.
    pub fn add_console_row(
        &self,
        kind: ConsoleRow,
        id: &str,
        value: &impl Serialize,
        expires_at: Timestamp,
    ) -> Result<bool, StoreError> {
        let row = self.new_console_row(kind, id, value, expires_at)?;
        self.add_unless_there(|db| {
            diesel::insert_into(console_rows::table).values(&row).execute(db)
        })
    }

    /// In the place of any that is there.
    pub fn put_console_row(
        &self,
        kind: ConsoleRow,
        id: &str,
        value: &impl Serialize,
        expires_at: Timestamp,
    ) -> Result<(), StoreError> {
        let row = self.new_console_row(kind, id, value, expires_at)?;
        let replace = |db: &mut Db| {
            diesel::delete(console_rows::table.find(&row.hash)).execute(db)?;
            diesel::insert_into(console_rows::table).values(&row).execute(db)
        };
        // Of two at the same moment, either may stand.
        self.add_unless_there(replace).map(drop)
    }

    pub fn console_row<T: DeserializeOwned>(
        &self,
        kind: ConsoleRow,
        id: &str,
        now: Timestamp,
    ) -> Result<Option<T>, StoreError> {
        let live = console_rows::table
            .find(self.console_hash(kind, id))
            .filter(console_rows::expires_at.gt(now.as_second()));
        let row: Option<Row> = self.connections.read(|db| Ok(live.first(db).optional()?))?;
        Ok(row.and_then(|row| self.open_console_row(&row)))
    }

    pub fn console_rows<T: DeserializeOwned>(
        &self,
        kind: ConsoleRow,
        now: Timestamp,
    ) -> Result<Vec<T>, StoreError> {
        let live = console_rows::table
            .filter(console_rows::kind.eq(kind as i64))
            .filter(console_rows::expires_at.gt(now.as_second()));
        let rows: Vec<Row> = self.connections.read(|db| Ok(live.load(db)?))?;
        Ok(rows.iter().filter_map(|row| self.open_console_row(row)).collect())
    }

    /// Changes a value while nothing else can. `None` if there is no such row: a deleted one never comes back.
    pub fn change_console_row<T: Serialize + DeserializeOwned, R>(
        &self,
        kind: ConsoleRow,
        id: &str,
        mut change: impl FnMut(&mut T) -> R,
    ) -> Result<Option<R>, StoreError> {
        let hash = self.console_hash(kind, id);
        self.connections.write(|db| {
            let its_row = console_rows::table.find(&hash);
            diesel::update(its_row).set(console_rows::kind.eq(console_rows::kind)).execute(db)?;
            let Some(row) = its_row.first::<Row>(db).optional()? else { return Ok(None) };
            let Some(mut value) = self.open_console_row(&row) else { return Ok(None) };
            let result = change(&mut value);
            let sealed = self.seal_console_row(&row, &value)?;
            db.defer(diesel::update(its_row).set(console_rows::sealed.eq(sealed)))?;
            Ok(Some(result))
        })
    }

    /// Gives whether there was one.
    pub fn delete_console_row(&self, kind: ConsoleRow, id: &str) -> Result<bool, StoreError> {
        let hash = self.console_hash(kind, id);
        self.connections
            .write(|db| Ok(diesel::delete(console_rows::table.find(&hash)).execute(db)? > 0))
    }

    fn new_console_row(
        &self,
        kind: ConsoleRow,
        id: &str,
        value: &impl Serialize,
        expires_at: Timestamp,
    ) -> Result<Row, StoreError> {
        let hash = self.console_hash(kind, id);
        let row =
            Row { hash, kind: kind as i64, expires_at: expires_at.as_second(), sealed: Vec::new() };
        Ok(Row { sealed: self.seal_console_row(&row, value)?, ..row })
    }

    fn seal_console_row(&self, row: &Row, value: &impl Serialize) -> Result<Vec<u8>, StoreError> {
        let kind = row.kind.to_be_bytes();
        let end = row.expires_at.to_be_bytes();
        self.seal_json(console_rows::sealed::place(&row.hash, &kind, &end), value)
    }

    fn open_console_row<T: DeserializeOwned>(&self, row: &Row) -> Option<T> {
        let kind = row.kind.to_be_bytes();
        let end = row.expires_at.to_be_bytes();
        let opened =
            self.open_json(console_rows::sealed::place(&row.hash, &kind, &end), &row.sealed);
        self.damage.unless_damaged("console_rows", &row.hash, opened)
    }

    fn console_hash(&self, kind: ConsoleRow, id: &str) -> Vec<u8> {
        self.keys.hash("console row", format!("{} {id}", kind as i64).as_bytes()).to_vec()
    }
}
