//! Tables as plain rows, for what treats them all alike: backup, moving, and rotating the data key.

mod description;
mod row;
mod statements;

#[cfg(test)]
pub use self::description::Kind;
pub(crate) use self::description::describe_tables;
pub use self::description::{Backup, Column, ColumnType, Described, Place, Seal, Table};
pub use self::row::{Cell, Row};
