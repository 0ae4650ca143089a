//! Recognising the form of a file, and reading its rows.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::rc::Rc;

use crate::cell::{Row, RowVisitor};
use crate::columns::{Columns, ERRORS_COLUMN};
use crate::fault::{Fault, Unreadable};
use crate::header::{Header, MAX_TITLE_ROWS, MIN_SURE_SCORE};
use crate::layout::{Division, Layout};
use crate::mapping::Mapping;
use crate::text::TextFile;
use crate::trailer::TrailerCheck;
use crate::{delimited, fixed_width, foreign, json, workbook};

/// A file whose form has been recognised, by its content. It can be read more than once.
pub struct Source {
    kind: Kind,
    trailer: Option<TrailerCheck>,
    /// Whether it holds the rows that an import rejected, in a form of our own.
    pub is_of_rejects: bool,
    /// What was assumed, for the operator to check.
    pub notes: Vec<String>,
}

enum Kind {
    Delimited(delimited::Table),
    FixedWidth(fixed_width::Table),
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
        let mut is_of_rejects = false;
        let kind = if start.starts_with(b"PK\x03\x04") {
            let sheet = mapping.sheet.as_deref();
            Kind::Workbook(workbook::Sheet::find(path, columns, sheet, &mut notes)?)
        } else {
            let file = TextFile::open(path, &start, mapping, country, &mut notes)?;
            let head = file.head()?;
            is_of_rejects = starts_like_rejects(&head);
            match head.trim_start().as_bytes() {
                [] => return Err("is empty".into()),
                _ if let Some(layout) = mapping.layout.as_ref().filter(|_| !is_of_rejects) => {
                    Kind::laid_out(file, &head, layout)?
                }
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
        let is_text_table = matches!(kind, Kind::Delimited(_) | Kind::FixedWidth(_));
        if !is_text_table && (mapping.layout.is_some() || mapping.trailer.is_some()) {
            return Err(Unreadable::needing_flag(
                "is a workbook or JSON, but the mapping's [layout] and [trailer] are for tables of text",
            ));
        }
        let trailer = mapping.trailer.as_ref().filter(|_| !is_of_rejects).map(TrailerCheck::new);
        let trailer = trailer.transpose().map_err(|rule| in_mapping("trailer", &rule))?;
        Ok(Self { kind, trailer, is_of_rejects, notes })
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
        let Some(trailer) = &self.trailer else { return self.each_row_or_trailer(visit) };
        let line_of = |row: Row| match &self.kind {
            Kind::Delimited(table) => table.line_of(&row),
            _ => row.line.unwrap_or_default(),
        };
        trailer.each_row(|visit| self.each_row_or_trailer(visit), line_of, visit)
    }

    fn each_row_or_trailer(&self, visit: RowVisitor) -> Result<(), String> {
        match &self.kind {
            Kind::Delimited(table) => table.each_row(visit),
            Kind::FixedWidth(table) => table.each_row(visit),
            Kind::Workbook(sheet) => sheet.each_row(visit),
            Kind::Json(file) => json::each_row(file, visit),
        }
    }

    fn table_header(&self) -> Option<&Header> {
        match &self.kind {
            Kind::Delimited(table) => Some(&table.header),
            Kind::FixedWidth(table) => Some(&table.header),
            Kind::Workbook(sheet) => Some(&sheet.header),
            Kind::Json(_) => None,
        }
    }
}

impl Kind {
    fn laid_out(file: TextFile, head: &str, layout: &Layout) -> Result<Self, Unreadable> {
        Ok(match layout.division().map_err(|rule| in_mapping("layout", &rule))? {
            Division::Delimiter(delimiter) => Self::Delimited(delimited::Table::without_header(
                file,
                head,
                delimiter,
                Header::of_layout(layout),
            )),
            Division::Positions(positions) => {
                Self::FixedWidth(fixed_width::Table::new(file, layout, positions))
            }
        })
    }
}

fn starts_like_rejects(head: &str) -> bool {
    let first_line = head.lines().find(|line| line.len() > 1).unwrap_or_default();
    first_line.trim_start_matches('"').starts_with(ERRORS_COLUMN)
        || first_line.contains(&format!("\"{ERRORS_COLUMN}\":"))
}

fn in_mapping(table: &str, rule: &str) -> Unreadable {
    Unreadable::needing_flag(format!("cannot be read by the mapping's [{table}]: {rule}"))
}

impl<Rule: Into<String>> From<Rule> for Unreadable {
    fn from(rule: Rule) -> Self {
        Self { rule: rule.into(), needs_flag: false }
    }
}
