//! CSV and TSV.

use std::io::Read;

use csv::{ReaderBuilder, StringRecord, Terminator};

use super::text::TextFile;
use super::{Cell, Columns, Header, MIN_SURE_SCORE, Visit, foreign};

pub struct Table {
    file: TextFile,
    delimiter: u8,
    pub header: Header,
}

impl Table {
    /// The delimiter is the one that yields the best header.
    pub fn find(file: TextFile, head: &str, columns: &Columns) -> Result<Self, String> {
        let with = |delimiter| {
            let rows = Records::new(head.as_bytes(), delimiter).map_while(Result::ok);
            Some((delimiter, Header::among(rows, columns)?))
        };
        let best = DELIMITERS
            .into_iter()
            .filter_map(with)
            .min_by_key(|(_, header)| std::cmp::Reverse((header.rank(), header.names.len())));
        let (delimiter, header) =
            best.ok_or("has no header row, or a quotation mark in it is not closed")?;
        if head.lines().nth(header.number as usize).is_some_and(foreign::is_rule) {
            return Err(foreign::DRAWN_TABLE.into());
        }
        if let Some(what) = foreign::by_text(head).filter(|_| header.score < MIN_SURE_SCORE) {
            return Err(what.into());
        }
        Ok(Self { file, delimiter, header })
    }

    pub fn each_row(&self, visit: Visit) -> Result<(), String> {
        let (text, meter) = self.file.read()?;
        let (mut records, mut short_rows) = (Records::new(text, self.delimiter).peekable(), 0);
        let width =
            self.header.names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
        while let Some((number, cells)) = records.next().transpose()? {
            let length = cells.len();
            let Some(mut row) = self.header.row(number, cells, meter.end_row()) else { continue };
            // Some programs leave out empty cells at the end, but then not only in the last row.
            if length < width
                && short_rows == 0
                && records.peek().is_none()
                && number > self.header.number + 1
            {
                row.fault =
                    Some(format!("has only {length} of {width} cells; is the file cut short?"));
            }
            short_rows += usize::from(length < width);
            if visit(row).is_break() {
                break;
            }
        }
        Ok(())
    }
}

/// The parser takes an open quotation mark to run to the end, so a last record of our own shows one.
struct Records<R> {
    reader: csv::Reader<std::io::Chain<R, &'static [u8]>>,
    record: StringRecord,
    delimiter: char,
    lines_within_cells: u64,
    number: u32,
}

impl<R: Read> Records<R> {
    fn new(text: R, delimiter: u8) -> Self {
        let mut builder = ReaderBuilder::new();
        builder
            .delimiter(delimiter)
            .terminator(Terminator::Any(b'\n'))
            .has_headers(false)
            .flexible(true)
            .buffer_capacity(1 << 16);
        let reader = builder.from_reader(text.chain(END.as_bytes()));
        Self {
            reader,
            record: StringRecord::new(),
            delimiter: delimiter.into(),
            lines_within_cells: 0,
            number: 0,
        }
    }

    /// After padding the parser does not see a quotation mark, and splits what it encloses.
    fn cells(&self) -> Vec<Cell> {
        let (mut fields, mut cells) = (self.record.iter(), Vec::with_capacity(self.record.len()));
        while let Some(field) = fields.next() {
            let mut text = field.to_owned();
            if field.starts_with(char::is_whitespace) && field.trim_start().starts_with('"') {
                while let Some(more) =
                    (text.matches('"').count() % 2 == 1).then(|| fields.next()).flatten()
                {
                    text = format!("{text}{}{more}", self.delimiter);
                }
                if let Some(inner) =
                    text.trim().strip_prefix('"').and_then(|rest| rest.strip_suffix('"'))
                {
                    text = inner.replace("\"\"", "\"");
                }
            }
            cells.push(Cell::Text(text));
        }
        cells
    }
}

impl<R: Read> Iterator for Records<R> {
    type Item = Result<(u32, Vec<Cell>), String>;

    fn next(&mut self) -> Option<Self::Item> {
        match self.reader.read_record(&mut self.record) {
            Ok(true) if self.record.as_slice() != END.trim() => {}
            Ok(_) => return None,
            Err(error) => return Some(Err(format!("after row {}: {error}", self.number))),
        }
        let content = self.record.as_slice();
        if content.contains('\n') {
            self.lines_within_cells += content.matches('\n').count() as u64;
        }
        let is_open = content.ends_with(END);
        self.number = u32::try_from(
            self.reader.position().line() + u64::from(is_open) - 1 - self.lines_within_cells,
        )
        .unwrap_or(u32::MAX);
        Some(if is_open {
            Err(format!("row {}: a quotation mark is not closed", self.number))
        } else {
            Ok((self.number, self.cells()))
        })
    }
}

const DELIMITERS: [u8; 4] = *b",;\t|";
const END: &str = "\n\0the end of the file\0\n";
