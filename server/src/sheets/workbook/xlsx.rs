//! xlsx, read a cell at a time.

use std::collections::HashSet;
use std::fs::File;
use std::io::BufReader;
use std::path::Path;
use std::rc::Rc;

use calamine::{DataRef, Reader, SheetType, Xlsx};

use super::{MAX_COLUMNS, RawVisit, merged_rows, serial_time, time};
use crate::sheets::Cell;

pub struct Book(Xlsx<BufReader<File>>);

impl Book {
    pub fn open(path: &Path) -> Result<Self, String> {
        calamine::open_workbook(path).map(Self).map_err(damaged)
    }

    pub fn sheet_names(&self) -> Vec<String> {
        let sheets = self.0.sheets_metadata().iter();
        sheets.filter(|sheet| sheet.typ == SheetType::WorkSheet).map(|s| s.name.clone()).collect()
    }

    /// Cells that are merged across rows are refused below the row `header`, if that is known.
    pub fn each_raw_row(
        &mut self,
        sheet: &str,
        header: Option<u32>,
        visit: RawVisit,
    ) -> Result<(), String> {
        let Some(header) = header else {
            return read_rows(&mut self.0, sheet, &HashSet::new(), visit);
        };
        let uncomputed = uncomputed(&mut self.0, sheet).map_err(damaged)?;
        let merged = self.0.merge_cells_by_sheet_name(sheet).map_err(damaged)?;
        match merged.iter().find(|range| range.start.0 >= header && range.end.0 > range.start.0) {
            Some(range) => {
                Err(merged_rows(u64::from(range.start.0) + 1, u64::from(range.end.0) + 1))
            }
            None => read_rows(&mut self.0, sheet, &uncomputed, visit),
        }
    }
}

fn read_rows(
    book: &mut Xlsx<BufReader<File>>,
    sheet: &str,
    uncomputed: &HashSet<(u32, u32)>,
    visit: RawVisit,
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
        let number = |value| Cell::Number { value, format, as_time: serial_time(value, is_1904) };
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
fn uncomputed(
    book: &mut Xlsx<BufReader<File>>,
    sheet: &str,
) -> Result<HashSet<(u32, u32)>, calamine::XlsxError> {
    let (mut reader, mut places) = (book.worksheet_cells_reader(sheet)?, HashSet::new());
    while let Some(cell) = reader.next_cell_with_formula()? {
        places.extend((cell.formula.is_some() && cell.value == DataRef::Empty).then_some(cell.pos));
    }
    Ok(places)
}

pub fn damaged(cause: impl std::fmt::Display) -> String {
    format!("is not a whole xlsx workbook ({cause}); save it as .xlsx or CSV")
}
