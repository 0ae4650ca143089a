//! Workbooks: xlsx and ODS.

mod common;
mod ods;
mod sheet;
mod xlsx;

pub use self::sheet::{Sheet, sheet_names};
