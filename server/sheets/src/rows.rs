//! From a row to a holder's record, or to everything that is wrong with it.

use std::collections::HashMap;
use std::rc::Rc;

use jiff::tz::TimeZone;
use mdoc_core::encoding::printable;
use mdoc_core::{DocumentType, Element, Problem, Shape, is_mark_for_no_value};
use serde_json::{Map, Value as Json, json};

use crate::cell::{Cell, JSON_PREFIX, Row, trimmed};
use crate::codes::CodeTable;
use crate::columns::{Columns, Target, column_name, is_mandatory};
use crate::dates::{Dates, Verdict};
use crate::fault::{Fault, Unreadable};
use crate::identifiers;
use crate::images::PictureSource;
use crate::mapping::Mapping;
use crate::medium::Medium;
use crate::nulls::Nulls;
use crate::parts;
use crate::values::CellReader;

pub struct RowReader<'a> {
    pub columns: &'a Columns<'a>,
    targets: HashMap<Rc<str>, Target<'a>>,
    cells: CellReader,
    /// One for a column at most: about its name in JSON, which has no header, or about its cells.
    doubts: Vec<Fault>,
}

/// A row's values, in the form that the admin API takes.
pub struct ReadRow<'r> {
    pub holder: Option<String>,
    pub status: StatusCells,
    /// `None` if the row's very form is wrong.
    pub namespaces: Option<Json>,
    /// With the cells that could not be read.
    pub faults: Vec<Fault>,
    number: u32,
    schema: &'r DocumentType,
    given: Vec<GivenValue<'r>>,
}

#[derive(Default)]
pub struct StatusCells {
    pub word: Option<String>,
    pub reason: Option<String>,
    /// A date or a time, in its JSON form.
    pub until: Option<String>,
}

impl ReadRow<'_> {
    /// Finds the cell that a problem with the record is about. `None` if that cell could not be
    /// read, which has been said.
    pub fn locate(&self, problem: &Problem) -> Option<Fault> {
        let Problem { namespace, element, message, .. } = problem;
        let is_its_cell = |given: &&GivenValue| {
            !element.is_empty()
                && given.target.namespace() == namespace
                && given.target.name() == element
        };
        match self.given.iter().find(is_its_cell) {
            Some(given) if given.is_bad => None,
            Some(given) => Some(given.fault(self.number, message.clone())),
            None if element.is_empty() => {
                Some(Fault::new(self.number, "", "", problem.to_string()))
            }
            None => {
                let name = column_name(self.schema, namespace, element);
                Some(Fault::new(self.number, "", "", format!("{} {message}", printable(&name))))
            }
        }
    }
}

/// A cell of a row, or a constant that stands in for one.
struct GivenValue<'r> {
    column: Rc<str>,
    target: &'r Target<'r>,
    cell: &'r Cell,
    /// What the file has in its place, if `--null` has made it empty.
    null_mark: Option<&'r Cell>,
    is_bad: bool,
    medium: Medium,
}

impl GivenValue<'_> {
    fn doubt(&self) -> Option<&'static str> {
        let text = trimmed(self.cell.as_text()?);
        match self.target {
            Target::Holder if is_mark_for_no_value(text) => {
                Some("may be a program's mark for no value")
            }
            Target::Holder => identifiers::doubt(text),
            Target::Element { definition, .. } => match definition.value_type().shape() {
                Shape::Text => identifiers::doubt(text),
                _ => None,
            },
            _ => None,
        }
    }

    fn fault(&self, row: u32, rule: String) -> Fault {
        let Some(mark) = self.null_mark.map(Cell::shown) else {
            return Fault::new(row, &self.column, &self.cell.shown(), rule);
        };
        let rule = format!(
            "{rule}, as {} has it; for the text itself, write {JSON_PREFIX}{}",
            self.medium.advise("--null", "“Words for no value”"),
            json!(mark)
        );
        Fault::new(row, &self.column, &mark, rule)
    }
}

impl<'a> RowReader<'a> {
    pub fn new(
        columns: &'a Columns<'a>,
        mapping: &Mapping,
        pictures: PictureSource,
        zone: TimeZone,
    ) -> Self {
        let mut dates = Dates::new(mapping.date_order, mapping.two_digit_years);
        dates.medium = mapping.medium;
        let cells = CellReader {
            dates,
            nulls: Nulls::new(mapping),
            pictures,
            zone,
            medium: mapping.medium,
        };
        Self { columns, targets: HashMap::new(), cells, doubts: Vec::new() }
    }

