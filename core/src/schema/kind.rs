//! The types that a value can have, and the way from JSON to each.

use std::collections::BTreeMap;

use jiff::Timestamp;
use jiff::civil::Date;
use regex_lite::Regex;
use serde_json::{Map, Value as Json};

use super::{Element, nearest_name};
use crate::Value;
use crate::encoding::{composed, from_any_base64, quoted};

#[derive(Debug, Clone)]
pub(super) enum Kind {
    Text(TextRules),
    Bytes { content: Content, allow_empty: bool },
    Uint { min: u64, max: u64, one_of: Vec<u64>, words: BTreeMap<String, u64> },
    Flag,
    Bool,
    Date,
    Time,
    DateOrTime,
    Array { items: Box<Kind>, min_items: usize },
    Map { members: Vec<Element>, short_for: Option<String> },
    Any,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) enum Content {
    Anything,
    /// JPEG or JPEG 2000.
    Image,
    Jpeg,
}

#[derive(Debug, Clone)]
pub(super) struct TextRules {
    pub latin1: bool,
    pub allow_empty: bool,
    /// A JSON number is taken as its digits.
    pub numeric: bool,
    pub max_chars: usize,
    pub one_of: Vec<String>,
    /// A pattern, and its meaning in words.
    pub form: Option<(Regex, String)>,
}

impl Kind {
    /// Converts a value, or adds every reason why not to `faults`. `path` leads to a nested value.
    pub fn read(&self, json: &Json, path: &str, faults: &mut Vec<String>) -> Option<Value> {
        let outcome = match (self, json) {
            (Self::Array { items, min_items }, Json::Array(array)) => {
                if (*min_items..=MAX_ITEMS).contains(&array.len()) {
                    return read_array(items, array, path, faults);
                }
                Err(format!("must have {min_items} to {MAX_ITEMS} entries, not {}", array.len()))
            }
            (Self::Map { members, .. }, Json::Object(object)) => {
                return read_map(members, object, path, faults);
            }
            (Self::Map { members, short_for: Some(id) }, Json::String(_)) if path.is_empty() => {
                return read_map(
                    members,
                    &Map::from_iter([(id.clone(), json.clone())]),
                    path,
                    faults,
                );
            }
            (Self::Any, _) => any(json).ok_or_else(|| "must not be or hold null".into()),
            _ => self.read_scalar(json),
        };
        outcome.map_err(|fault| faults.push(located(path, &fault))).ok()
    }

    pub fn limit_text(&mut self, max_chars: usize) {
        if let Self::Text(rules) = self {
            rules.max_chars = rules.max_chars.min(max_chars);
        }
    }

    pub fn describe(&self) -> String {
        match self {
            Self::Flag => "the number 1; for no, leave it out".into(),
            Self::Any => "any JSON".into(),
            Self::Bytes { content: Content::Jpeg, .. } => "a JPEG image in base64url".into(),
            Self::Text(rules) => rules.describe(),
            Self::Bytes { content: Content::Image, .. } => {
                "a JPEG or JPEG 2000 image in base64url".into()
            }
            Self::Bytes { .. } => "bytes in base64url".into(),
            Self::Uint { one_of, .. } if !one_of.is_empty() => {
                let numbers: Vec<String> = one_of.iter().map(u64::to_string).collect();
                format!("one of the numbers {}", numbers.join(", "))
            }
            Self::Uint { min: 0, max, .. } if *max > u64::from(u32::MAX) => "a whole number".into(),
            Self::Uint { min, max, .. } => format!("a whole number from {min} to {max}"),
            Self::Bool => "true or false".into(),
            Self::Date => "a date as YYYY-MM-DD".into(),
            Self::Time => "a time as YYYY-MM-DDThh:mm:ssZ".into(),
            Self::DateOrTime => "a date as YYYY-MM-DD or a time as YYYY-MM-DDThh:mm:ssZ".into(),
            Self::Array { items, .. } => format!("an array, each entry {}", items.describe()),
            Self::Map { members, .. } => {
                let names: Vec<&str> = members.iter().map(Element::id).collect();
                format!("an object with {}", names.join(", "))
            }
        }
    }

    fn read_scalar(&self, json: &Json) -> Result<Value, String> {
        let value = match (self, json) {
            (Self::Text(rules), Json::String(text)) => rules.read(text)?,
            (Self::Text(rules), Json::Number(number)) if rules.numeric => {
                rules.read(&number.to_string())?
            }
            (Self::Bytes { allow_empty: true, .. }, Json::String(text)) if text.is_empty() => {
                Some(Value::Bytes(Vec::new()))
            }
            (Self::Flag, Json::Number(number)) => {
                number.as_u64().filter(|&n| n == 1).map(Value::Uint)
            }
            (Self::Bytes { content, .. }, Json::String(text)) => {
                from_any_base64(text).map(|bytes| checked_bytes(bytes, *content)).transpose()?
            }
            (Self::Uint { min, max, one_of, .. }, Json::Number(number)) => number
                .as_u64()
                .filter(|n| (min..=max).contains(&n) && (one_of.is_empty() || one_of.contains(n)))
                .map(Value::Uint),
            (Self::Bool, Json::Bool(flag)) => Some(Value::Bool(*flag)),
            (Self::Date, Json::String(text)) => date(text),
            (Self::Time, Json::String(text)) => time(text),
            (Self::DateOrTime, Json::String(text)) => date(text).or_else(|| time(text)),
            _ => None,
        };
        value.ok_or_else(|| format!("must be {}, not {}", self.describe(), show(json)))
    }
}

