//! A row and its cells, as any kind of file gives them.

use std::ops::ControlFlow;
use std::rc::Rc;

use jiff::civil::DateTime;
use mdoc_core::encoding::composed;
use serde_json::Value as Json;

use crate::number_format;

pub type RowVisitor<'a> = &'a mut dyn FnMut(Row) -> ControlFlow<()>;

#[derive(Default)]
pub struct Row {
    /// As a spreadsheet counts; the line of JSON Lines; the place in a JSON array, from 1.
    pub number: u32,
    pub cells: Vec<(Rc<str>, Cell)>,
    /// What is wrong with its very form.
    pub fault: Option<String>,
    /// What had to be assumed about its form.
    pub doubts: Vec<&'static str>,
    /// The text of a JSON row.
    pub raw: Option<String>,
    /// The whole line of a row of fixed width.
    pub line: Option<String>,
    /// How much of the file is behind it, from 0 to 1.
    pub progress: f64,
}

#[derive(Debug, Clone, PartialEq)]
pub enum Cell {
    Text(String),
    /// A workbook's number, with the format that shows it, and the time that it would stand for.
    Number {
        value: f64,
        format: Option<Rc<str>>,
        as_time: Option<DateTime>,
    },
    Time(DateTime),
    Json(Json),
    /// What a workbook has in place of a value, and why it is none.
    Broken(String, &'static str),
}

impl Cell {
    /// Roughly as the person sees it.
    pub fn shown(&self) -> String {
        match self {
            Self::Text(text) | Self::Broken(text, _) | Self::Json(Json::String(text)) => {
                text.clone()
            }
            Self::Number { value, .. } if value.abs() >= 1e15 => {
                format!("{value:E}").replace('E', "E+")
            }
            Self::Number { value, format, .. } => number_format::shown(*value, format.as_deref()),
            Self::Time(time) => time.to_string().trim_end_matches("T00:00:00").into(),
            Self::Json(json) => json.to_string(),
        }
    }

    /// A sheet's text, or JSON's.
    pub(crate) fn as_text(&self) -> Option<&str> {
        match self {
            Self::Text(text) | Self::Json(Json::String(text)) => Some(text),
            _ => None,
        }
    }

    /// A number too, but no JSON array or object, whether in JSON or spelt out in text.
    pub(crate) fn as_plain_text(&self) -> Option<String> {
        let text = if self.is_blank() { String::new() } else { self.shown() };
        let is_json =
            trimmed(&text).starts_with(['[', '{']) || trimmed(&text).starts_with(JSON_PREFIX);
        (!is_json && !matches!(self, Self::Broken(..))).then_some(text)
    }

    pub(crate) fn is_blank(&self) -> bool {
        self.as_text().map_or(*self == Self::Json(Json::Null), |text| trimmed(text).is_empty())
    }
}

/// Also drops the invisible marks that come with copying and pasting.
pub fn trimmed(text: &str) -> &str {
    text.trim_matches(|c: char| {
        c.is_whitespace()
            || matches!(
                c,
                '\u{FEFF}' | '\u{200B}' | '\u{200E}' | '\u{200F}' | '\u{2060}' | '\u{1A}'
            )
    })
}

/// Letters and digits alone, in lower case.
pub fn normalized_name(name: &str) -> String {
    let kept: String = composed(name)
        .chars()
        .filter(|c| c.is_alphanumeric())
        .flat_map(char::to_lowercase)
        .collect();
    if kept.is_empty() { name.trim().into() } else { kept }
}

pub const JSON_PREFIX: &str = "json:";
pub const MAX_ROW_BYTES: u64 = 16 << 20;

pub const NO_VALUE: &str = "is a spreadsheet's error, not a value";
