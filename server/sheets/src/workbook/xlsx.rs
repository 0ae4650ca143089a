//! xlsx, read a cell at a time.

use std::collections::HashSet;
use std::fs::File;
use std::io::{BufReader, Read};
use std::path::Path;
use std::rc::Rc;

use calamine::{DataRef, Reader, SheetType, Xlsx};

use super::common::{
    MAX_COLUMNS, MERGED, NO_DATE, RECALCULATE, RawRowVisitor, UNCOMPUTED, merged_rows,
};
use crate::cell::{Cell, NO_VALUE};
use crate::header::Header;
use crate::serial_times::{serial_time, time};

pub struct Book {
    sheets: Xlsx<BufReader<File>>,
    /// Whether its writer left the formulas for a spreadsheet to compute.
    awaits_calculation: bool,
}

/// The places of the cells that must not be taken for what they hold.
#[derive(Default)]
struct Unsound {
    uncomputed: HashSet<(u32, u32)>,
    merged: HashSet<(u32, u32)>,
}

impl Book {
    pub fn open(path: &Path) -> Result<Self, String> {
        let sheets = calamine::open_workbook(path).map_err(damaged)?;
        Ok(Self { sheets, awaits_calculation: awaits_calculation(path).unwrap_or(false) })
    }

    pub fn sheet_names(&self) -> Vec<String> {
        let sheets = self.sheets.sheets_metadata().iter();
        sheets.filter(|sheet| sheet.typ == SheetType::WorkSheet).map(|s| s.name.clone()).collect()
    }

    /// Merged cells are refused below the `header`, if that is known.
    pub fn each_raw_row(
        &mut self,
        sheet: &str,
        header: Option<&Header>,
        visit: RawRowVisitor,
    ) -> Result<(), String> {
        let mut unsound = Unsound::default();
        if let Some(header) = header {
            unsound.uncomputed = self.uncomputed(sheet).map_err(damaged)?;
            let merged = self.sheets.merge_cells_by_sheet_name(sheet).map_err(damaged)?;
            for range in merged.iter().filter(|range| range.start.0 >= header.number) {
                let (top, left) = range.start;
                let (bottom, right) = range.end;
                if bottom > top {
                    return Err(merged_rows(u64::from(top) + 1, u64::from(bottom) + 1));
                }
                if header.has_several_names_in(left as usize..right as usize + 1) {
                    unsound.merged.insert(range.start);
                }
            }
        }
        read_rows(&mut self.sheets, sheet, &unsound, visit)
    }

    /// A program that writes formulas without their results leaves cells that are empty, or 0.
    fn uncomputed(&mut self, sheet: &str) -> Result<HashSet<(u32, u32)>, calamine::XlsxError> {
        let mut reader = self.sheets.worksheet_cells_reader(sheet)?;
        let mut places = HashSet::new();
        while let Some(cell) = reader.next_cell_with_formula()? {
            let is_zero = matches!(cell.value, DataRef::Int(0) | DataRef::Float(0.0));
            let has_no_result = cell.value == DataRef::Empty || is_zero && self.awaits_calculation;
            places.extend((cell.formula.is_some() && has_no_result).then_some(cell.pos));
        }
        Ok(places)
    }
}

fn awaits_calculation(path: &Path) -> Option<bool> {
    let mut archive = zip::ZipArchive::new(BufReader::new(File::open(path).ok()?)).ok()?;
    let mut settings = String::new();
    archive.by_name("xl/workbook.xml").ok()?.read_to_string(&mut settings).ok()?;
    let (_, value) = settings.split_once("fullCalcOnLoad=")?;
    Some(value.get(1..)?.starts_with(['1', 't']))
}

fn read_rows(
    book: &mut Xlsx<BufReader<File>>,
    sheet: &str,
    unsound: &Unsound,
    visit: RawRowVisitor,
) -> Result<(), String> {
    let is_1904 = book.has_1904_epoch();
    let mut reader = book.worksheet_cells_reader(sheet).map_err(damaged)?;
    let formats: Vec<Option<Rc<str>>> = reader
        .styles()
        .iter()
        .map(|style| style.number_format.as_ref().map(|format| format.format_code.as_str().into()))
        .collect();
    let last_row = f64::from(reader.dimensions().end.0.max(1));
    let mut row = 0;
    let mut cells = Vec::new();
    loop {
        let next = reader.next_cell_with_style_id().map_err(damaged)?;
        let is_new_row = next.as_ref().is_none_or(|(cell, _)| cell.get_position().0 != row);
        if is_new_row
            && !cells.is_empty()
            && visit(row.saturating_add(1), std::mem::take(&mut cells), f64::from(row) / last_row)?
                .is_break()
        {
            return Ok(());
        }
        let Some((cell, style)) = next else { return Ok(()) };
        let position = cell.get_position();
        let format = formats.get(style).cloned().flatten();
        let number = |value| Cell::Number { value, format, as_time: serial_time(value, is_1904) };
        row = position.0;
        let value = match cell.get_value() {
            _ if unsound.uncomputed.contains(&position) => {
                Cell::Broken(UNCOMPUTED.into(), RECALCULATE)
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
                .map_or_else(|| Cell::Broken(serial.as_f64().to_string(), NO_DATE), Cell::Time),
            DataRef::DateTimeIso(text) => {
                text.parse().map_or_else(|_| Cell::Text(text.clone()), Cell::Time)
            }
            DataRef::Error(error) => Cell::Broken(error.to_string(), NO_VALUE),
        };
        let is_merged = unsound.merged.contains(&position) && !value.is_blank();
        let value = if is_merged { Cell::Broken(value.shown(), MERGED) } else { value };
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

pub fn damaged(cause: impl std::fmt::Display) -> String {
    format!("is not a whole xlsx workbook ({cause}); save it as .xlsx or CSV")
}
