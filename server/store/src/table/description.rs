//! What is known of a table, and the macro that says it once for diesel and for us.

use diesel::sql_types::{BigInt, Binary, Nullable, SmallInt, SqlType, Text};

pub struct Table {
    pub name: &'static str,
    pub primary_key: &'static [&'static str],
    pub columns: &'static [Column],
    pub backup: Backup,
    /// How many rows a backup or a rotation holds in memory at once.
    pub rows_per_page: usize,
}

#[derive(PartialEq)]
pub enum Backup {
    Included,
    /// For exchanges that are under way, since a restore must not bring a spent token or code back, and for
    /// what the server builds again by itself.
    LeftOut,
}

pub struct Column {
    pub name: &'static str,
    pub kind: Kind,
    pub seal: Option<Seal>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Kind {
    Bytes,
    Text,
    Number,
}

pub struct Seal {
    pub label: &'static str,
    pub bound_to: &'static [&'static str],
}

/// Leads from one of diesel's tables to its description.
pub trait Described {
    const DESCRIPTION: &'static Table;
}

/// One of diesel's SQL types that a backup can hold.
pub trait ColumnType {
    const KIND: Kind;
}

impl ColumnType for Binary {
    const KIND: Kind = Kind::Bytes;
}

impl ColumnType for Text {
    const KIND: Kind = Kind::Text;
}

impl ColumnType for BigInt {
    const KIND: Kind = Kind::Number;
}

impl ColumnType for SmallInt {
    const KIND: Kind = Kind::Number;
}

impl<T: ColumnType + SqlType> ColumnType for Nullable<T> {
    const KIND: Kind = T::KIND;
}

/// Where a sealed value belongs; it opens nowhere else. A column has one only if its description says
/// that it is sealed.
#[derive(Clone, Copy)]
pub struct Place<'a> {
    parts: [&'a [u8]; MAX_PARTS],
    count: usize,
}

impl<'a> Place<'a> {
    /// For `describe_tables` alone.
    pub fn of_column<const N: usize>(label: &'a str, bound_to: [&'a [u8]; N]) -> Self {
        const { assert!(N < MAX_PARTS) };
        let mut parts = [label.as_bytes(); MAX_PARTS];
        parts.iter_mut().skip(1).zip(bound_to).for_each(|(part, value)| *part = value);
        Self { parts, count: N + 1 }
    }

    /// For a value that is never stored, and so never rotated.
    pub fn outside_tables(label: &'a str) -> Self {
        Self::of_column(label, [])
    }

    pub fn parts(&self) -> &[&'a [u8]] {
        self.parts.get(..self.count).unwrap_or_default()
    }
}

/// Makes diesel's modules, the list `TABLES`, and a function `place` on each sealed column. Its
/// caller imports this file's names.
macro_rules! describe_tables {
    ($(
        $table:ident ($($key:ident),+) [backup: $backup:ident, rows_per_page: $page:literal] {
            $($column:ident -> $type:ident $(<$inner:ident>)? $([sealed as $label:literal, bound to $($bound:ident),+])?,)+
        }
    )+) => {
        $(
            diesel::table! {
                $table ($($key),+) {
                    $($column -> $type $(<$inner>)?,)+
                }
            }

            impl Described for $table::table {
                const DESCRIPTION: &'static Table = &Table {
                    name: stringify!($table),
                    primary_key: &[$(stringify!($key)),+],
                    backup: Backup::$backup,
                    rows_per_page: $page,
                    columns: &[$(Column {
                        name: stringify!($column),
                        kind: <<$table::$column as diesel::Expression>::SqlType as ColumnType>::KIND,
                        seal: describe_tables!(@seal $($label $($bound)+)?),
                    }),+],
                };
            }

            $($(
                impl $table::$column {
                    /// Text is given as UTF-8, and a number as eight bytes, the highest first.
                    pub fn place<'a>($($bound: &'a [u8]),+) -> Place<'a> {
                        Place::of_column($label, [$($bound),+])
                    }
                }
            )?)+
        )+

        pub const TABLES: &[&Table] =
            &[$(<$table::table as Described>::DESCRIPTION),+];
    };
    (@seal) => { None };
    (@seal $label:literal $($bound:ident)+) => {
        Some(Seal { label: $label, bound_to: &[$(stringify!($bound)),+] })
    };
}
pub(crate) use describe_tables;

const MAX_PARTS: usize = 6;
