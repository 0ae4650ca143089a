//! OpenDocument spreadsheets, read a cell at a time.
//!
//! calamine holds a whole sheet in memory, and drops the text that a cell shows, which is the only
//! place where `000417` keeps its zeros.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::ops::ControlFlow;
use std::path::Path;
use std::rc::Rc;

use jiff::civil::{Date, date};
use quick_xml::XmlVersion;
use quick_xml::escape::resolve_predefined_entity;
use quick_xml::events::{BytesStart, Event};

use super::common::{
    MAX_COLUMNS, MERGED, NO_DATE, RECALCULATE, RawRowVisitor, UNCOMPUTED, merged_rows,
};
use crate::cell::{Cell, MAX_ROW_BYTES, NO_VALUE};
use crate::header::Header;
use crate::serial_times::serial_time;

pub fn sheet_names(path: &Path) -> Result<Vec<String>, String> {
    with_content(path, |content| {
        let mut names = Vec::new();
        while let Some(name) = content.next_sheet()? {
            names.push(name);
        }
        Ok(names)
    })
}

/// Merged cells are refused below the `header`, if that is known.
pub fn each_raw_row(
    path: &Path,
    sheet: &str,
    header: Option<&Header>,
    visit: RawRowVisitor,
) -> Result<(), String> {
    with_content(path, |content| {
        while content.next_sheet()?.ok_or_else(|| damaged("a sheet is gone"))? != sheet {}
        let mut number = 1_u32;
        loop {
            let header = header.filter(|header| number > header.number);
            let Some(row) = content.next_row(header)? else { return Ok(()) };
            if row.merged_with > 0 && header.is_some() {
                return Err(merged_rows(number.into(), u64::from(number) + row.merged_with));
            }
            let copies = if row.cells.is_empty() { 0 } else { row.repeats };
            if copies > MAX_REPEATS {
                return Err(format!("repeats row {number} more than {MAX_REPEATS} times"));
            }
            for copy in 0..copies {
                let visited =
                    visit(number.saturating_add(copy), row.cells.clone(), content.share())?;
                if visited == ControlFlow::Break(()) {
                    return Ok(());
                }
            }
            number = number.saturating_add(row.repeats);
        }
    })
}

fn with_content<T>(
    path: &Path,
    work: impl FnOnce(&mut Content<&mut dyn BufRead>) -> Result<T, String>,
) -> Result<T, String> {
    let file = BufReader::new(File::open(path).map_err(damaged)?);
    let mut archive = zip::ZipArchive::new(file).map_err(damaged)?;
    let part = archive.by_name(CONTENT).map_err(damaged)?;
    let size = part.size();
    let mut part = BufReader::new(part);
    let mut xml = quick_xml::Reader::from_reader(&mut part as &mut dyn BufRead);
    xml.config_mut().expand_empty_elements = true;
    work(&mut Content { xml, buffer: Vec::new(), size, epoch_shift: 0.0 })
}

struct Content<R> {
    xml: quick_xml::Reader<R>,
    buffer: Vec<u8>,
    size: u64,
    /// How many days later than usual its serial numbers start.
    epoch_shift: f64,
}

#[derive(Default)]
struct RawRow {
    cells: Vec<Cell>,
    repeats: u32,
    /// How many of the rows below share a cell with it.
    merged_with: u64,
}

impl<R: BufRead> Content<R> {
    fn next_sheet(&mut self) -> Result<Option<String>, String> {
        loop {
            match self.next_event()? {
                Event::Start(tag) if tag.local_name().into_inner() == "table" => {
                    return Ok(Some(attribute(&tag, "name").unwrap_or_default()));
                }
                Event::Start(tag) if tag.local_name().into_inner() == "null-date" => {
                    let epoch = attribute(&tag, "date-value").and_then(|day| day.parse().ok());
                    let shift = epoch.unwrap_or(USUAL_EPOCH).duration_since(USUAL_EPOCH);
                    self.epoch_shift = (shift.as_hours() / 24) as f64;
                }
                Event::Eof => return Ok(None),
                _ => {}
            }
        }
    }

