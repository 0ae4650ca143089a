//! One definition in a schema file: an element, a member of a map, or a named type.

use std::collections::BTreeMap;

use regex_lite::Regex;
use serde::Deserialize;

use super::doubts::UsualValues;
use super::file::{SchemaError, checked_name};
use super::kind::{Content, Kind, TextRules};
use super::{Element, Role};

/// A file's named types.
pub(super) struct Types<'a>(pub &'a BTreeMap<String, Entry>);

impl Types<'_> {
    pub fn elements(&self, entries: &[Entry], depth: usize) -> Result<Vec<Element>, SchemaError> {
        let mut elements: Vec<Element> = Vec::new();
        for entry in entries {
            if entry.id.is_empty() || elements.iter().any(|earlier| earlier.id == entry.id) {
                return Err(SchemaError::new(format!(
                    "the id {:?} is empty or repeated",
                    entry.id
                )));
            }
            elements.push(self.element(entry, depth).map_err(|error| error.within(&entry.id))?);
        }
        Ok(elements)
    }

    fn element(&self, entry: &Entry, depth: usize) -> Result<Element, SchemaError> {
        let pattern = entry.id_pattern.as_deref().map(whole_match).transpose()?;
        let kind = self.kind(entry, depth)?;
        let fits_pattern =
            |id: &String| pattern.as_ref().is_some_and(|pattern| pattern.is_match(id));
        let rules = [
            (
                depth > 0 || !entry.id.contains(':'),
                "an id has no colon, which would end its namespace",
            ),
            (
                pattern.is_none() || (depth == 0 && !entry.required),
                "an id_pattern is for an optional element",
            ),
            (entry.examples.iter().all(fits_pattern), "each of the examples must match id_pattern"),
            (entry.role.is_none_or(|role| suits(role, &kind)), "its type does not suit its role"),
        ];
        if let Some((_, rule)) = rules.into_iter().find(|(holds, _)| !holds) {
            return Err(SchemaError::new(rule));
        }
        Ok(Element {
            id: if depth == 0 { checked_name(&entry.id)? } else { entry.id.clone() },
            pattern,
            examples: entry.examples.clone(),
            usual: self.usual(entry, depth)?,
            kind,
            required: entry.required,
            role: entry.role,
            about: entry.about.clone(),
        })
    }

    /// An element's own, or else that of its named type.
    fn usual(&self, entry: &Entry, depth: usize) -> Result<Option<UsualValues>, SchemaError> {
        match (entry.usual_range, &entry.usual_pattern, self.0.get(&entry.type_name)) {
            (Some([least, most]), ..) => Ok(Some(UsualValues::Range(least..=most))),
            (_, Some(pattern), _) => Ok(Some(UsualValues::Pattern(whole_match(pattern)?))),
            (.., Some(named)) if depth < MAX_DEPTH => self.usual(named, depth + 1),
            _ => Ok(None),
        }
    }

    fn kind(&self, entry: &Entry, depth: usize) -> Result<Kind, SchemaError> {
        if depth > MAX_DEPTH {
            return Err(SchemaError::new(format!(
                "types nest more than {MAX_DEPTH} deep, or in a circle"
            )));
        }
        let bytes = |content| Kind::Bytes { content, allow_empty: entry.allow_empty };
        if let Some(key) = entry.misplaced_key() {
            return Err(SchemaError::new(format!(
                "{key} does not go with the type {:?}",
                entry.type_name
            )));
        }
        Ok(match entry.type_name.as_str() {
            "text" => Kind::Text(entry.text_rules()?),
            "bytes" => bytes(Content::Anything),
            "image" => bytes(Content::Image),
            "jpeg" => bytes(Content::Jpeg),
            "uint" => Kind::Uint {
                min: entry.min,
                max: entry.max.unwrap_or(MAX_EXACT_JSON_NUMBER),
                one_of: entry.choices()?,
                words: entry.words.clone(),
            },
            "flag" => Kind::Flag,
            "bool" => Kind::Bool,
            "date" => Kind::Date,
            "time" => Kind::Time,
            "date-or-time" => Kind::DateOrTime,
            "any" => Kind::Any,
            "array" => {
                let item = Entry { type_name: entry.items.clone(), ..Entry::default() };
                let items = self.kind(&item, depth + 1).map_err(|error| error.within("items"))?;
                Kind::Array { items: Box::new(items), min_items: entry.min_items }
            }
            "map"
                if entry
                    .short_for
                    .as_ref()
                    .is_some_and(|id| entry.members.iter().all(|member| member.id != *id)) =>
            {
                return Err(SchemaError::new("short_for must name a member"));
            }
            "map" => Kind::Map {
                members: self.elements(&entry.members, depth + 1)?,
                short_for: entry.short_for.clone(),
            },
            name => match self.0.get(name) {
                Some(named) => self.kind(named, depth + 1)?,
                None => return Err(SchemaError::new(format!("type {name:?} is not {TYPE_NAMES}"))),
            },
        })
    }
}

