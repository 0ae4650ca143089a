//! What the readers of xlsx and ODS share.

use std::ops::ControlFlow;

use crate::cell::Cell;

/// Takes a row's number, its cells, and how much of the sheet is behind it.
pub type RawRowVisitor<'a> =
    &'a mut dyn FnMut(u32, Vec<Cell>, f64) -> Result<ControlFlow<()>, String>;

/// Only the first of some merged cells has their value, so the rows below would lose it.
pub fn merged_rows(first: u64, last: u64) -> String {
    format!(
        "rows {first} to {last} have merged cells; unmerge them, and give each row its own value"
    )
}

pub const UNCOMPUTED: &str = "a formula that was never computed";

pub const RECALCULATE: &str =
    "has no result; open the workbook in a spreadsheet, recalculate it and save it";

pub const MERGED: &str =
    "is merged with the next column's cell; unmerge them, and give each its own value";

pub const NO_DATE: &str = "is formatted as a date, but is none; give the column a general format";

pub const MAX_COLUMNS: usize = 16_384;

/// A workbook keeps its text in one table, which has to be in memory.
pub const MAX_PART_BYTES: u64 = 256 << 20;
