//! Tables as plain rows, for what treats them all alike: backup, moving, and rotating the data key.

mod description;
mod row;
mod statements;

pub(crate) use self::description::describe_tables;
pub use self::description::{Backup, Column, ColumnType, Described, Place, Seal, Table};
pub use self::row::{Cell, Row};
