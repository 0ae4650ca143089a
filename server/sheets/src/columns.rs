//! Which element a column holds.

use std::collections::HashMap;
use std::rc::Rc;

use mdoc_core::encoding::quoted;
use mdoc_core::{DocumentType, Element, Shape, nearest_name, synonym};

use crate::cell::{Cell, normalized_name, trimmed};
use crate::codes::CodeTable;
use crate::fault::Fault;
use crate::mapping::Mapping;
use crate::medium::Medium;
use crate::parts::{leading_part, parts_of};
use crate::units::Unit;

#[derive(Debug, Clone)]
pub enum Target<'a> {
    Holder,
    Status,
    StatusReason,
    StatusUntil,
    DocType,
    Ignored,
    Element {
        namespace: &'a str,
        id: String,
        definition: &'a Element,
    },
    /// One of the columns that an element is put together from.
    Part {
        namespace: &'a str,
        of: &'a Element,
        part: &'a Element,
    },
}

impl Target<'_> {
    /// What plain text in an element's own column is for, if the element has parts.
    pub fn as_part(&self) -> Option<Self> {
        match *self {
            Self::Element { namespace, definition, .. } => {
                Some(Self::Part { namespace, of: definition, part: leading_part(definition)? })
            }
            Self::Part { .. } => Some(self.clone()),
            _ => None,
        }
    }

    pub fn name(&self) -> &str {
        match self {
            Self::Holder => "holder",
            Self::Status => "status",
            Self::StatusReason => STATUS_REASON,
            Self::StatusUntil => STATUS_UNTIL,
            Self::DocType => "doctype",
            Self::Ignored => "",
            Self::Element { id, .. } => id,
            Self::Part { part, .. } => part.id(),
        }
    }

    pub fn namespace(&self) -> &str {
        match self {
            Self::Element { namespace, .. } | Self::Part { namespace, .. } => namespace,
            _ => "",
        }
    }

    /// With its namespace.
    fn full_name(&self) -> String {
        format!("{}:{}", self.namespace(), self.name())
    }

    pub fn is(&self, other: &Self) -> bool {
        !self.name().is_empty()
            && self.name() == other.name()
            && self.namespace() == other.namespace()
    }
}

