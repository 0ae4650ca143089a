//! xlsx, read a cell at a time.

use std::collections::HashSet;
use std::fs::File;
use std::io::{self, BufReader, Read};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::rc::Rc;

use calamine::{DataRef, ExcelDateTime, ExcelDateTimeType, Reader, SheetType, Xlsx};
use jiff::civil::DateTime;
use mdoc_core::encoding::quoted;

use super::{Cell, Columns, Header, MAX_TITLE_ROWS, Visit};

pub struct Sheet {
    path: PathBuf,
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
    ) -> Result<Self, String> {
        check_size(path)?;
        let mut book = open(path)?;
        let worksheets =
            book.sheets_metadata().iter().filter(|sheet| sheet.typ == SheetType::WorkSheet);
        let names: Vec<String> = worksheets.map(|sheet| sheet.name.clone()).collect();
        let mut sheets = Vec::new();
        for name in
            names.iter().filter(|name| named.is_none_or(|named| named.eq_ignore_ascii_case(name)))
        {
            let mut first = Vec::new();
            each_raw_row(&mut book, name, &HashSet::new(), &mut |number, cells, _| {
                first.push((number, cells));
                if first.len() < MAX_TITLE_ROWS {
                    ControlFlow::Continue(())
                } else {
                    ControlFlow::Break(())
                }
            })?;
            sheets.extend(Header::among(first, columns).map(|header| Self {
                path: path.into(),
                name: name.clone(),
                header,
            }));
        }
        let listed = |names: Vec<&String>| {
            names.into_iter().map(|name| quoted(name)).collect::<Vec<_>>().join(", ")
        };
        let registers: Vec<&String> =
            sheets.iter().filter(|sheet| sheet.header.score > 1).map(|sheet| &sheet.name).collect();
        if registers.len() > 1 {
            return Err(format!(
                "several sheets look like a register: {}. Choose one with --sheet",
                listed(registers)
            ));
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

    pub fn each_row(&self, visit: Visit) -> Result<(), String> {
        let mut book = open(&self.path)?;
        let uncomputed = uncomputed(&mut book, &self.name).map_err(damaged)?;
        // Only the first of some merged cells has their value, so the rows below would lose it.
        let merged = book.merge_cells_by_sheet_name(&self.name).map_err(damaged)?;
        if let Some(range) = merged
            .iter()
            .find(|range| range.start.0 >= self.header.number && range.end.0 > range.start.0)
        {
            return Err(format!(
                "rows {} to {} have merged cells; unmerge them, and give each row its own value",
                u64::from(range.start.0) + 1,
                u64::from(range.end.0) + 1
            ));
        }
        each_raw_row(&mut book, &self.name, &uncomputed, &mut |number, cells, progress| {
            self.header.row(number, cells, progress).map_or(ControlFlow::Continue(()), &mut *visit)
        })
    }
}

type Book = Xlsx<BufReader<File>>;

fn open(path: &Path) -> Result<Book, String> {
    calamine::open_workbook(path).map_err(damaged)
}

fn each_raw_row(
    book: &mut Book,
    sheet: &str,
    uncomputed: &HashSet<(u32, u32)>,
    visit: &mut dyn FnMut(u32, Vec<Cell>, f64) -> ControlFlow<()>,
) -> Result<(), String> {
    let is_1904 = book.has_1904_epoch();
    let mut reader = book.worksheet_cells_reader(sheet).map_err(damaged)?;
    let formats: Vec<Option<Rc<str>>> = reader
        .styles()
        .iter()
        .map(|style| style.number_format.as_ref().map(|format| format.format_code.as_str().into()))
        .collect();
    let (last_row, mut row, mut cells) =
        (f64::from(reader.dimensions().end.0.max(1)), 0, Vec::new());
    loop {
        let next = reader.next_cell_with_style_id().map_err(damaged)?;
        let is_new_row = next.as_ref().is_none_or(|(cell, _)| cell.get_position().0 != row);
        if is_new_row
            && !cells.is_empty()
            && visit(row.saturating_add(1), std::mem::take(&mut cells), f64::from(row) / last_row)
                .is_break()
        {
            return Ok(());
        }
        let Some((cell, style)) = next else { return Ok(()) };
        let (position, format) = (cell.get_position(), formats.get(style).cloned().flatten());
        let number = |value| Cell::Number {
            value,
            format,
            as_time: time(&ExcelDateTime::new(value, ExcelDateTimeType::DateTime, is_1904)),
        };
        row = position.0;
        let value = match cell.get_value() {
            DataRef::Empty if uncomputed.contains(&position) => {
                Cell::Broken("a formula that was never computed".into())
            }
            DataRef::Empty => continue,
            DataRef::Int(value) => number(*value as f64),
            DataRef::Float(value) => number(*value),
            DataRef::String(text) | DataRef::DurationIso(text) => {
                Cell::Text(text.replace("\r\n", "\n"))
            }
            DataRef::SharedString(text) => Cell::Text(text.replace("\r\n", "\n")),
            DataRef::Bool(flag) => Cell::Json((*flag).into()),
            DataRef::DateTime(serial) => time(serial)
                .map_or_else(|| Cell::Broken("a date that does not exist".into()), Cell::Time),
            DataRef::DateTimeIso(text) => {
                text.parse().map_or_else(|_| Cell::Text(text.clone()), Cell::Time)
            }
            DataRef::Error(error) => Cell::Broken(error.to_string()),
        };
        let column =
            Some(position.1 as usize).filter(|column| (cells.len()..MAX_COLUMNS).contains(column));
        cells.resize(
            column.ok_or_else(|| {
                damaged(format!("the cells of row {} are out of order", u64::from(row) + 1))
            })?,
            Cell::Text(String::new()),
        );
        cells.push(value);
    }
}

/// A program that writes formulas without their results leaves cells that would pass for empty.
fn uncomputed(book: &mut Book, sheet: &str) -> Result<HashSet<(u32, u32)>, calamine::XlsxError> {
    let (mut reader, mut places) = (book.worksheet_cells_reader(sheet)?, HashSet::new());
    while let Some(cell) = reader.next_cell_with_formula()? {
        places.extend((cell.formula.is_some() && cell.value == DataRef::Empty).then_some(cell.pos));
    }
    Ok(places)
}

/// Rounded to a second, since a serial is a binary fraction. Below 1 it is a time of day alone.
pub(super) fn time(serial: &ExcelDateTime) -> Option<DateTime> {
    let (year, month, day, hour, minute, second, milli) =
        (1.0..2_958_466.0).contains(&serial.as_f64()).then(|| serial.to_ymd_hms_milli())?;
    let [month, day, hour, minute, second] =
        [month, day, hour, minute, second].map(|part| part as i8);
    let time =
        DateTime::new(i16::try_from(year).ok()?, month, day, hour, minute, second, 0).ok()?;
    time.checked_add(jiff::SignedDuration::from_secs((milli >= 500).into())).ok()
}

/// The sizes in the archive's own index are the writer's to lie about, so each part is inflated.
fn check_size(path: &Path) -> Result<(), String> {
    let file = File::open(path).map_err(damaged)?;
    let mut left =
        file.metadata().map_err(damaged)?.len().saturating_mul(MAX_RATIO).max(MAX_PART_BYTES / 4);
    let mut archive = zip::ZipArchive::new(BufReader::new(file)).map_err(damaged)?;
    for index in 0..archive.len() {
        let part = archive.by_index(index).map_err(damaged)?;
        let limit = if part.name_raw().starts_with(b"xl/worksheets/") {
            left
        } else {
            left.min(MAX_PART_BYTES)
        };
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

fn damaged(cause: impl std::fmt::Display) -> String {
    format!("is not a whole xlsx workbook ({cause}); save it as .xlsx or CSV")
}

const MAX_COLUMNS: usize = 16_384;
const MAX_RATIO: u64 = 200;
/// A workbook keeps its text in one table, which has to be in memory.
const MAX_PART_BYTES: u64 = 256 << 20;
