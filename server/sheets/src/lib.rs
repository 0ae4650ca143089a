//! Registers as people save them: finding the rows in a file and the values in its cells, and writing
//! them back. Nothing here knows of the database or of HTTP.
//!
//! This crate is internal: it may change in any release, and other programs should not use it.
#![allow(missing_docs, reason = "in an internal crate, a name that explains itself needs none")]

mod archive;
mod bundle;
mod cell;
mod codes;
mod columns;
mod dates;
mod delimited;
mod fault;
mod fixed_width;
mod foreign;
mod header;
mod identifiers;
mod images;
mod json;
mod layout;
mod mapping;
mod medium;
mod nulls;
mod number_format;
mod outline;
mod parts;
pub mod pictures;
mod rows;
mod serial_times;
mod source;
mod text;
mod trailer;
mod units;
mod values;
mod workbook;
mod write;

pub use self::bundle::Bundle;
pub use self::cell::Row;
pub use self::columns::{Columns, STATUS_REASON, STATUS_UNTIL, column_name, column_names};
pub use self::dates::{DateOrder, Verdict, readings_of_date};
pub use self::fault::{Fault, Unreadable};
pub use self::images::PictureSource;
pub use self::mapping::Mapping;
pub use self::medium::Medium;
pub use self::outline::{Outline, OutlinedColumn};
pub use self::rows::{RowReader, StatusCells};
pub use self::source::Source;
pub use self::write::{Format, Writer, cell_for, write_rejects};
