//! A backup's file: a line of JSON, and then frames, each sealed to that line and to its position.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Write};
use std::path::Path;

use jiff::Timestamp;
use mdoc_core::cbor::{self, Cbor};
use mdoc_crypto::DataKey;
use mdoc_kit::FileError;
use mdoc_kit::files::InFile;
use serde::{Deserialize, Serialize};

use crate::error::StoreError;
use crate::schema::table_named;
use crate::table::{Cell, Row, Table};

#[derive(Clone, Serialize, Deserialize)]
pub struct Header {
    /// It rises whenever a table that is backed up changes.
    pub mdoc_server_backup: u32,
    pub id: String,
    pub made_at: Timestamp,
    /// Every key that its rows need. The first seals the file.
    pub data_keys: Vec<String>,
}

pub struct Writer<W> {
    out: W,
    key: DataKey,
    header: Vec<u8>,
    position: u64,
}

impl<W: Write> Writer<W> {
    pub fn start(mut out: W, header: &Header, key: DataKey) -> std::io::Result<Self> {
        let header = format!("{}\n", serde_json::json!(header)).into_bytes();
        out.write_all(&header).map(|()| Self { out, key, header, position: 0 })
    }

    pub fn page(&mut self, table: &Table, rows: &[Row]) -> std::io::Result<()> {
        let rows = rows
            .iter()
            .map(|row| Cbor::Array(row.cells().iter().cloned().map(to_cbor).collect()))
            .collect();
        self.frame(&Cbor::Array(vec![table.name.into(), Cbor::Array(rows)]))
    }

    /// Without its last frame, a file that was cut short between two would pass for whole.
    pub fn finish(mut self) -> std::io::Result<()> {
        self.frame(&Cbor::Null).and_then(|()| self.out.flush())
    }

    fn frame(&mut self, content: &Cbor) -> std::io::Result<()> {
        let sealed = self
            .key
            .seal(&[LABEL, &self.header, &self.position.to_be_bytes()], &cbor::encode(content))
            .map_err(std::io::Error::other)?;
        self.position += 1;
        self.out.write_all(
            &u32::try_from(sealed.len()).map_err(std::io::Error::other)?.to_be_bytes(),
        )?;
        self.out.write_all(&sealed)
    }
}

/// Reads the whole file, and fails at the first thing that is not as it was written.
pub fn read(
    path: &Path,
    keys: &[DataKey],
    mut visit: impl FnMut(&Table, Vec<Row>) -> Result<(), StoreError>,
) -> Result<Header, StoreError> {
    let mut file = BufReader::new(File::open(path).in_file(path)?);
    let mut line = Vec::new();
    file.by_ref().take(MAX_HEADER_BYTES).read_until(b'\n', &mut line).in_file(path)?;
    let header = read_header(&line).in_file(path)?;
    let find = |id: &String| {
        let lacking = || {
            FileError::malformed(
                path,
                format!(
                    "needs the data key {id}; give the file that holds it with --data-key-file"
                ),
            )
        };
        keys.iter().find(|key| key.id() == *id).ok_or_else(lacking)
    };
    let needed = header.data_keys.iter().map(find).collect::<Result<Vec<_>, _>>()?;
    for position in 0_u64.. {
        let damaged =
            || FileError::malformed(path, format!("is damaged or cut short, at frame {position}"));
        let sealed = read_frame(&mut file).map_err(|_| damaged())?;
        let content = needed
            .first()
            .and_then(|key| key.open(&[LABEL, &line, &position.to_be_bytes()], &sealed).ok());
        match content.and_then(|content| cbor::decode(&content).ok()).ok_or_else(damaged)? {
            Cbor::Null if file.fill_buf().is_ok_and(<[u8]>::is_empty) => break,
            page => {
                let (table, rows) = from_cbor(page).ok_or_else(damaged)?;
                let table = table_named(&table)?;
                visit(
                    table,
                    rows.into_iter()
                        .map(|cells| Row::new(table, cells))
                        .collect::<Result<_, _>>()?,
                )?;
            }
        }
    }
    Ok(header)
}

fn read_header(line: &[u8]) -> Result<Header, String> {
    let json = mdoc_core::json::parse(line).unwrap_or_default();
    match json.get("mdoc_server_backup").and_then(serde_json::Value::as_u64) {
        None => Err("is not a backup made by `mdoc-server backup`".into()),
        Some(newer) if newer > FORMAT.into() => {
            Err(format!("format {newer} needs a newer release; this one reads {FORMAT}"))
        }
        Some(_) => serde_json::from_value(json).map_err(|_| "has a damaged header".into()),
    }
}

fn read_frame(file: &mut impl Read) -> std::io::Result<Vec<u8>> {
    let mut length = [0; 4];
    let mut sealed = Vec::new();
    file.read_exact(&mut length)?;
    file.take(u32::from_be_bytes(length).min(MAX_FRAME_BYTES).into())
        .read_to_end(&mut sealed)
        .map(|_| sealed)
}

fn to_cbor(cell: Cell) -> Cbor {
    match cell {
        Cell::Null => Cbor::Null,
        Cell::Bytes(bytes) => bytes.into(),
        Cell::Text(text) => text.into(),
        Cell::Number(number) => number.into(),
    }
}

fn from_cbor(page: Cbor) -> Option<(String, Vec<Vec<Cell>>)> {
    let cell = |item| match item {
        Cbor::Bytes(bytes) => Cell::Bytes(bytes),
        Cbor::Text(text) => Cell::Text(text),
        other => cbor::integer(&other).map_or(Cell::Null, Cell::Number),
    };
    let [table, rows] = page.into_array().ok()?.try_into().ok()?;
    let rows = rows
        .into_array()
        .ok()?
        .into_iter()
        .map(|row| Some(row.into_array().ok()?.into_iter().map(cell).collect()));
    Some((table.into_text().ok()?, rows.collect::<Option<_>>()?))
}

pub const FORMAT: u32 = 2;
const LABEL: &[u8] = b"backup";
const MAX_HEADER_BYTES: u64 = 4096;
/// A page of the largest documents that can be stored.
const MAX_FRAME_BYTES: u32 = 1 << 30;
