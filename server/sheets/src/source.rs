//! Recognising the form of a file, and reading its rows.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::rc::Rc;

use crate::cell::RowVisitor;
use crate::columns::Columns;
use crate::fault::{Fault, Unreadable};
use crate::header::{Header, MAX_TITLE_ROWS, MIN_SURE_SCORE};
use crate::mapping::Mapping;
use crate::text::TextFile;
use crate::{delimited, foreign, json, workbook};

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
    pub fn each_row(&self, visit: RowVisitor) -> Result<(), String> {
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

impl<Rule: Into<String>> From<Rule> for Unreadable {
    fn from(rule: Rule) -> Self {
        Self { rule: rule.into(), needs_flag: false }
    }
}
