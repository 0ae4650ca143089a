//! The row of a table that names its columns, and the rows that it gives names to.

use std::ops::Range;
use std::rc::Rc;

use mdoc_core::encoding::quoted;

use crate::cell::{Cell, Row, trimmed};
use crate::columns::Columns;
use crate::layout::Layout;

pub struct Header {
    pub number: u32,
    pub names: Vec<Rc<str>>,
    /// How many of them are known.
    pub score: usize,
    /// Whether the table goes on below the rows among which it was chosen.
    pub has_unsearched_rows: bool,
}

impl Header {
    /// For a file that has none of its own.
    pub fn of_layout(layout: &Layout) -> Self {
        let names = layout.names();
        Self { number: layout.skip_lines, score: names.len(), names, has_unsearched_rows: false }
    }

    /// Of the first rows, the one with the most known names: those above it are a title.
    pub fn find_in(
        rows: impl IntoIterator<Item = (u32, Vec<Cell>)>,
        columns: &Columns,
    ) -> Option<Self> {
        let as_header = |(number, cells): (u32, Vec<Cell>)| {
            let names: Vec<Rc<str>> =
                cells.iter().map(|cell| trimmed(&cell.shown()).into()).collect();
            Self {
                number,
                score: names.iter().filter(|name| columns.find(name).is_some()).count(),
                names,
                has_unsearched_rows: false,
            }
        };
        let mut filled = rows.into_iter().filter(|(_, cells)| !cells.iter().all(Cell::is_blank));
        let first = filled.by_ref().take(MAX_TITLE_ROWS).map(as_header);
        let best = first.min_by_key(|header| std::cmp::Reverse(header.rank()))?;
        Some(Self { has_unsearched_rows: filled.next().is_some(), ..best })
    }

    pub fn rank(&self) -> (usize, bool) {
        (self.score, self.names.iter().filter(|name| !name.is_empty()).count() > 1)
    }

    /// Whether one cell that is merged over these columns would stand for several elements.
    pub fn has_several_names_in(&self, columns: Range<usize>) -> bool {
        let names = self.names.iter().take(columns.end).skip(columns.start);
        names.filter(|name| !name.is_empty()).count() > 1
    }

    /// `None` for the title, an empty row, and the header or a repetition of it. Fails at a header
    /// with other columns, since the rows below it would be misread.
    pub fn row(
        &self,
        number: u32,
        mut cells: Vec<Cell>,
        progress: f64,
    ) -> Result<Option<Row>, String> {
        if number <= self.number || cells.iter().all(Cell::is_blank) || self.is_repeated_in(&cells)
        {
            return Ok(None);
        }
        if self.is_rearranged_in(&cells) {
            return Err(format!(
                "row {number} is a second header, whose columns are not those of row {}; load each table from a file of its own",
                self.number
            ));
        }
        cells.resize(cells.len().max(self.names.len()), Cell::Text(String::new()));
        let mut row =
            Row { number, progress, cells: Vec::with_capacity(cells.len()), ..Row::default() };
        for (position, cell) in cells.into_iter().enumerate() {
            let name = self.names.get(position).cloned().unwrap_or_default();
            if name.is_empty() && !cell.is_blank() && row.fault.is_none() {
                let value = quoted(&cell.shown());
                let column = position + 1;
                row.fault = Some(format!("has {value} in column {column}, which has no name"));
            }
            row.cells.push((name, cell));
        }
        Ok(Some(row))
    }

    fn is_repeated_in(&self, cells: &[Cell]) -> bool {
        cells.len() >= self.names.len()
            && self.names.iter().zip(cells).all(|(name, cell)| holds(cell, name))
    }

    fn is_rearranged_in(&self, cells: &[Cell]) -> bool {
        let filled = || cells.iter().filter(|cell| !cell.is_blank());
        let is_name = |cell: &&Cell| self.names.iter().any(|name| holds(cell, name));
        // Comparing every cell with every name is kept for the few rows that start like a header.
        filled().take(2).any(|cell| is_name(&cell)) && {
            let names = filled().filter(is_name).count();
            names >= MIN_SURE_SCORE && names * 2 > filled().count()
        }
    }
}

fn holds(cell: &Cell, name: &str) -> bool {
    matches!(cell, Cell::Text(text) if trimmed(text).eq_ignore_ascii_case(name))
}

/// A title may hold one known name by chance.
pub const MIN_SURE_SCORE: usize = 2;
pub const MAX_TITLE_ROWS: usize = 50;
