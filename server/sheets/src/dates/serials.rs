//! A spreadsheet's serial numbers, which look just like dates of six digits that lost a zero.

use std::collections::BTreeMap;

use jiff::civil::Date;

use crate::fault::Fault;

/// What the columns have shown so far.
#[derive(Default)]
pub(super) struct Serials {
    columns: BTreeMap<String, Column>,
    must_start_again: bool,
}

#[derive(Default)]
struct Column {
    has_six_digits: bool,
    count: usize,
    first: Option<(u32, String, Date)>,
}

impl Serials {
    pub fn is_doubtful_in(&self, column: &str) -> bool {
        self.columns.get(column).is_some_and(|known| known.has_six_digits)
    }

    pub fn note_six_digits(&mut self, column: &str) {
        let known = self.columns.entry(column.to_owned()).or_default();
        self.must_start_again |= !known.has_six_digits && known.count > 0;
        known.has_six_digits = true;
    }

    pub fn note_serial(&mut self, column: &str, row: u32, text: &str, date: Date) {
        let known = self.columns.entry(column.to_owned()).or_default();
        known.count += 1;
        known.first.get_or_insert_with(|| (row, text.to_owned(), date));
    }

    /// Whether numbers that were read as serials have turned out to be doubtful.
    pub fn must_start_again(&self) -> bool {
        self.must_start_again
    }

    /// Keeps only what has been learnt of the columns.
    pub fn start_again(&mut self) {
        self.must_start_again = false;
        for column in self.columns.values_mut() {
            *column = Column { has_six_digits: column.has_six_digits, ..Column::default() };
        }
    }

    /// One for each column in which any was read.
    pub fn warnings(&self) -> impl Iterator<Item = Fault> {
        self.columns.iter().filter_map(|(name, column)| {
            let (row, text, date) = column.first.as_ref()?;
            let others = match column.count - 1 {
                0 => String::new(),
                more => format!(", as are {more} more in this column"),
            };
            let rule = format!("is read as a spreadsheet's serial number, for {date}{others}");
            Some(Fault::new(*row, name, text, rule))
        })
    }
}