    /// `None` at the end of the sheet.
    fn next_row(&mut self, header: Option<&Header>) -> Result<Option<RawRow>, String> {
        let mut row = RawRow::default();
        // Empty cells count only once a filled one follows: most rows end in thousands of them.
        let mut column = 0_usize;
        let mut bytes = 0_usize;
        loop {
            match self.next_event()? {
                Event::Start(tag) => match tag.local_name().into_inner() {
                    "table-row" => row.repeats = count(&tag, "number-rows-repeated"),
                    "table-cell" | "covered-table-cell" => {
                        let shown = self.cell_text()?;
                        let repeats = count(&tag, "number-columns-repeated") as usize;
                        let spanned = u64::from(count(&tag, "number-rows-spanned")) - 1;
                        row.merged_with = row.merged_with.max(spanned);
                        let length = shown.as_ref().map_or(0, String::len);
                        bytes = bytes.saturating_add(length.saturating_mul(repeats));
                        let end = column.saturating_add(repeats);
                        let width = count(&tag, "number-columns-spanned") as usize;
                        if let Some(mut cell) = self.cell(&tag, shown) {
                            let spanned = column..column.saturating_add(width);
                            if header.is_some_and(|header| header.has_several_names_in(spanned)) {
                                cell = Cell::Broken(cell.shown(), MERGED);
                            }
                            if end > MAX_COLUMNS || bytes as u64 > MAX_ROW_BYTES {
                                return Err(too_long());
                            }
                            row.cells.resize(column, Cell::Text(String::new()));
                            row.cells.resize(end, cell);
                        }
                        column = end;
                    }
                    _ => {}
                },
                Event::End(tag) if tag.local_name().into_inner() == "table-row" => {
                    return Ok(Some(row));
                }
                Event::End(tag) if tag.local_name().into_inner() == "table" => return Ok(None),
                Event::Eof => return Err(damaged("it is cut short")),
                _ => {}
            }
        }
    }

    /// The cell's own paragraphs, without those of a comment or a drawing on it; if it has any.
    fn cell_text(&mut self) -> Result<Option<String>, String> {
        let mut text = String::new();
        let mut paragraphs = 0;
        let mut depth = 0_usize;
        let mut is_in_paragraph = false;
        loop {
            match self.next_event()? {
                Event::Start(tag) => {
                    match (depth, tag.local_name().into_inner()) {
                        (0, "p") => {
                            text.extend((paragraphs > 0).then_some('\n'));
                            paragraphs += 1;
                            is_in_paragraph = true;
                        }
                        (_, "s") if is_in_paragraph => {
                            let spaces = count(&tag, "c").min(MAX_ROW_BYTES as u32);
                            text.extend(std::iter::repeat_n(' ', spaces as usize));
                        }
                        (_, "tab") if is_in_paragraph => text.push('\t'),
                        (_, "line-break") if is_in_paragraph => text.push('\n'),
                        _ => {}
                    }
                    depth += 1;
                }
                Event::End(_) if depth == 0 => return Ok((paragraphs > 0).then_some(text)),
                Event::End(_) => {
                    depth -= 1;
                    is_in_paragraph &= depth > 0;
                }
                Event::Text(part) if is_in_paragraph => text += &part.xml10_content(),
                Event::CData(part) if is_in_paragraph => text += &part.xml10_content(),
                Event::GeneralRef(name) if is_in_paragraph => {
                    match name.resolve_char_ref().map_err(damaged)? {
                        Some(letter) => text.push(letter),
                        None => {
                            let entity = resolve_predefined_entity(&name);
                            text += entity.ok_or_else(|| damaged("it has an unknown entity"))?;
                        }
                    }
                }
                Event::Eof => return Err(damaged("it is cut short")),
                _ => {}
            }
            if text.len() as u64 > MAX_ROW_BYTES {
                return Err(too_long());
            }
        }
    }

