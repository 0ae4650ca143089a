//! What an operator says about a file, in flags or in a file of its own.

use std::collections::BTreeMap;
use std::path::Path;

use mdoc_kit::files::{self, FileError, InFile};
use serde::{Deserialize, Serialize};

use crate::cell::normalized_name;
use crate::codes::CodeTable;
use crate::dates::DateOrder;
use crate::layout::Layout;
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
}

impl Mapping {
    pub fn read(path: &Path) -> Result<Self, FileError> {
        let mut table: toml::Table = files::read_text(path)?.parse().in_file(path)?;
        match table.remove("format").and_then(|format| format.as_integer()) {
            Some(1..=FORMAT) => table.try_into().in_file(path),
            Some(other) => Err(FileError::malformed(
                path,
                format!(
                    "format {other} needs a newer release; this one reads formats up to {FORMAT}"
                ),
            )),
            None => {
                Err(FileError::malformed(path, format!("a mapping starts with format = {FORMAT}")))
            }
        }
    }

    pub fn write(&self, path: &Path) -> Result<(), FileError> {
        // So that release 0.1 still reads what it can, and says why it cannot read the rest.
        let is_plain = self.layout.is_none() && self.trailer.is_none();
        let format =
            if is_plain && self.codes.is_empty() && self.units.is_empty() { 1 } else { FORMAT };
        files::write(path, format!("format = {format}\n{}", toml::to_string(self).in_file(path)?))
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
            units: saved.units.into_iter().chain(self.units).collect(),
        }
    }
}

const FORMAT: i64 = 2;
