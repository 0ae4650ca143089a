//! The schema file format.

use std::collections::BTreeMap;

use regex_lite::Regex;
use serde::Deserialize;

use super::kind::{Kind, TextRules};
use super::{DocumentType, Element, Namespace, Role};

pub(super) fn read(text: &str) -> Result<DocumentType, SchemaError> {
    let parse_error = |error: toml::de::Error| SchemaError(error.to_string());
    // The version is read alone first, since a newer file may have keys that we would refuse.
    let Versioned { format } = toml::from_str(text).map_err(parse_error)?;
    if format != FORMAT {
        return Err(SchemaError(format!(
            "format {format} is unknown; this release reads {FORMAT}"
        )));
    }
    let file: SchemaFile = toml::from_str(text).map_err(parse_error)?;
    let namespaces = file.namespaces.iter().map(|namespace| {
        let elements =
            file.elements(&namespace.elements, 0).map_err(|e| e.within(&namespace.id))?;
        Ok(Namespace { id: namespace.id.clone(), optional: namespace.optional, elements })
    });
    let namespaces: Vec<Namespace> = namespaces.collect::<Result<_, SchemaError>>()?;
    let main = namespaces.first().ok_or_else(|| SchemaError::new("no [[namespace]] is defined"))?;
    Ok(DocumentType {
        main_namespace: main.id.clone(),
        id: file.doctype,
        name: file.name,
        portrait_rule: file.portrait_rule,
        namespaces,
    })
}

/// Why a schema file cannot be used.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct SchemaError(String);

impl SchemaError {
    pub(super) fn new(message: impl Into<String>) -> Self {
        Self(message.into())
    }

    fn within(self, place: &str) -> Self {
        Self(format!("{place}: {}", self.0))
    }
}

#[derive(Deserialize)]
struct Versioned {
    format: u32,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SchemaFile {
    #[serde(rename = "format")]
    _format: u32,
    doctype: String,
    name: String,
    #[serde(default)]
    portrait_rule: bool,
    #[serde(default)]
    types: BTreeMap<String, Entry>,
    #[serde(default, rename = "namespace")]
    namespaces: Vec<NamespaceEntry>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct NamespaceEntry {
    id: String,
    #[serde(default)]
    optional: bool,
    elements: Vec<Entry>,
}

/// An element, a member or a named type: they share their keys.
#[derive(Deserialize, Default)]
#[serde(deny_unknown_fields, default)]
struct Entry {
    id: String,
    id_pattern: Option<String>,
    required: bool,
    role: Option<Role>,
    about: String,
    #[serde(rename = "type")]
    type_name: String,
    latin1: bool,
    allow_empty: bool,
    numeric: bool,
    max_length: Option<usize>,
    one_of: Vec<toml::Value>,
    pattern: Option<String>,
    expects: Option<String>,
    min: u64,
    max: Option<u64>,
    items: String,
    min_items: usize,
    members: Vec<Entry>,
}

impl SchemaFile {
    fn elements(&self, entries: &[Entry], depth: usize) -> Result<Vec<Element>, SchemaError> {
        let mut elements: Vec<Element> = Vec::new();
        for entry in entries {
            if entry.id.is_empty() || elements.iter().any(|earlier| earlier.id == entry.id) {
                return Err(SchemaError(format!("the id {:?} is empty or repeated", entry.id)));
            }
            elements.push(Element {
                id: entry.id.clone(),
                pattern: entry.id_pattern.as_deref().map(whole_match).transpose()?,
                kind: self.kind(entry, depth).map_err(|error| error.within(&entry.id))?,
                required: entry.required,
                role: entry.role,
                about: entry.about.clone(),
            });
        }
        Ok(elements)
    }

    fn kind(&self, entry: &Entry, depth: usize) -> Result<Kind, SchemaError> {
        if depth > MAX_DEPTH {
            return Err(SchemaError(format!(
                "types nest more than {MAX_DEPTH} deep, or in a circle"
            )));
        }
        Ok(match entry.type_name.as_str() {
            "text" => Kind::Text(entry.text_rules()?),
            "bytes" => Kind::Bytes { image: false },
            "image" => Kind::Bytes { image: true },
            "uint" => Kind::Uint {
                min: entry.min,
                max: entry.max.unwrap_or(MAX_EXACT_JSON_NUMBER),
                one_of: entry.choices()?,
            },
            "bool" => Kind::Bool,
            "date" => Kind::Date,
            "time" => Kind::Time,
            "date-or-time" => Kind::DateOrTime,
            "array" => {
                let item = Entry { type_name: entry.items.clone(), ..Entry::default() };
                let items = self.kind(&item, depth + 1).map_err(|error| error.within("items"))?;
                Kind::Array { items: Box::new(items), min_items: entry.min_items }
            }
            "map" => Kind::Map { members: self.elements(&entry.members, depth + 1)? },
            name => match self.types.get(name) {
                Some(named) => self.kind(named, depth + 1)?,
                None => return Err(SchemaError(format!("type {name:?} is not {TYPE_NAMES}"))),
            },
        })
    }
}

impl Entry {
    fn text_rules(&self) -> Result<TextRules, SchemaError> {
        let form = self.pattern.as_deref().map(|pattern| {
            let words = self.expects.clone().unwrap_or_else(|| format!("text matching {pattern}"));
            whole_match(pattern).map(|pattern| (pattern, words))
        });
        Ok(TextRules {
            latin1: self.latin1,
            allow_empty: self.allow_empty,
            numeric: self.numeric,
            max_chars: self.max_length.unwrap_or(DEFAULT_MAX_CHARS),
            one_of: self.choices()?,
            form: form.transpose()?,
        })
    }

    fn choices<T: serde::de::DeserializeOwned>(&self) -> Result<Vec<T>, SchemaError> {
        let choices = toml::Value::Array(self.one_of.clone()).try_into();
        choices.map_err(|_| SchemaError::new("one_of holds a value of another type"))
    }
}

fn whole_match(pattern: &str) -> Result<Regex, SchemaError> {
    Regex::new(&format!("^(?:{pattern})$"))
        .map_err(|error| SchemaError(format!("the pattern {pattern:?} is invalid: {error}")))
}

const FORMAT: u32 = 1;
const MAX_DEPTH: usize = 16;
const DEFAULT_MAX_CHARS: usize = 4096;
const MAX_EXACT_JSON_NUMBER: u64 = (1 << 53) - 1;
const TYPE_NAMES: &str =
    "text, bytes, image, uint, bool, date, time, date-or-time, array, map or a name under [types]";