pub struct Columns<'a> {
    pub schema: &'a DocumentType,
    mapped: HashMap<String, Target<'a>>,
    /// The columns of `--map`, as they were spelt.
    expected: Vec<String>,
    /// Each serves where its column is absent or empty.
    pub constants: Vec<(Target<'a>, Cell)>,
    codes: Vec<(Target<'a>, CodeTable)>,
    units: Vec<(Target<'a>, Unit)>,
    pub medium: Medium,
}

impl<'a> Columns<'a> {
    pub fn new(schema: &'a DocumentType, mapping: &Mapping) -> Result<Self, String> {
        let target = |flag: &str, name: &str| {
            by_name(schema, name).ok_or_else(|| {
                format!(
                    "{flag}: {} is not an element of {}{}",
                    quoted(name),
                    schema.id(),
                    hint(schema, name)
                )
            })
        };
        let mut mapped: HashMap<_, _> = mapping
            .ignore
            .iter()
            .map(|column| (normalized_name(column), Target::Ignored))
            .collect();
        for (column, element) in &mapping.map {
            mapped.insert(
                normalized_name(column),
                target(mapping.medium.advise("--map", "Columns"), element)?,
            );
        }
        let constant = |(element, value): (&String, &String)| {
            Ok((
                target(mapping.medium.advise("--set", "The same in every row"), element)?,
                Cell::Text(value.clone()),
            ))
        };
        let table = |(element, table): (&String, &CodeTable)| {
            let target = target("[codes]", element)?;
            Ok((target.as_part().unwrap_or(target), table.clone()))
        };
        let unit = |(element, unit): (&String, &Unit)| match target("[units]", element)? {
            target @ Target::Element { definition, .. }
                if matches!(definition.value_type().shape(), Shape::Uint) =>
            {
                Ok((target, *unit))
            }
            _ => Err(format!("[units]: {} is not a number", quoted(element))),
        };
        Ok(Self {
            schema,
            mapped,
            medium: mapping.medium,
            codes: mapping.codes.iter().map(table).collect::<Result<_, String>>()?,
            units: mapping.units.iter().map(unit).collect::<Result<_, String>>()?,
            expected: mapping.map.keys().cloned().collect(),
            constants: mapping.set.iter().map(constant).collect::<Result<_, String>>()?,
        })
    }

    pub fn find(&self, column: &str) -> Option<Target<'a>> {
        self.mapped.get(&normalized_name(column)).cloned().or_else(|| by_name(self.schema, column))
    }

    /// Whatever the mapping says.
    pub(crate) fn find_by_name(&self, column: &str) -> Option<Target<'a>> {
        by_name(self.schema, column)
    }

    pub(crate) fn codes_for(&self, target: &Target) -> Option<&CodeTable> {
        self.codes.iter().find(|(each, _)| each.is(target)).map(|(_, table)| table)
    }

    /// The cell that takes this one's place by the mapping's code tables and units, if any does.
    pub(crate) fn translate(&self, target: &Target, cell: &Cell) -> Result<Option<Cell>, String> {
        if let Some(table) = self.codes_for(target).filter(|_| target.as_part().is_none()) {
            let is_list = matches!(target, Target::Element { definition, .. }
                if matches!(definition.value_type().shape(), Shape::Array(_)));
            let list =
                || cell.as_plain_text().filter(|_| is_list).map(|it| table.translate_list(&it));
            if let Some(meaning) = table.get(&cell.shown()).map(Into::into).or_else(list) {
                return Ok(Some(Cell::Text(meaning)));
            }
        }
        let unit = self.units.iter().find(|(each, _)| each.is(target) && !cell.is_blank());
        let converted = unit.map(|(_, unit)| unit.convert(trimmed(&cell.shown()))).transpose()?;
        Ok(converted.map(|number| Cell::Text(number.to_string())))
    }

    pub fn unmatched(&self, column: &str) -> String {
        let name = quoted(column);
        let hint = hint(self.schema, column);
        let stop = if hint.is_empty() { "." } else { "" };
        let by_flag = format!("Give --map {name}=ELEMENT or --ignore {name}");
        let advice =
            self.medium.advise(&*by_flag, "Under “Columns”, say what it holds or leave it out");
        format!("the column {name} matches no element{hint}{stop} {advice}")
    }

    /// Finds everything that would be wrong with every row.
    pub fn check_header(&self, names: &[Rc<str>]) -> Result<(), Vec<String>> {
        let mut faults = Vec::new();
        let mut found = Vec::<(&str, Target)>::new();
        for name in names.iter().filter(|name| !name.is_empty()) {
            let Some(target) = self.find(name) else {
                faults.push(self.unmatched(name));
                continue;
            };
            if let Some((other, _)) = found.iter().find(|(_, earlier)| earlier.is(&target)) {
                faults.push(format!(
                    "the columns {} and {} both hold {}; rename one, or {}",
                    quoted(other),
                    quoted(name),
                    column_name(self.schema, target.namespace(), target.name()),
                    self.medium.advise("--ignore it", "leave it out under “Columns”")
                ));
            }
            found.push((name, target));
        }
        if !self.given_by(names).iter().any(|target| matches!(target, Target::Holder)) {
            let advice = self.medium.advise(
                "Call one holder, or give --map COLUMN=holder",
                "Under “Columns”, choose the one that has the holder's id",
            );
            faults.push(format!("no column names the holder. {advice}"));
        }
        let missing = self.missing_from(names).join(", ");
        if !missing.is_empty() {
            let advice = self.medium.advise(
                "Give --map COLUMN=ELEMENT or --set ELEMENT=VALUE",
                "Choose its column under “Columns”, or give it under “The same in every row”",
            );
            faults.push(format!(
                "no column holds {missing}, which {} needs. {advice}",
                self.schema.id()
            ));
        }
        if faults.is_empty() { Ok(()) } else { Err(faults) }
    }

    /// The mandatory elements that neither one of these columns nor a constant gives.
    pub(crate) fn missing_from(&self, names: &[Rc<str>]) -> Vec<String> {
        let given = self.given_by(names);
        let is_missing = |&(namespace, element): &(&str, &Element)| {
            element.is_required()
                && is_mandatory(self.schema, namespace)
                && !given
                    .iter()
                    .any(|target| (target.namespace(), target.name()) == (namespace, element.id()))
        };
        (self.schema.elements().filter(is_missing))
            .map(|(namespace, element)| column_name(self.schema, namespace, element.id()))
            .collect()
    }

    fn given_by(&self, names: &[Rc<str>]) -> Vec<Target<'a>> {
        let of_columns =
            names.iter().filter(|name| !name.is_empty()).filter_map(|name| self.find(name));
        of_columns.chain(self.constants.iter().map(|(target, _)| target.clone())).collect()
    }

    /// A warning for each `--map` that finds no column, since its element is then left out.
    pub fn mapped_but_absent(&self, row: u32, names: &[Rc<str>]) -> Vec<Fault> {
        let is_absent = |column: &&String| {
            names.iter().all(|name| normalized_name(name) != normalized_name(column))
        };
        let warn = |column: &String| {
            let source = self.medium.advise("--map", "the saved settings");
            Fault::new(row, column, "", format!("is named by {source}, but is not in the file"))
        };
        self.expected.iter().filter(is_absent).map(warn).collect()
    }

    /// A warning for each column that is read as one element, but whose name could mean another.
    pub fn doubts(&self, row: u32, names: &[Rc<str>]) -> Vec<Fault> {
        let targets: Vec<Target> = names.iter().filter_map(|name| self.find(name)).collect();
        let given = || targets.iter().chain(self.constants.iter().map(|(target, _)| target));
        let is_given = |other: &Target| given().any(|target| target.is(other));
        let is_in_use = |namespace: &str| {
            given().any(|target| target.namespace() == namespace)
                || is_mandatory(self.schema, namespace)
        };
        let doubt = |name: &Rc<str>| {
            let is_settled = self.mapped.contains_key(&normalized_name(name)) || name.contains(':');
            let target = self.find(name).filter(|_| !is_settled)?;
            // An export spells identifiers exactly, and has the other element too.
            let by_meaning = (synonym(name).and_then(|id| by_name(self.schema, id)))
                .filter(|other| !(**name == *target.name() && is_given(other)));
            let namesakes = self
                .schema
                .elements()
                .filter(|(namespace, element)| {
                    element.id() == target.name() && is_in_use(namespace)
                })
                .map(|(namespace, definition)| Target::Element {
                    namespace,
                    id: definition.id().into(),
                    definition,
                })
                .filter(|other| !is_given(other));
            let other = by_meaning.into_iter().chain(namesakes).find(|other| !other.is(&target))?;
            let by_flag = format!("with --map {}=ELEMENT", quoted(name));
            let rule = format!(
                "is read as {}, but could mean {}. Say which {}",
                target.full_name(),
                other.full_name(),
                self.medium.advise(&*by_flag, "under “Columns”")
            );
            (!target.namespace().is_empty()).then(|| Fault::new(row, name, "", rule))
        };
        names.iter().filter_map(doubt).collect()
    }
}

