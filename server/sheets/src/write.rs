//! Writing files that are read back exactly, and in which a spreadsheet finds no formula.

use std::collections::BTreeMap;
use std::io::{self, BufWriter, Write};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use mdoc_core::encoding::base64;
use mdoc_core::{Shape, Value, ValueType};
use mdoc_kit::files::{FileError, InFile};
use serde_json::{Value as Json, json};
use tempfile::NamedTempFile;

use crate::cell::{Cell, JSON_PREFIX, Row};
use crate::columns::ERRORS_COLUMN;
use crate::fault::Fault;
use crate::rows::RowReader;
use crate::source::Source;
use crate::values::{CellReader, FORMULA_MARKS};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Format {
    Csv,
    Tsv,
    Json,
    Jsonl,
}

impl Format {
    pub const ALL: [Self; 4] = [Self::Csv, Self::Tsv, Self::Json, Self::Jsonl];

    pub fn of(path: &Path) -> Option<Self> {
        let extension = path.extension()?.to_str()?.replace("ndjson", "jsonl");
        Self::ALL.into_iter().find(|format| format.name().eq_ignore_ascii_case(&extension))
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Csv => "csv",
            Self::Tsv => "tsv",
            Self::Json => "json",
            Self::Jsonl => "jsonl",
        }
    }

    pub fn is_table(self) -> bool {
        matches!(self, Self::Csv | Self::Tsv)
    }
}

/// A file that only its owner may read, and that gets its name once it is whole.
pub struct Writer {
    file: BufWriter<NamedTempFile>,
    path: PathBuf,
    format: Format,
    rows: usize,
}

impl Writer {
    pub fn create(path: &Path, format: Format) -> Result<Self, FileError> {
        let folder =
            path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let mut file = BufWriter::new(NamedTempFile::new_in(folder).in_file(path)?);
        // Without the mark, Excel takes a table for a code page.
        let start = if format.is_table() {
            "\u{FEFF}"
        } else if format == Format::Json {
            "["
        } else {
            ""
        };
        file.write_all(start.as_bytes()).in_file(path)?;
        Ok(Self { file, path: path.into(), format, rows: 0 })
    }

    pub fn cells(&mut self, cells: impl IntoIterator<Item = String>) -> Result<(), FileError> {
        let mut builder = csv::WriterBuilder::new();
        builder
            .delimiter(if self.format == Format::Tsv { b'\t' } else { b',' })
            .terminator(csv::Terminator::CRLF);
        let mut line = builder.from_writer(Vec::new());
        line.write_record(cells.into_iter().map(neutralize_formulas)).in_file(&self.path)?;
        self.file.write_all(&line.into_inner().in_file(&self.path)?).in_file(&self.path)
    }

    pub fn json(&mut self, row: &str) -> Result<(), FileError> {
        self.rows += 1;
        match self.format {
            Format::Json => write!(self.file, "{}\n{row}", if self.rows > 1 { "," } else { "" }),
            _ => writeln!(self.file, "{row}"),
        }
        .in_file(&self.path)
    }

    pub fn finish(mut self) -> Result<(), FileError> {
        let finish = || -> io::Result<()> {
            self.file.write_all(if self.format == Format::Json { b"\n]\n" } else { b"" })?;
            let file = self.file.into_inner()?;
            file.as_file().sync_all()?;
            Ok(file.persist(&self.path).map(drop)?)
        };
        finish().in_file(&self.path)
    }
}

