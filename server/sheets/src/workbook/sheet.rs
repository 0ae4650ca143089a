//! Workbooks, as xlsx or ODS: what an archive holds, and which of its sheets is the register.

use std::io::{self, Read};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use mdoc_core::encoding::quoted;

use super::common::{MAX_PART_BYTES, RawRowVisitor};
use super::ods;
use super::xlsx::{self, damaged};
use crate::archive::{Archive, open_archive};
use crate::cell::{Cell, RowVisitor};
use crate::columns::Columns;
use crate::fault::Unreadable;
use crate::header::{Header, MAX_TITLE_ROWS, MIN_SURE_SCORE};

pub struct Sheet {
    path: PathBuf,
    format: Format,
    name: String,
    pub header: Header,
}

impl Sheet {
    /// The sheet that is named, or the only one that looks like a register.
    pub fn find(
        path: &Path,
        columns: &Columns,
        named: Option<&str>,
        notes: &mut Vec<String>,
    ) -> Result<Self, Unreadable> {
        let format = Format::of(path)?;
        let mut book = Book::open(path, format)?;
        let names = book.sheet_names()?;
        let mut sheets = Vec::new();
        for name in
            names.iter().filter(|name| named.is_none_or(|named| named.eq_ignore_ascii_case(name)))
        {
            let mut first = Vec::new();
            book.each_raw_row(name, None, &mut |number, cells, _| {
                first.extend((!cells.iter().all(Cell::is_blank)).then_some((number, cells)));
                let is_enough = first.len() > MAX_TITLE_ROWS;
                Ok(if is_enough { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
            })?;
            sheets.extend(Header::find_in(first, columns).map(|header| Self {
                path: path.into(),
                format,
                name: name.clone(),
                header,
            }));
        }
        let listed = |names: Vec<&String>| {
            names.into_iter().map(|name| quoted(name)).collect::<Vec<_>>().join(", ")
        };
        let registers: Vec<&String> = sheets
            .iter()
            .filter(|sheet| sheet.header.score >= MIN_SURE_SCORE)
            .map(|sheet| &sheet.name)
            .collect();
        if registers.len() > 1 {
            return Err(Unreadable::needing_flag(format!(
                "several sheets look like a register: {}. Choose one {}",
                listed(registers),
                columns.medium.advise("with --sheet", "under “Sheet”")
            )));
        }
        let best = sheets.into_iter().min_by_key(|sheet| std::cmp::Reverse(sheet.header.rank()));
        let best = best.ok_or_else(|| {
            format!(
                "has no such sheet, or it is empty; its sheets are {}",
                listed(names.iter().collect())
            )
        })?;
        notes.extend(
            (names.len() > 1 && named.is_none())
                .then(|| format!("Only the sheet {} is read.", quoted(&best.name))),
        );
        Ok(best)
    }

    pub fn each_row(&self, visit: RowVisitor) -> Result<(), String> {
        let mut book = Book::open(&self.path, self.format)?;
        book.each_raw_row(&self.name, Some(&self.header), &mut |number, cells, progress| {
            let row = self.header.row(number, cells, progress)?;
            Ok(row.map_or(ControlFlow::Continue(()), &mut *visit))
        })
    }
}

pub fn sheet_names(path: &Path) -> Result<Vec<String>, String> {
    Book::open(path, Format::of(path)?)?.sheet_names()
}

#[derive(Clone, Copy)]
enum Format {
    Xlsx,
    Ods,
}

impl Format {
    /// Also checks that the archive is no bomb.
    fn of(path: &Path) -> Result<Self, String> {
        let size = path.metadata().map_err(damaged)?.len();
        let mut archive = open_archive(path).map_err(damaged)?;
        let mut media_type = String::new();
        if let Ok(part) = archive.by_name("mimetype") {
            part.take(100).read_to_string(&mut media_type).map_err(damaged)?;
        }
        let has = |name| archive.index_for_name(name).is_some();
        let format = match media_type.strip_prefix("application/vnd.oasis.opendocument.") {
            Some(kind) if kind.starts_with("spreadsheet") => Ok(Self::Ods),
            Some(_) => Err("is an OpenDocument file, but no spreadsheet; save its table as CSV"),
            None if has("xl/workbook.bin") => {
                Err("is a binary .xlsb workbook; save it as .xlsx or CSV")
            }
            None if has("word/document.xml") => Err("is a Word document; save its table as CSV"),
            None if has("Index/Document.iwa") => {
                Err("is an Apple Numbers file; export it as .xlsx or CSV")
            }
            None if has("[Content_Types].xml") || has("xl/workbook.xml") => Ok(Self::Xlsx),
            None => Err("is a zip archive, but no workbook; unpack it first"),
        }?;
        check_size(&mut archive, size).map(|()| format)
    }
}

enum Book<'a> {
    Xlsx(Box<xlsx::Book>),
    Ods(&'a Path),
}

impl<'a> Book<'a> {
    fn open(path: &'a Path, format: Format) -> Result<Self, String> {
        Ok(match format {
            Format::Xlsx => Self::Xlsx(xlsx::Book::open(path)?.into()),
            Format::Ods => Self::Ods(path),
        })
    }

    fn sheet_names(&self) -> Result<Vec<String>, String> {
        match self {
            Self::Xlsx(book) => Ok(book.sheet_names()),
            Self::Ods(path) => ods::sheet_names(path),
        }
    }

    fn each_raw_row(
        &mut self,
        sheet: &str,
        header: Option<&Header>,
        visit: RawRowVisitor,
    ) -> Result<(), String> {
        match self {
            Self::Xlsx(book) => book.each_raw_row(sheet, header, visit),
            Self::Ods(path) => ods::each_raw_row(path, sheet, header, visit),
        }
    }
}

/// The sizes in the archive's own index are the writer's to lie about, so each part is inflated.
fn check_size(archive: &mut Archive, size: u64) -> Result<(), String> {
    let mut left = size.saturating_mul(MAX_RATIO).max(MAX_PART_BYTES / 4);
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(damaged)?;
        let name = part.name_raw();
        let is_streamed = name.starts_with(b"xl/worksheets/") || name == ods::CONTENT.as_bytes();
        let limit = if is_streamed { left } else { left.min(MAX_PART_BYTES) };
        let length = io::copy(&mut part.take(limit + 1), &mut io::sink()).map_err(damaged)?;
        if length > limit {
            return Err(format!(
                "inflates more than {MAX_RATIO} times, or has more than {} MiB of text; save it as CSV",
                MAX_PART_BYTES >> 20
            ));
        }
        left -= length;
    }
    Ok(())
}

const MAX_RATIO: u64 = 200;