/// Whether no record can do without this namespace.
pub(super) fn is_mandatory(schema: &DocumentType, namespace: &str) -> bool {
    schema.namespaces().any(|each| each == (namespace, false))
}

/// The shortest name that is read back as this element.
pub fn column_name(schema: &DocumentType, namespace: &str, id: &str) -> String {
    match by_name(schema, id) {
        Some(target) if (target.namespace(), target.name()) == (namespace, id) => id.into(),
        _ => format!("{namespace}:{id}"),
    }
}

/// All that a column is likely to hold.
pub fn column_names(schema: &DocumentType) -> Vec<String> {
    let of_elements = schema.elements().flat_map(|(namespace, element)| {
        let whole = element.usual_ids().iter().map(move |id| column_name(schema, namespace, id));
        whole.chain(parts_of(element).map(|part| part.id().to_owned()))
    });
    let others = ["holder", "status", STATUS_REASON, STATUS_UNTIL].map(Into::into);
    let mut names: Vec<String> = of_elements.chain(others).collect();
    names.retain(|name| by_name(schema, name).is_some());
    names.sort_by_key(|name| (name.contains(':'), name.clone()));
    names.dedup();
    names
}

fn by_name<'a>(schema: &'a DocumentType, column: &str) -> Option<Target<'a>> {
    match normalized_name(column).as_str() {
        "holder" => return Some(Target::Holder),
        "status" => return Some(Target::Status),
        "doctype" => return Some(Target::DocType),
        ERRORS_COLUMN_NORMALIZED => return Some(Target::Ignored),
        _ => {}
    }
    let (given, name) =
        column.rsplit_once(':').filter(|(_, id)| !id.is_empty()).unwrap_or(("", column));
    let (name, wanted) = (trimmed(name), normalized_name(name));
    let namespaces = || {
        schema
            .namespaces()
            .map(|(id, _)| id)
            .filter(|id| given.is_empty() || id.eq_ignore_ascii_case(given.trim()))
    };
    // A bare name never falls into a namespace that takes any name, or a misspelt one would.
    let exactly = |id: &str| {
        let namespace =
            if given.is_empty() { schema.namespace_of(id)? } else { namespaces().next()? };
        Some(Target::Element {
            namespace,
            id: id.into(),
            definition: schema.element(namespace, id)?,
        })
    };
    let alike = || {
        let mut usual = schema
            .elements()
            .filter(|(namespace, _)| namespaces().any(|each| each == *namespace))
            .flat_map(|(_, element)| element.usual_ids());
        usual.find(|id| normalized_name(id) == wanted).and_then(|id| exactly(id))
    };
    let with_underscores =
        name.split([' ', '_', '-']).filter(|word| !word.is_empty()).collect::<Vec<_>>().join("_");
    (exactly(name).or_else(alike))
        .or_else(|| exactly(&name.replace(' ', "_")))
        .or_else(|| exactly(&with_underscores.to_lowercase()))
        .or_else(|| exactly(&format!("age_over_{}", wanted.strip_prefix("ageover")?)))
        .or_else(|| beside_elements(schema, &wanted).filter(|_| given.is_empty()))
}

