//! Registers as people save them: finding the rows in a file, and the values in its cells.
//! Nothing here knows of the database.

mod cells;
mod columns;
mod dates;
mod delimited;
mod foreign;
mod header;
mod identifiers;
mod images;
mod json;
mod mapping;
mod nulls;
mod number_format;
mod rows;
mod text;
mod workbook;
mod write;

use std::fs::File;
use std::io::Read;
use std::ops::ControlFlow;
use std::path::Path;
use std::rc::Rc;

use jiff::civil::DateTime;
use mdoc_core::ErrorCode;
use serde_json::Value as Json;

pub use self::columns::{Columns, column_name};
pub use self::dates::{DateOrder, Verdict};
use self::header::{Header, MAX_TITLE_ROWS, MIN_SURE_SCORE};
pub use self::mapping::Mapping;
pub use self::rows::{Fault, RowReader};
use self::text::TextFile;
pub use self::write::{Format, Writer, cell_for, write_rejects};

/// A file whose form has been recognised, by its content. It can be read more than once.
pub struct Source {
    kind: Kind,
    /// What was assumed, for the operator to check.
    pub notes: Vec<String>,
}

enum Kind {
    Delimited(delimited::Table),
    Workbook(workbook::Sheet),
    Json(TextFile),
}

impl Source {
    /// `country` is the authority's, and helps to tell code pages apart.
    pub fn open(
        path: &Path,
        columns: &Columns,
        mapping: &Mapping,
        country: Option<&str>,
    ) -> Result<Self, Unreadable> {
        if !std::fs::metadata(path).map_err(|error| error.to_string())?.is_file() {
            return Err("is not a regular file; an import reads its file more than once".into());
        }
        let mut start = Vec::new();
        File::open(path)
            .and_then(|file| file.take(512).read_to_end(&mut start))
            .map_err(|error| error.to_string())?;
        let mut notes = Vec::new();
        if let Some(what) = foreign::by_first_bytes(&start) {
            return Err(what.into());
        }
        let kind = if start.starts_with(b"PK\x03\x04") {
            let sheet = mapping.sheet.as_deref();
            Kind::Workbook(workbook::Sheet::find(path, columns, sheet, &mut notes)?)
        } else {
            let file =
                TextFile::open(path, &start, mapping.encoding.as_deref(), country, &mut notes)?;
            let head = file.head()?;
            match head.trim_start().as_bytes() {
                [] => return Err("is empty".into()),
                _ if json::starts_like(&head) => Kind::Json(file),
                [b'<', ..] => return Err("is HTML or XML; save it as .xlsx or CSV".into()),
                _ if head.contains('\0') => {
                    return Err(
                        "has a NUL character, so it is not CSV, TSV, xlsx, ODS or JSON".into()
                    );
                }
                _ => Kind::Delimited(delimited::Table::find(file, &head, columns)?),
            }
        };
        Ok(Self { kind, notes })
    }

    /// Fails for whatever would be wrong with every row, and warns of names that may be mistaken.
    pub fn check_header(&self, columns: &Columns) -> Result<Vec<Fault>, String> {
        let Some(header) = self.table_header() else { return Ok(Vec::new()) };
        let mut warnings = columns.doubts(header.number, &header.names);
        warnings.extend(columns.mapped_but_absent(header.number, &header.names));
        columns.check_header(&header.names).map_err(|mut faults| {
            faults.extend(warnings.iter().map(Fault::without_row));
            if header.score < MIN_SURE_SCORE && header.has_unsearched_rows {
                let most = MAX_TITLE_ROWS - 1;
                faults.insert(0, format!("if it is further down, delete the rows above it: the limit is {most} that are not empty"));
            }
            format!("the header does not fit:\n  {}", faults.join("\n  "))
        })?;
        Ok(warnings)
    }

    /// `None` for JSON, where each row has its own names.
    pub fn header(&self) -> Option<&[Rc<str>]> {
        self.table_header().map(|header| header.names.as_slice())
    }

    /// Visits every row that is not empty, until `visit` breaks.
    pub fn each_row(&self, visit: Visit) -> Result<(), String> {
        match &self.kind {
            Kind::Delimited(table) => table.each_row(visit),
            Kind::Workbook(sheet) => sheet.each_row(visit),
            Kind::Json(file) => json::each_row(file, visit),
        }
    }

    fn table_header(&self) -> Option<&Header> {
        match &self.kind {
            Kind::Delimited(table) => Some(&table.header),
            Kind::Workbook(sheet) => Some(&sheet.header),
            Kind::Json(_) => None,
        }
    }
}

type Visit<'a> = &'a mut dyn FnMut(Row) -> ControlFlow<()>;

#[derive(Default)]
pub struct Row {
    /// As a spreadsheet counts; the line of JSON Lines; the place in a JSON array, from 1.
    pub number: u32,
    pub cells: Vec<(Rc<str>, Cell)>,
    /// What is wrong with its very form.
    pub fault: Option<String>,
    /// What had to be assumed about its form.
    pub doubts: Vec<&'static str>,
    /// The text of a JSON row.
    pub raw: Option<String>,
    /// How much of the file is behind it, from 0 to 1.
    pub progress: f64,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Cell {
    Text(String),
    /// A workbook's number, with the format that shows it, and the time that it would stand for.
    Number {
        value: f64,
        format: Option<Rc<str>>,
        as_time: Option<DateTime>,
    },
    Time(DateTime),
    Json(Json),
    /// What a workbook has in place of a value, and why it is none.
    Broken(String, &'static str),
}

impl Cell {
    /// Roughly as the person sees it.
    pub fn shown(&self) -> String {
        match self {
            Self::Text(text) | Self::Broken(text, _) | Self::Json(Json::String(text)) => {
                text.clone()
            }
            Self::Number { value, .. } if value.abs() >= 1e15 => {
                format!("{value:E}").replace('E', "E+")
            }
            Self::Number { value, format, .. } => number_format::shown(*value, format.as_deref()),
            Self::Time(time) => time.to_string().trim_end_matches("T00:00:00").into(),
            Self::Json(json) => json.to_string(),
        }
    }

    /// A sheet's text, or JSON's.
    fn as_text(&self) -> Option<&str> {
        match self {
            Self::Text(text) | Self::Json(Json::String(text)) => Some(text),
            _ => None,
        }
    }

    fn is_blank(&self) -> bool {
        self.as_text().map_or(*self == Self::Json(Json::Null), |text| trimmed(text).is_empty())
    }
}

/// Why a file or a cell cannot be read.
#[derive(Debug, PartialEq, thiserror::Error)]
#[error("{rule}")]
pub struct Unreadable {
    rule: String,
    /// Whether it can be read in two ways, between which a flag decides.
    needs_flag: bool,
}

impl Unreadable {
    fn needing_flag(rule: impl Into<String>) -> Self {
        Self { rule: rule.into(), needs_flag: true }
    }

    pub fn code(&self) -> ErrorCode {
        if self.needs_flag { ErrorCode::Usage } else { ErrorCode::Malformed }
    }
}

impl<Rule: Into<String>> From<Rule> for Unreadable {
    fn from(rule: Rule) -> Self {
        Self { rule: rule.into(), needs_flag: false }
    }
}

/// Also drops the invisible marks that come with copying and pasting.
fn trimmed(text: &str) -> &str {
    text.trim_matches(|c: char| {
        c.is_whitespace()
            || matches!(
                c,
                '\u{FEFF}' | '\u{200B}' | '\u{200E}' | '\u{200F}' | '\u{2060}' | '\u{1A}'
            )
    })
}

const MAX_ROW_BYTES: u64 = 16 << 20;
