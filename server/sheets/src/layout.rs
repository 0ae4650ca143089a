//! Where the columns are in a file that has no header.

use std::ops::Range;
use std::rc::Rc;

use mdoc_core::encoding::quoted;
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Layout {
    /// Lines above the first row, such as a header record.
    #[serde(default)]
    pub(crate) skip_lines: u32,
    /// For columns that are only named. Without it, the usual one that gives a row as many cells as there are columns.
    delimiter: Option<char>,
    /// For a file of fixed width that has no line ends.
    pub(crate) record_length: Option<u32>,
    /// Whether positions count the bytes of UTF-8, and not characters.
    #[serde(default)]
    pub(crate) counts_bytes: bool,
    columns: Vec<LayoutColumn>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(
    untagged,
    deny_unknown_fields,
    expecting = "expected a name, or a table of name, width and perhaps start"
)]
enum LayoutColumn {
    Named(String),
    /// `start` counts from 1. Without it, the column follows the one before it.
    Placed {
        name: String,
        start: Option<u32>,
        width: u32,
    },
}

pub enum Division {
    Delimiter(Option<u8>),
    /// The positions of each column, from 0.
    Positions(Vec<Range<usize>>),
}

impl Layout {
    pub(crate) fn names(&self) -> Vec<Rc<str>> {
        let name =
            |(LayoutColumn::Named(name) | LayoutColumn::Placed { name, .. }): &LayoutColumn| {
                Rc::from(name.trim())
            };
        self.columns.iter().map(name).collect()
    }

    pub(crate) fn division(&self) -> Result<Division, String> {
        let mut positions = Vec::<Range<usize>>::new();
        for column in &self.columns {
            let LayoutColumn::Placed { name, start, width } = column else { continue };
            let free = positions.last().map_or(0, |before| before.end);
            let start = start.map_or(Some(free), |start| (start as usize).checked_sub(1));
            let start = start.filter(|start| *start >= free && *width > 0).ok_or_else(|| {
                format!(
                    "the column {} must have a width, and start after position {free}",
                    quoted(name)
                )
            })?;
            positions.push(start..start + *width as usize);
        }
        let end = positions.last().map_or(0, |last| last.end);
        match (positions.len(), self.delimiter) {
            _ if self.columns.is_empty() => Err("columns is empty".into()),
            (0, _) if self.record_length.is_some() || self.counts_bytes => {
                Err("record_length and counts_bytes are for columns that have widths".into())
            }
            (0, None) => Ok(Division::Delimiter(None)),
            (0, Some(delimiter)) => u8::try_from(delimiter)
                .ok()
                .filter(|byte| byte.is_ascii() && !b"\"\r\n\0".contains(byte))
                .map(|byte| Division::Delimiter(Some(byte)))
                .ok_or_else(|| {
                    "delimiter must be one ASCII character, and no quotation mark".into()
                }),
            (count, None) if count == self.columns.len() => match self.record_length {
                Some(length) if (length as usize) < end => {
                    Err(format!("the columns reach position {end}, which is past record_length"))
                }
                _ => Ok(Division::Positions(positions)),
            },
            _ => Err("give every column a width and no delimiter, or give none a width".into()),
        }
    }
}
