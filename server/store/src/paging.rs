//! Walking through a table while others use it. No connection is held between two pages.

use crate::error::StoreError;
use crate::store::Store;
use crate::table::{Described, Row, Table};

impl Store {
    pub(crate) fn each_row<T: Described>(
        &self,
        _table: T,
        mut visit: impl FnMut(&Row) -> Result<(), StoreError>,
    ) -> Result<(), StoreError> {
        self.each_page(T::DESCRIPTION, |rows| rows.iter().try_for_each(&mut visit))
    }

    pub(crate) fn each_page(
        &self,
        table: &'static Table,
        mut visit: impl FnMut(&[Row]) -> Result<(), StoreError>,
    ) -> Result<(), StoreError> {
        let mut rows = Vec::new();
        loop {
            rows = self.connections.read(|db| table.page_after(db, rows.last()))?;
            if rows.is_empty() {
                return Ok(());
            }
            visit(&rows)?;
        }
    }
}