    /// Fails for a name that matches no element, which no row with that name could get past.
    pub fn read<'r>(&'r mut self, row: &'r Row) -> Result<ReadRow<'r>, String> {
        self.learn_names(row)?;
        let schema = self.columns.schema;
        let mut read = ReadRow {
            holder: None,
            status: StatusCells::default(),
            namespaces: None,
            faults: Vec::new(),
            number: row.number,
            schema,
            given: Vec::new(),
        };
        if let Some(fault) = &row.fault {
            read.faults.push(Fault::new(row.number, "", "", fault.clone()));
            return Ok(read);
        }
        let all = given_in(row, &self.targets, self.columns, &self.cells.nulls);
        let mut values = Values::default();
        self.cells.dates.row = row.number;
        for mut given in all {
            let is_repeated = row.raw.is_some()
                && read.given.iter().any(|earlier| earlier.target.is(given.target));
            self.cells.dates.column = Rc::clone(&given.column);
            let outcome = match is_repeated {
                true => Err(format!("is the second value for {}", given.target.name()).into()),
                false => read_cell(&mut self.cells, self.columns, &given, &mut read, &mut values),
            };
            if let Err(Unreadable { rule, needs_flag }) = outcome {
                read.faults.push(Fault { needs_flag, ..given.fault(row.number, rule) });
                given.is_bad = true;
            } else if let Some(rule) = given.doubt()
                && self.doubts.iter().all(|earlier| *earlier.column != *given.column)
            {
                self.doubts
                    .push(given.fault(row.number, format!("{rule}; check the whole column")));
            }
            read.given.push(given);
        }
        let is_bad_holder =
            |given: &GivenValue| given.is_bad && matches!(given.target, Target::Holder);
        if read.holder.is_none() && !read.given.iter().any(is_bad_holder) {
            read.faults.push(Fault::new(row.number, "holder", "", "is missing".into()));
        }
        if let Err(rule) = values.put_parts_together() {
            read.faults.push(Fault::new(row.number, "", "", rule));
        }
        read.namespaces = Some(values.into_namespaces(schema));
        Ok(read)
    }

    /// What was assumed in reading the rows so far.
    pub fn warnings(&self) -> impl Iterator<Item = Fault> {
        self.doubts.iter().cloned().chain(self.cells.dates.warnings())
    }

    pub fn verdict(&mut self, is_at_end: bool) -> Verdict {
        self.cells.dates.verdict(is_at_end)
    }

    /// The date that this cell holds, if it is in a column of dates.
    pub(super) fn date_in(&mut self, column: &str, cell: &Cell) -> Option<String> {
        self.cells.dates.column = column.into();
        let definition = match self.targets.get(column)? {
            Target::Element { definition, .. } => definition,
            Target::StatusUntil => return self.cells.date_or_time(cell).ok()?,
            _ => return None,
        };
        let kind = definition.value_type().short_for().unwrap_or(definition).value_type();
        let is_date = matches!(kind.shape(), Shape::Date | Shape::Time | Shape::DateOrTime);
        is_date.then(|| self.cells.value(cell, kind).ok()??.as_str().map(Into::into)).flatten()
    }

    fn learn_names(&mut self, row: &Row) -> Result<(), String> {
        let mut unmatched = Vec::new();
        let known = self.targets.len();
        for (name, _) in &row.cells {
            if !self.targets.contains_key(name) && (!name.is_empty() || row.raw.is_some()) {
                match self.columns.find(name) {
                    Some(target) => drop(self.targets.insert(Rc::clone(name), target)),
                    None => unmatched.push(self.columns.unmatched(name)),
                }
            }
        }
        if row.raw.is_some() && self.targets.len() > known {
            let names: Vec<Rc<str>> = row.cells.iter().map(|(name, _)| Rc::clone(name)).collect();
            let mut doubts = self.columns.doubts(row.number, &names);
            doubts.retain(|doubt| self.doubts.iter().all(|old| old.column != doubt.column));
            self.doubts.extend(doubts);
        }
        if unmatched.is_empty() {
            Ok(())
        } else {
            Err(format!("row {} does not fit:\n  {}", row.number, unmatched.join("\n  ")))
        }
    }
}

