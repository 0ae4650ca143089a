//! What an operator says about a file, in flags or in a file of its own.

use std::collections::BTreeMap;
use std::path::Path;

use mdoc_kit::files::{self, FileError, InFile};
use serde::{Deserialize, Serialize};

use crate::cell::normalized_name;
use crate::codes::CodeTable;
use crate::dates::DateOrder;
use crate::layout::Layout;
use crate::medium::Medium;
use crate::trailer::Trailer;
use crate::units::Unit;

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields, default)]
pub struct Mapping {
    pub doctype: Option<String>,
    pub date_order: Option<DateOrder>,
    pub two_digit_years: Option<i16>,
    pub encoding: Option<String>,
    pub sheet: Option<String>,
    pub ignore: Vec<String>,
    /// Texts that stand for no value.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub null: Vec<String>,
    /// Texts that look like those, but are values.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub not_null: Vec<String>,
    /// Column, then element.
    pub map: BTreeMap<String, String>,
    /// Element, then value.
    pub set: BTreeMap<String, String>,
    /// For a file that has no header.
    pub layout: Option<Layout>,
    pub trailer: Option<Trailer>,
    /// By element.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub codes: BTreeMap<String, CodeTable>,
    /// By element.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub units: BTreeMap<String, Unit>,
    #[serde(skip)]
    pub medium: Medium,
}

impl Mapping {
    pub fn read(path: &Path) -> Result<Self, FileError> {
        Self::parse(&files::read_text(path)?).map_err(|rule| FileError::malformed(path, rule))
    }

    pub fn parse(text: &str) -> Result<Self, String> {
        let mut table = text.parse::<toml::Table>().map_err(|error| error.to_string())?;
        match table.remove("format").and_then(|format| format.as_integer()) {
            Some(1..=FORMAT) => table.try_into().map_err(|error| error.to_string()),
            Some(other) => Err(format!(
                "format {other} needs a newer release; this one reads formats up to {FORMAT}"
            )),
            None => Err(format!("a mapping starts with format = {FORMAT}")),
        }
    }

    pub fn write(&self, path: &Path) -> Result<(), FileError> {
        files::write(path, self.to_text().in_file(path)?)
    }

    pub fn to_text(&self) -> Result<String, toml::ser::Error> {
        // So that release 0.1 still reads what it can, and says why it cannot read the rest.
        let has_shape = self.layout.is_some() || self.trailer.is_some();
        let has_tables = !(self.codes.is_empty() && self.units.is_empty());
        let has_nulls = !(self.null.is_empty() && self.not_null.is_empty());
        let format = if has_shape || has_tables || has_nulls { FORMAT } else { 1 };
        Ok(format!("format = {format}\n{}", toml::to_string(self)?))
    }

    /// The element that it gives a column, or no element if it leaves the column out.
    pub fn said_of(&self, column: &str) -> Option<Option<&str>> {
        let is_it = |name: &String| normalized_name(name) == normalized_name(column);
        let mapped = self.map.iter().find(|(name, _)| is_it(name));
        mapped
            .map(|(_, element)| Some(element.as_str()))
            .or_else(|| self.ignore.iter().any(is_it).then_some(None))
    }

    /// Takes from `saved` whatever this leaves open.
    pub fn over(self, saved: Self) -> Self {
        let is_open = |column: &String| {
            !self
                .map
                .keys()
                .chain(&self.ignore)
                .any(|own| normalized_name(own) == normalized_name(column))
        };
        let is_unsettled =
            |word: &String| !self.null.contains(word) && !self.not_null.contains(word);
        let with_saved = |own: &[String], saved: Vec<String>| {
            saved.into_iter().filter(is_unsettled).chain(own.iter().cloned()).collect()
        };
        Self {
            null: with_saved(&self.null, saved.null),
            not_null: with_saved(&self.not_null, saved.not_null),
            ignore: saved.ignore.into_iter().filter(is_open).chain(self.ignore.clone()).collect(),
            map: saved
                .map
                .into_iter()
                .filter(|(column, _)| is_open(column))
                .chain(self.map.clone())
                .collect(),
            set: saved.set.into_iter().chain(self.set).collect(),
            doctype: self.doctype.or(saved.doctype),
            date_order: self.date_order.or(saved.date_order),
            two_digit_years: self.two_digit_years.or(saved.two_digit_years),
            encoding: self.encoding.or(saved.encoding),
            sheet: self.sheet.or(saved.sheet),
            layout: self.layout.or(saved.layout),
            trailer: self.trailer.or(saved.trailer),
            codes: saved.codes.into_iter().chain(self.codes).collect(),
            medium: self.medium,
            units: saved.units.into_iter().chain(self.units).collect(),
        }
    }
}

const FORMAT: i64 = 2;