    /// `None` for an empty one.
    fn cell(&self, tag: &BytesStart, shown: Option<String>) -> Option<Cell> {
        let is_error = values(tag, "value-type").any(|kind| kind == "error");
        // An empty result has no type either, but it has a paragraph.
        let is_uncomputed = shown.is_none() && attribute(tag, "formula").is_some();
        let shown = shown.unwrap_or_default();
        let cell = match attribute(tag, "value-type").as_deref() {
            _ if is_error => Cell::Broken(shown, NO_VALUE),
            Some("float") if ["TRUE", "FALSE"].contains(&shown.as_str()) => {
                Cell::Json((shown == "TRUE").into())
            }
            Some("float" | "currency" | "percentage") => {
                match attribute(tag, "value").and_then(|value| value.parse().ok()) {
                    Some(value) => Cell::Number {
                        value,
                        format: format_showing(value, &shown),
                        as_time: serial_time(value + self.epoch_shift, false),
                    },
                    None => Cell::Broken(shown, NO_VALUE),
                }
            }
            Some("date") => {
                let time = attribute(tag, "date-value").and_then(|time| time.parse().ok());
                time.map_or(Cell::Broken(shown, NO_DATE), Cell::Time)
            }
            Some("boolean") => {
                Cell::Json((attribute(tag, "boolean-value").as_deref() == Some("true")).into())
            }
            None if is_uncomputed => Cell::Broken(UNCOMPUTED.into(), RECALCULATE),
            _ => Cell::Text(attribute(tag, "string-value").unwrap_or(shown)),
        };
        Some(cell).filter(|cell| *cell != Cell::Text(String::new()))
    }

    fn next_event(&mut self) -> Result<Event<'static>, String> {
        self.buffer.clear();
        self.xml.read_event_into(&mut self.buffer).map(Event::into_owned).map_err(damaged)
    }

    fn share(&self) -> f64 {
        self.xml.buffer_position() as f64 / self.size.max(1) as f64
    }
}

/// The format, as xlsx would have it, of a whole number that is shown with zeros or letters.
fn format_showing(value: f64, shown: &str) -> Option<Rc<str>> {
    let digits: String = shown.chars().filter(char::is_ascii_digit).collect();
    let is_dressed =
        digits.starts_with('0') || shown.contains(|c: char| c.is_alphabetic() || c == '-');
    let slot = |c: char| if c.is_ascii_digit() { "0".to_owned() } else { format!("\\{c}") };
    (is_dressed && digits.parse() == Ok(value))
        .then(|| shown.chars().map(slot).collect::<String>().into())
}

fn attribute(tag: &BytesStart, name: &str) -> Option<String> {
    values(tag, name).next()
}

/// By their local name, since a writer chooses its own prefixes.
fn values(tag: &BytesStart, name: &str) -> impl Iterator<Item = String> {
    tag.attributes()
        .flatten()
        .filter(move |attribute| attribute.key.local_name().into_inner() == name)
        .filter_map(|attribute| attribute.normalized_value(XmlVersion::Implicit1_0).ok())
        .map(Into::into)
}

fn count(tag: &BytesStart, name: &str) -> u32 {
    attribute(tag, name).and_then(|digits| digits.parse().ok()).unwrap_or(1).max(1)
}

fn too_long() -> String {
    format!("has a row of more than {MAX_COLUMNS} columns or {} MiB", MAX_ROW_BYTES >> 20)
}

fn damaged(cause: impl std::fmt::Display) -> String {
    format!("is not a whole ODS workbook ({cause}); save it again, or as CSV")
}

const USUAL_EPOCH: Date = date(1899, 12, 30);
pub const CONTENT: &str = "content.xml";
/// Equal rows are written once. Each is an error, since they have one holder.
const MAX_REPEATS: u32 = 1000;