fn read_cell<'r>(
    cells: &mut CellReader,
    columns: &Columns,
    given: &GivenValue<'r>,
    read: &mut ReadRow,
    values: &mut Values<'r>,
) -> Result<(), Unreadable> {
    let translated = columns.translate(given.target, given.cell)?;
    let cell = translated.as_ref().unwrap_or(given.cell);
    if let Some(target @ Target::Part { namespace, of, part }) = &given.target.as_part()
        && let Some(text) = cell.as_plain_text()
    {
        cells.nulls.check(cell)?;
        let none = CodeTable::default();
        let items = parts::read_part(part, &text, columns.codes_for(target).unwrap_or(&none))?;
        values.add_part(namespace, of, part, items);
        return Ok(());
    }
    let doc_type = columns.schema.id();
    match given.target {
        Target::Ignored => {}
        Target::Holder => read.holder = cells.word(cell)?,
        Target::Status => read.status.word = cells.word(cell)?,
        Target::StatusReason => read.status.reason = cells.word(cell)?,
        Target::StatusUntil => read.status.until = cells.date_or_time(cell)?,
        Target::DocType if cell.is_blank() || cell.shown().trim() == doc_type => {}
        Target::DocType => {
            let advice = columns.medium.advise("give --doctype", "choose it under “Document type”");
            return Err(format!("is not {doc_type}; {advice}").into());
        }
        Target::Part { .. } => return Err("must be codes, such as A;B".into()),
        Target::Element { namespace, id, definition } => {
            values.add(namespace, id, definition, cells.value(cell, definition.value_type())?)
        }
    }
    Ok(())
}

/// The row's cells, with the constants in place of those that are absent or have no value.
fn given_in<'r>(
    row: &'r Row,
    targets: &'r HashMap<Rc<str>, Target<'r>>,
    columns: &'r Columns,
    nulls: &Nulls,
) -> Vec<GivenValue<'r>> {
    const EMPTY: &Cell = &Cell::Text(String::new());
    let of_cell = |(name, cell): &'r (Rc<str>, Cell)| {
        let null_mark = Some(cell).filter(|cell| nulls.is_no_value(cell));
        let cell = if null_mark.is_some() { EMPTY } else { cell };
        let column = Rc::clone(name);
        let target = targets.get(name)?;
        Some(GivenValue { column, target, cell, null_mark, is_bad: false, medium: columns.medium })
    };
    let mut all: Vec<GivenValue> = row.cells.iter().filter_map(of_cell).collect();
    for (target, cell) in &columns.constants {
        all.retain(|given| !(given.target.is(target) && given.cell.is_blank()));
        if !all.iter().any(|given| given.target.is(target)) {
            all.push(GivenValue {
                column: target.name().into(),
                target,
                cell,
                null_mark: None,
                is_bad: false,
                medium: columns.medium,
            });
        }
    }
    all
}

/// The values of one row, as they are gathered.
#[derive(Default)]
struct Values<'r> {
    namespaces: Map<String, Json>,
    /// The mandatory elements that may be empty, and whose cells are.
    empty: Vec<(&'r str, &'r Element)>,
    in_parts: Vec<InParts<'r>>,
}

/// An element that is given as several columns.
struct InParts<'r> {
    namespace: &'r str,
    element: &'r Element,
    parts: Vec<(&'r Element, Vec<Json>)>,
}

impl<'r> Values<'r> {
    fn add(&mut self, namespace: &'r str, id: &str, definition: &'r Element, value: Option<Json>) {
        match value {
            Some(value) => self.insert(namespace, id, value),
            None if definition.is_required() && definition.value_type().takes_empty() => {
                self.empty.push((namespace, definition));
            }
            None => {}
        }
    }

    fn add_part(
        &mut self,
        namespace: &'r str,
        element: &'r Element,
        part: &'r Element,
        items: Vec<Json>,
    ) {
        match self.in_parts.iter_mut().find(|each| std::ptr::eq(each.element, element)) {
            Some(begun) => begun.parts.push((part, items)),
            None => self.in_parts.push(InParts { namespace, element, parts: vec![(part, items)] }),
        }
    }

    fn put_parts_together(&mut self) -> Result<(), String> {
        for InParts { namespace, element, parts } in std::mem::take(&mut self.in_parts) {
            let value = parts::assemble(element, parts);
            let is_given_whole =
                self.namespaces.get(namespace).is_some_and(|all| all.get(element.id()).is_some());
            match (is_given_whole, &value) {
                (true, Some(_)) => {
                    return Err(format!("gives {} both as JSON and as codes", element.id()));
                }
                (true, None) => {}
                (false, _) => self.add(namespace, element.id(), element, value),
            }
        }
        Ok(())
    }

    /// An empty cell is the value of a mandatory element that may be empty, in a namespace in use.
    fn into_namespaces(mut self, schema: &DocumentType) -> Json {
        for (namespace, element) in std::mem::take(&mut self.empty) {
            if is_mandatory(schema, namespace) || self.namespaces.contains_key(namespace) {
                let is_array = matches!(element.value_type().shape(), Shape::Array(_));
                self.insert(namespace, element.id(), if is_array { json!([]) } else { json!("") });
            }
        }
        self.namespaces.into()
    }

    fn insert(&mut self, namespace: &str, id: &str, value: Json) {
        let elements = self.namespaces.entry(namespace).or_insert_with(|| json!({}));
        if let Json::Object(elements) = elements {
            elements.insert(id.into(), value);
        }
    }
}