#[derive(Deserialize, Default)]
#[serde(deny_unknown_fields, default)]
pub(super) struct Entry {
    id: String,
    id_pattern: Option<String>,
    examples: Vec<String>,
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
    usual_pattern: Option<String>,
    usual_range: Option<[u64; 2]>,
    min: u64,
    max: Option<u64>,
    words: BTreeMap<String, u64>,
    items: String,
    min_items: usize,
    members: Vec<Entry>,
    short_for: Option<String>,
}

impl Entry {
    /// A limit that would silently not apply is worse than none.
    fn misplaced_key(&self) -> Option<&'static str> {
        let keys: [(&str, bool, &[&str]); 9] = [
            (
                "latin1, numeric or max_length",
                self.latin1 || self.numeric || self.max_length.is_some(),
                &["text"],
            ),
            ("pattern", self.pattern.is_some(), &["text"]),
            ("usual_pattern", self.usual_pattern.is_some(), &["text"]),
            ("usual_range", self.usual_range.is_some(), &["uint"]),
            ("allow_empty", self.allow_empty, &["text", "image", "jpeg"]),
            ("one_of", !self.one_of.is_empty(), &["text", "uint"]),
            (
                "min, max or words",
                self.min > 0 || self.max.is_some() || !self.words.is_empty(),
                &["uint"],
            ),
            ("items or min_items", !self.items.is_empty() || self.min_items > 0, &["array"]),
            (
                "members or short_for",
                !self.members.is_empty() || self.short_for.is_some(),
                &["map"],
            ),
        ];
        keys.into_iter()
            .find(|(_, is_given, types)| *is_given && !types.contains(&self.type_name.as_str()))
            .map(|(key, ..)| key)
    }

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

fn suits(role: Role, kind: &Kind) -> bool {
    match role {
        Role::BirthDate => matches!(kind, Kind::Date | Kind::Map { .. }),
        Role::IssueDate | Role::ExpiryDate => {
            matches!(kind, Kind::Date | Kind::Time | Kind::DateOrTime)
        }
        Role::IssuingCountry
        | Role::IssuingJurisdiction
        | Role::DocumentNumber
        | Role::FamilyName
        | Role::GivenName => matches!(kind, Kind::Text(_)),
        Role::Portrait => matches!(kind, Kind::Bytes { .. }),
        Role::AgeOver => matches!(kind, Kind::Bool),
        Role::AgeInYears => matches!(kind, Kind::Uint { .. }),
    }
}

fn whole_match(pattern: &str) -> Result<Regex, SchemaError> {
    Regex::new(&format!("^(?:{pattern})$"))
        .map_err(|error| SchemaError::new(format!("the pattern {pattern:?} is invalid: {error}")))
}

const MAX_DEPTH: usize = 16;
const DEFAULT_MAX_CHARS: usize = 4096;
const MAX_EXACT_JSON_NUMBER: u64 = (1 << 53) - 1;
const TYPE_NAMES: &str = "text, bytes, image, jpeg, uint, flag, bool, date, time, date-or-time, array, map, any or a name under [types]";
