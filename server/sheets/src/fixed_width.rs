//! Files in which a column is known by its position.

use std::io::{self, BufRead, BufReader};
use std::ops::Range;

use mdoc_core::encoding::quoted;

use crate::cell::{Cell, RowVisitor, trimmed};
use crate::header::Header;
use crate::layout::Layout;
use crate::text::TextFile;

pub struct Table {
    file: TextFile,
    positions: Vec<Range<usize>>,
    record_length: Option<u32>,
    counts_bytes: bool,
    pub header: Header,
}

impl Table {
    pub fn new(file: TextFile, layout: &Layout, positions: Vec<Range<usize>>) -> Self {
        let Layout { record_length, counts_bytes, .. } = *layout;
        // In a code page, a byte is a character.
        let counts_bytes = counts_bytes && file.is_utf8();
        Self { file, positions, record_length, counts_bytes, header: Header::of_layout(layout) }
    }

    pub fn each_row(&self, visit: RowVisitor) -> Result<(), String> {
        let (text, meter) = self.file.read()?;
        let mut text = BufReader::with_capacity(1 << 16, text);
        let end = self.positions.last().map_or(0, |last| last.end);
        let mut full_rows = 0;
        let mut short_rows = 0;
        for number in 1..u32::MAX {
            let in_row = |error: io::Error| format!("row {number}: {error}");
            let Some(line) = self.next_record(&mut text).map_err(in_row)? else { break };
            let is_last = text.fill_buf().map_err(in_row)?.is_empty();
            let starts = self.starts_in(&line);
            let part = |positions: Range<usize>| {
                let [start, end] = [positions.start, positions.end]
                    .map(|position| starts.get(position).copied().unwrap_or(line.len()));
                String::from_utf8_lossy(line.as_bytes().get(start..end).unwrap_or_default())
            };
            let cells = self.positions.iter().map(|each| Cell::Text(part(each.clone()).into()));
            let Some(mut row) = self.header.row(number, cells.collect(), meter.end_row())? else {
                continue;
            };
            let rest = part(end..usize::MAX);
            // Some programs leave out the spaces at the end, but then not only in the last row.
            if starts.len() < end && is_last && full_rows > 0 && short_rows == 0 {
                let length = starts.len();
                row.fault =
                    Some(format!("ends at position {length} of {end}; is the file cut short?"));
            } else if !trimmed(&rest).is_empty() {
                let rest = quoted(trimmed(&rest));
                row.fault = Some(format!("has {rest} past position {end}, where the layout ends"));
            }
            *if starts.len() < end { &mut short_rows } else { &mut full_rows } += 1;
            row.line = Some(line);
            if visit(row).is_break() {
                break;
            }
        }
        Ok(())
    }

    /// The offset in `line` of each position.
    fn starts_in(&self, line: &str) -> Vec<usize> {
        match self.counts_bytes {
            true => (0..line.len()).collect(),
            false => line.char_indices().map(|(offset, _)| offset).collect(),
        }
    }

    fn next_record(&self, text: &mut impl BufRead) -> io::Result<Option<String>> {
        let mut bytes = Vec::new();
        match self.record_length {
            None => _ = text.read_until(b'\n', &mut bytes)?,
            Some(length) => self.read_positions(text, length, &mut bytes)?,
        }
        let line = String::from_utf8_lossy(bytes.strip_suffix(b"\n").unwrap_or(&bytes));
        Ok((!bytes.is_empty()).then(|| line.into()))
    }

    /// A line end that follows the record goes with it.
    fn read_positions(
        &self,
        text: &mut impl BufRead,
        count: u32,
        bytes: &mut Vec<u8>,
    ) -> io::Result<()> {
        let mut left = count;
        while let Some(&byte) = text.fill_buf()?.first() {
            let is_position = self.counts_bytes || byte & 0xC0 != 0x80;
            if is_position && left == 0 && byte != b'\n' {
                break;
            }
            bytes.push(byte);
            text.consume(1);
            if byte == b'\n' {
                break;
            }
            left -= u32::from(is_position);
        }
        Ok(())
    }
}