impl TextRules {
    /// `Ok(None)` is a plain mismatch, which the description explains well enough.
    fn read(&self, text: &str) -> Result<Option<Value>, String> {
        let text = composed(text);
        let length = text.chars().count();
        if length > self.max_chars {
            return Err(format!("has {length} characters; the limit is {}", self.max_chars));
        }
        if text.trim().is_empty() && !self.allow_empty {
            return Err("must not be empty".into());
        }
        let is_printable_latin1 = |c: &char| matches!(c, ' '..='~' | '\u{A0}'..='\u{FF}');
        if let Some(outside) = text.chars().find(|c| self.latin1 && !is_printable_latin1(c)) {
            let code = u32::from(outside);
            return Err(format!(
                "has {outside:?} (U+{code:04X}), which is not printable Latin-1; transliterate it"
            ));
        }
        let is_listed = self.one_of.is_empty() || self.one_of.contains(&text);
        let has_form = self.form.as_ref().is_none_or(|(pattern, _)| pattern.is_match(&text));
        Ok((is_listed && has_form).then_some(Value::Text(text)))
    }

    fn describe(&self) -> String {
        match &self.form {
            Some((_, words)) => words.clone(),
            None if !self.one_of.is_empty() => format!("one of {}", self.one_of.join(", ")),
            None if self.latin1 => format!("Latin-1 text of at most {} characters", self.max_chars),
            None => format!("text of at most {} characters", self.max_chars),
        }
    }
}

fn read_array(kind: &Kind, array: &[Json], path: &str, faults: &mut Vec<String>) -> Option<Value> {
    let read = |(index, item)| kind.read(item, &format!("{path}[{index}]"), faults);
    // Collected in two steps so that a bad entry does not hide the faults of the next.
    let items: Vec<Option<Value>> = array.iter().enumerate().map(read).collect();
    items.into_iter().collect::<Option<_>>().map(Value::Array)
}

fn read_map(
    members: &[Element],
    object: &Map<String, Json>,
    path: &str,
    faults: &mut Vec<String>,
) -> Option<Value> {
    let faults_before = faults.len();
    for name in object.keys().filter(|name| !members.iter().any(|member| member.id == **name)) {
        let hint = nearest_name(name, members.iter().map(Element::id));
        faults.push(located(path, &format!("has the unknown member {}{hint}", quoted(name))));
    }
    let mut values = Vec::new();
    for Element { id, kind, required, .. } in members {
        let path = format!("{path}.{id}");
        match object.get(id) {
            Some(json) => values.extend(kind.read(json, &path, faults).map(|v| (id.clone(), v))),
            None if *required => faults.push(located(&path, "is mandatory and missing")),
            None => {}
        }
    }
    if object.is_empty() && faults.len() == faults_before {
        faults.push(located(path, "must have at least one member"));
    }
    (faults.len() == faults_before).then_some(Value::Map(values))
}

fn any(json: &Json) -> Option<Value> {
    Some(match json {
        Json::Null => return None,
        Json::Bool(flag) => Value::Bool(*flag),
        Json::Number(number) => {
            number.as_u64().map_or_else(|| Value::Number(number.clone()), Value::Uint)
        }
        Json::String(text) => Value::Text(text.clone()),
        Json::Array(items) => Value::Array(items.iter().map(any).collect::<Option<_>>()?),
        Json::Object(all) => Value::Map(
            all.iter()
                .map(|(name, each)| Some((name.clone(), any(each)?)))
                .collect::<Option<_>>()?,
        ),
    })
}

fn checked_bytes(bytes: Vec<u8>, content: Content) -> Result<Value, String> {
    if bytes.len() > MAX_BYTES {
        return Err(format!("has {} bytes; the limit is {MAX_BYTES}", bytes.len()));
    }
    let has_end_marker = || bytes.windows(2).rev().any(|pair| pair == [0xFF, 0xD9]);
    match bytes.as_slice() {
        _ if content == Content::Anything => Ok(Value::Bytes(bytes)),
        _ if content == Content::Jpeg && !bytes.starts_with(&[0xFF, 0xD8, 0xFF]) => {
            Err("must be a JPEG image in base64url".into())
        }
        [0xFF, 0xD8, 0xFF, ..]
        | [0xFF, 0x4F, 0xFF, 0x51, ..]
        | [0, 0, 0, 0x0C, b'j', b'P', b' ', b' ', ..] => match has_end_marker() {
            true => Ok(Value::Bytes(bytes)),
            false => Err("is a truncated image: it has no end marker".into()),
        },
        [0x89, b'P', b'N', b'G', ..] => Err("must be a JPEG or JPEG 2000 image, not a PNG".into()),
        _ => Err("must be a JPEG or JPEG 2000 image; this is no such image".into()),
    }
}

fn date(text: &str) -> Option<Value> {
    let date: Date = text.parse().ok()?;
    // The parser knows more of ISO 8601 than the standard allows.
    (date.year() > 0 && date.to_string() == text).then_some(Value::Date(date))
}

fn time(text: &str) -> Option<Value> {
    date(text.get(..10)?)?;
    let time: Timestamp = text.parse().ok()?;
    let whole_seconds = time.as_second() - i64::from(time.subsec_nanosecond() < 0);
    Timestamp::from_second(whole_seconds).ok().map(Value::Time)
}

fn located(path: &str, fault: &str) -> String {
    if path.is_empty() {
        fault.to_owned()
    } else {
        format!("{} {fault}", path.trim_start_matches('.'))
    }
}

fn show(json: &Json) -> String {
    match json {
        Json::Null => "null (leave out what has no value)".into(),
        Json::String(text) => format!("the text {}", quoted(text)),
        Json::Number(number) => format!("the number {number}"),
        Json::Bool(flag) => flag.to_string(),
        Json::Array(_) => "an array".into(),
        Json::Object(_) => "an object".into(),
    }
}

const MAX_BYTES: usize = 1 << 20;
const MAX_ITEMS: usize = 256;
