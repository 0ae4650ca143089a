//! From a row to a holder's record, or to everything that is wrong with it.

use std::collections::HashMap;
use std::fmt;
use std::path::PathBuf;
use std::rc::Rc;

use jiff::tz::TimeZone;
use mdoc_core::encoding::{printable, quoted};
use mdoc_core::{Problem, Record, Shape};
use serde::Serialize;
use serde_json::{Map, Value as Json, json};

use super::cells::{self, CellReader};
use super::columns::Target;
use super::dates::Dates;
use super::{Cell, Columns, Mapping, Row, Verdict};

pub struct RowReader<'a> {
    columns: &'a Columns<'a>,
    targets: HashMap<Rc<str>, Target<'a>>,
    pub(super) cells: CellReader,
}

#[derive(Default)]
pub struct ReadRow {
    pub holder: Option<String>,
    pub status: Option<String>,
    pub record: Record,
    pub faults: Vec<Fault>,
}

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Fault {
    pub row: u32,
    /// Empty if the fault is with the row as a whole.
    pub column: String,
    /// Its first 100 characters.
    pub value: String,
    pub rule: String,
}

impl<'a> RowReader<'a> {
    pub fn new(
        columns: &'a Columns<'a>,
        mapping: &Mapping,
        folder: Option<PathBuf>,
        zone: TimeZone,
    ) -> Self {
        let dates = Dates::new(mapping.date_order, mapping.two_digit_years);
        Self { columns, targets: HashMap::new(), cells: CellReader { dates, folder, zone } }
    }

    /// Fails for a name that matches no element, which no row with that name could get past.
    pub fn read(
        &mut self,
        row: &Row,
        validate: impl Fn(&Json) -> Result<Record, Vec<Problem>>,
    ) -> Result<ReadRow, String> {
        self.learn_names(row)?;
        self.cells.dates.row = row.number;
        let mut read = ReadRow::default();
        let mut fail = |column: &str, cell: Option<&Cell>, rule: String| {
            read.faults.push(Fault::new(
                row.number,
                column,
                &cell.map(Cell::shown).unwrap_or_default(),
                rule,
            ))
        };
        if let Some(fault) = &row.fault {
            fail("", None, fault.clone());
            return Ok(read);
        }
        let mut given: Vec<(&str, &Target, &Cell)> = row
            .cells
            .iter()
            .filter_map(|(name, cell)| Some((&**name, self.targets.get(name)?, cell)))
            .collect();
        for (target, constant) in &self.columns.constants {
            given.retain(|(_, other, cell)| !(other.is(target) && cell.is_blank()));
            given.extend(given.iter().all(|(_, other, _)| !other.is(target)).then_some((
                target.name(),
                target,
                constant,
            )));
        }

        let (mut namespaces, mut failed, mut empty) = (Map::new(), Vec::new(), Vec::new());
        for (position, &(column, target, cell)) in given.iter().enumerate() {
            let is_repeated = row.raw.is_some()
                && given.iter().take(position).any(|(_, earlier, _)| earlier.is(target));
            let word = || cells::text(cell).map(|text| Some(text).filter(|text| !text.is_empty()));
            let outcome = match target {
                _ if is_repeated => Err(format!("is the second value for {}", target.name())),
                Target::Ignored => Ok(()),
                Target::Holder => word().map(|word| read.holder = word),
                Target::Status => word().map(|word| read.status = word),
                Target::DocType
                    if cell.is_blank() || cell.shown().trim() == self.columns.schema.id() =>
                {
                    Ok(())
                }
                Target::DocType => {
                    Err(format!("is not {}; give --doctype", self.columns.schema.id()))
                }
                Target::Element { namespace, id, definition } => {
                    self.cells.value(cell, definition.value_type()).map(|value| match value {
                        Some(value) => insert(&mut namespaces, namespace, id, value),
                        None => empty.extend(
                            (definition.is_required() && definition.value_type().takes_empty())
                                .then_some((*namespace, *definition)),
                        ),
                    })
                }
            };
            if let Err(rule) = outcome {
                fail(column, Some(cell), rule);
                failed.push((target.namespace(), target.name()));
            }
        }
        // An empty cell is the value of a mandatory element that may be empty, in a namespace in use.
        for (namespace, element) in empty {
            if namespaces.contains_key(namespace)
                || self.columns.schema.namespaces().any(|each| each == (namespace, false))
            {
                let nothing = if matches!(element.value_type().shape(), Shape::Array(_)) {
                    json!([])
                } else {
                    json!("")
                };
                insert(&mut namespaces, namespace, element.id(), nothing);
            }
        }
        if read.holder.is_none() && !failed.contains(&("", "holder")) {
            fail("holder", None, "is missing".into());
        }
        match validate(&namespaces.into()) {
            Ok(record) => read.record = record,
            Err(problems) => {
                for problem in problems {
                    let element = (problem.namespace.as_str(), problem.element.as_str());
                    match given.iter().find(|(_, target, _)| {
                        !element.1.is_empty() && (target.namespace(), target.name()) == element
                    }) {
                        _ if failed.contains(&element) => {}
                        Some((column, _, cell)) => fail(column, Some(cell), problem.message),
                        None => fail("", None, problem.to_string()),
                    }
                }
            }
        }
        Ok(read)
    }

    pub fn verdict(&mut self, is_at_end: bool) -> Verdict {
        self.cells.dates.verdict(is_at_end)
    }

    /// The date that this cell holds, if it is in a column of dates.
    pub(super) fn date_in(&mut self, column: &str, cell: &Cell) -> Option<String> {
        let Target::Element { definition, .. } = self.targets.get(column)? else { return None };
        let kind = definition.value_type().short_for().unwrap_or(definition).value_type();
        let is_date = matches!(kind.shape(), Shape::Date | Shape::Time | Shape::DateOrTime);
        is_date.then(|| self.cells.value(cell, kind).ok()??.as_str().map(Into::into)).flatten()
    }

    fn learn_names(&mut self, row: &Row) -> Result<(), String> {
        let mut unmatched = Vec::new();
        for (name, _) in &row.cells {
            if !self.targets.contains_key(name) && (!name.is_empty() || row.raw.is_some()) {
                match self.columns.find(name) {
                    Some(target) => drop(self.targets.insert(Rc::clone(name), target)),
                    None => unmatched.push(self.columns.unmatched(name)),
                }
            }
        }
        if unmatched.is_empty() {
            Ok(())
        } else {
            Err(format!("row {} does not fit:\n  {}", row.number, unmatched.join("\n  ")))
        }
    }
}

fn insert(namespaces: &mut Map<String, Json>, namespace: &str, id: &str, value: Json) {
    if let Json::Object(elements) = namespaces.entry(namespace).or_insert_with(|| json!({})) {
        elements.insert(id.into(), value);
    }
}

impl Fault {
    pub fn new(row: u32, column: &str, value: &str, rule: String) -> Self {
        Self { row, column: column.into(), value: value.chars().take(101).collect(), rule }
    }

    pub fn without_row(&self) -> String {
        match (self.column.as_str(), self.value.as_str()) {
            ("", _) => self.rule.clone(),
            (column, "") => format!("column {}: {}", printable(column), self.rule),
            (column, value) => {
                format!("column {}, value {}: {}", printable(column), quoted(value), self.rule)
            }
        }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(
            f,
            "row {}{} {}",
            self.row,
            if self.column.is_empty() { ":" } else { "," },
            self.without_row()
        )
    }
}
