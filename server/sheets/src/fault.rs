//! What is wrong with a file, a row or a cell.

use std::fmt;

use mdoc_core::ErrorCode;
use mdoc_core::encoding::{printable, quoted};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Fault {
    pub row: u32,
    /// Empty if the fault is with the row as a whole.
    pub column: String,
    /// Its first 100 characters.
    pub value: String,
    pub rule: String,
    /// Whether the cell may be right, and only a flag is missing to say how it is meant.
    #[serde(skip)]
    pub needs_flag: bool,
}

impl Fault {
    pub fn new(row: u32, column: &str, value: &str, rule: String) -> Self {
        Self {
            row,
            column: column.into(),
            value: value.chars().take(101).collect(),
            rule,
            needs_flag: false,
        }
    }

    pub fn without_row(&self) -> String {
        match (self.column.as_str(), self.value.as_str()) {
            ("", _) => self.rule.clone(),
            (column, "") => format!("column {}: {}", printable(column), self.rule),
            (column, value) => {
                format!("column {}, value {}: {}", printable(column), quoted(value), self.rule)
            }
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "row {}{} {}",
            self.row,
            if self.column.is_empty() { ":" } else { "," },
            self.without_row()
        )
    }
}

/// Why a file or a cell cannot be read.
#[derive(Debug, PartialEq, thiserror::Error)]
#[error("{rule}")]
pub struct Unreadable {
    pub(crate) rule: String,
    /// Whether it can be read in two ways, between which a flag decides.
    pub(crate) needs_flag: bool,
}

impl Unreadable {
    pub(crate) fn needing_flag(rule: impl Into<String>) -> Self {
        Self { rule: rule.into(), needs_flag: true }
    }

    pub fn code(&self) -> ErrorCode {
        if self.needs_flag { ErrorCode::Usage } else { ErrorCode::Malformed }
    }
}