/// These come last, since a type of an operator's may have an element of the same name.
fn beside_elements<'a>(schema: &'a DocumentType, wanted: &str) -> Option<Target<'a>> {
    let mut parts = schema.elements().flat_map(|(namespace, of)| {
        parts_of(of).map(move |part| Target::Part { namespace, of, part })
    });
    let is_wanted = |target: &Target| normalized_name(target.name()) == wanted;
    [Target::StatusReason, Target::StatusUntil]
        .into_iter()
        .find(is_wanted)
        .or_else(|| parts.find(is_wanted))
}

fn hint(schema: &DocumentType, column: &str) -> String {
    let ids = || {
        schema.elements().flat_map(|(_, element)| element.usual_ids()).map(String::as_str).chain([
            "holder",
            "status",
            STATUS_REASON,
            STATUS_UNTIL,
        ])
    };
    let name = column.rsplit(':').next().unwrap_or(column);
    let words = |text: &str| -> Vec<String> {
        text.split(|c: char| !c.is_alphanumeric())
            .map(str::to_lowercase)
            .filter(|word| word.len() > 2)
            .collect()
    };
    let near = nearest_name(&name.replace(' ', "_"), ids());
    let shared = |id: &&str| words(id).iter().filter(|word| words(name).contains(word)).count();
    match ids().min_by_key(|id| std::cmp::Reverse(shared(id))).filter(|id| shared(id) > 0) {
        Some(id) if near.is_empty() => format!("; did you mean {id}?"),
        _ => near,
    }
}

pub const STATUS_REASON: &str = "status_reason";
pub const STATUS_UNTIL: &str = "status_until";
/// A file of rejected rows has this column, and loads with it.
pub(super) const ERRORS_COLUMN: &str = "import_errors";
const ERRORS_COLUMN_NORMALIZED: &str = "importerrors";
