//! CSV and TSV.

use std::io::Read;
use std::rc::Rc;

use csv::{ReaderBuilder, StringRecord, Terminator};

use crate::cell::{Cell, JSON_PREFIX, MAX_ROW_BYTES, Row, RowVisitor};
use crate::columns::Columns;
use crate::foreign;
use crate::header::{Header, MIN_SURE_SCORE};
use crate::text::TextFile;

pub struct Table {
    file: TextFile,
    dialect: Dialect,
    pub header: Header,
}

impl Table {
    /// The delimiter is the one that yields the best header.
    pub fn find(file: TextFile, head: &str, columns: &Columns) -> Result<Self, String> {
        let with = |dialect| {
            let rows = Records::new(head.as_bytes(), dialect).map_while(Result::ok);
            Some((dialect, Header::find_in(rows, columns)?))
        };
        let is_in_apostrophes = |name: &Rc<str>| name.starts_with('\'') && name.ends_with('\'');
        let best = (DELIMITERS.into_iter())
            .filter_map(|delimiter| with(Dialect { delimiter, quote: b'"' }))
            .min_by_key(|(_, header)| std::cmp::Reverse((header.rank(), header.names.len())))
            .and_then(|(dialect, header)| match header.names.iter().all(is_in_apostrophes) {
                true => with(Dialect { quote: b'\'', ..dialect }),
                false => Some((dialect, header)),
            });
        let (dialect, header) =
            best.ok_or("has no header row, or a quotation mark in it is not closed")?;
        if head.lines().nth(header.number as usize).is_some_and(foreign::is_rule) {
            return Err(foreign::DRAWN_TABLE.into());
        }
        if let Some(what) = foreign::by_text(head).filter(|_| header.score < MIN_SURE_SCORE) {
            return Err(what.into());
        }
        Ok(Self { file, dialect, header })
    }

    /// For a file whose columns the mapping names.
    pub fn without_header(
        file: TextFile,
        head: &str,
        delimiter: Option<u8>,
        header: Header,
    ) -> Self {
        let dialect = |delimiter| Dialect { delimiter, quote: b'"' };
        let rows_that_fit = |delimiter: &u8| {
            let rows = Records::new(head.as_bytes(), dialect(*delimiter)).map_while(Result::ok);
            std::cmp::Reverse(rows.filter(|(_, cells)| cells.len() == header.names.len()).count())
        };
        let delimiter = delimiter.or_else(|| DELIMITERS.into_iter().min_by_key(rows_that_fit));
        Self { file, dialect: dialect(delimiter.unwrap_or(b',')), header }
    }

    /// Without any quotation marks that it had.
    pub fn line_of(&self, row: &Row) -> String {
        let cells: Vec<String> = row.cells.iter().map(|(_, cell)| cell.shown()).collect();
        cells.join(&char::from(self.dialect.delimiter).to_string())
    }

    pub fn each_row(&self, visit: RowVisitor) -> Result<(), String> {
        let (text, meter) = self.file.read()?;
        let mut records = Records::new(text, self.dialect).peekable();
        let mut short_rows = 0;
        let width =
            self.header.names.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
        while let Some((number, cells)) = records.next().transpose()? {
            let length = cells.len();
            let is_last = records.peek().is_none();
            if is_last && matches!(cells.as_slice(), [Cell::Text(line)] if is_footer(line)) {
                break;
            }
            let has_escapes = cells.iter().any(has_escape);
            let Some(mut row) = self.header.row(number, cells, meter.end_row())? else { continue };
            row.fault.iter_mut().for_each(|fault| *fault += "; is a quotation mark missing?");
            row.doubts.extend(has_escapes.then_some(ESCAPES));
            // Some programs leave out empty cells at the end, but then not only in the last row.
            if length < width && short_rows == 0 && is_last && number > self.header.number + 1 {
                row.fault =
                    Some(format!("has only {length} of {width} cells; is the file cut short?"));
            } else if length < width {
                row.doubts.push(SHORT_ROW);
            }
            short_rows += usize::from(length < width);
            if visit(row).is_break() {
                break;
            }
        }
        Ok(())
    }
}

/// What `psql` prints below a table, and what ends a `COPY`.
fn is_footer(line: &str) -> bool {
    let count = line.strip_prefix('(').and_then(|rest| rest.split_once(' '));
    line == "\\."
        || matches!(count, Some((number, "row)" | "rows)")) if number.parse::<u64>().is_ok())
}

fn has_escape(cell: &Cell) -> bool {
    let Cell::Text(text) = cell else { return false };
    let is_json = text.starts_with(['[', '{']) || text.starts_with(JSON_PREFIX);
    !is_json
        && text.contains('\\')
        && ["\\\\", "\\n", "\\t", "\\r"].iter().any(|mark| text.contains(mark))
}

#[derive(Clone, Copy)]
struct Dialect {
    delimiter: u8,
    quote: u8,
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
    fn new(text: R, Dialect { delimiter, quote }: Dialect) -> Self {
        let mut builder = ReaderBuilder::new();
        builder
            .delimiter(delimiter)
            .quote(quote)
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
        let mut fields = self.record.iter();
        let mut cells = Vec::with_capacity(self.record.len());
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
        let start = self.reader.position().byte();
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
        } else if self.reader.position().byte() - start > MAX_ROW_BYTES + 1 {
            Err(format!("row {} is longer than {} MiB", self.number, MAX_ROW_BYTES >> 20))
        } else {
            Ok((self.number, self.cells()))
        })
    }
}

const DELIMITERS: [u8; 4] = *b",;\t|";
const END: &str = "\n\0the end of the file\0\n";
const SHORT_ROW: &str = "has fewer cells than the header, and those at its end are taken as empty; \
    if one in the middle is missing, the others are in the wrong columns";
const ESCAPES: &str = "has a backslash, which is kept as it is; if it is an escape of PostgreSQL's or \
    MySQL's text format, export the table as CSV";