/// The plain form of a value if that is read back as it is, and else `json:` and its JSON form.
/// Without a type it is a holder's id. In a JSON file, only text ever needs the second form.
pub fn cell_for(value: &Value, kind: Option<ValueType>, format: Format) -> Json {
    let json = match value {
        Value::Bytes(bytes) if bytes.is_empty() => json!(""),
        Value::Bytes(bytes) => {
            let is_jpeg = kind.is_some_and(|kind| matches!(kind.shape(), Shape::Image))
                && bytes.starts_with(&[0xFF, 0xD8]);
            let media_type = if is_jpeg { "image/jpeg" } else { "application/octet-stream" };
            return match format!("data:{media_type};base64,{}", base64(bytes)) {
                _ if !format.is_table() => json!(value),
                url if url.contains(",+") => format!("{JSON_PREFIX}{}", json!(value)).into(),
                url => url.into(),
            };
        }
        other => json!(other),
    };
    let plain = json.as_str().map_or_else(|| json.to_string(), Into::into);
    let cell = if format.is_table() {
        Cell::Text(neutralize_formulas(plain.clone()))
    } else {
        Cell::Json(json.clone())
    };
    let read = match kind {
        Some(kind) => CellReader::without_settings().value(&cell, kind),
        None => CellReader::without_settings()
            .word(&cell)
            .map(|word| Some(word.unwrap_or_default().into())),
    };
    match read == Ok(Some(json.clone())) {
        true if format.is_table() && !plain.contains(char::is_control) => plain.into(),
        true if !format.is_table() => json,
        _ => format!("{JSON_PREFIX}{json}").into(),
    }
}

/// A spreadsheet that is set to another delimiter starts a cell after that one too.
fn neutralize_formulas(text: String) -> String {
    let is_formula = |part: &str| {
        part.trim_start_matches(|c: char| c.is_whitespace() || c == '"' || c == '\\')
            .starts_with(FORMULA_MARKS)
    };
    if text.split([';', ',', '\t', '\n', '\r']).skip(1).any(is_formula) {
        let json = text
            .strip_prefix(JSON_PREFIX)
            .filter(|json| json.parse::<Json>().is_ok())
            .map_or_else(|| json!(text).to_string(), Into::into);
        return format!("{JSON_PREFIX}{}", escape_formulas(&json));
    }
    if is_formula(&text) { format!("'{text}") } else { text }
}

/// Within the strings of some JSON.
fn escape_formulas(json: &str) -> String {
    let mut is_quoted = false;
    let mut is_escaped = false;
    let escape = |c: char| {
        is_quoted ^= c == '"' && !is_escaped;
        is_escaped = c == '\\' && !is_escaped;
        if is_quoted && FORMULA_MARKS.contains(&c) {
            format!("\\u{:04x}", u32::from(c))
        } else {
            c.into()
        }
    };
    json.chars().map(escape).collect()
}

/// Copies the bad rows, each with its faults. A table's dates are written so that they need no others
/// beside them to be understood.
pub fn write_rejects(
    source: &Source,
    reader: &mut RowReader,
    faults: &BTreeMap<u32, Vec<Fault>>,
    path: &Path,
) -> Result<(), FileError> {
    let by_name = Format::of(path).filter(|format| format.is_table() == source.header().is_some());
    let mut writer = Writer::create(
        path,
        by_name.unwrap_or(if source.header().is_some() { Format::Csv } else { Format::Jsonl }),
    )?;
    let is_kept = |name: &str| name != ERRORS_COLUMN;
    if let Some(names) = source.header() {
        writer.cells(
            [ERRORS_COLUMN]
                .into_iter()
                .chain(names.iter().map(|name| &**name).filter(|name| is_kept(name)))
                .map(Into::into),
        )?;
    }
    let mut copy =
        |row: &Row, faults: &[Fault]| {
            let errors = faults.iter().map(Fault::without_row).collect::<Vec<_>>().join(" | ");
            let errors = format!("row {}: {errors}", row.number);
            let Some(raw) = &row.raw else {
                let cells = row.cells.iter().filter(|(name, _)| is_kept(name));
                return writer.cells([errors].into_iter().chain(cells.map(|(name, cell)| {
                    reader.date_in(name, cell).unwrap_or_else(|| cell.shown())
                })));
            };
            match mdoc_core::json::parse(raw.as_bytes()) {
                Ok(Json::Object(mut members)) => {
                    members.insert(ERRORS_COLUMN.into(), errors.into());
                    writer.json(&Json::from(members).to_string())
                }
                _ => writer.json(&raw.replace('\n', " ")),
            }
        };
    let mut outcome = Ok(());
    let reading = source.each_row(&mut |row| {
        outcome = faults.get(&row.number).map_or(Ok(()), |faults| copy(&row, faults));
        if outcome.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    });
    outcome.and(reading.in_file(path)).and_then(|()| writer.finish())
}
