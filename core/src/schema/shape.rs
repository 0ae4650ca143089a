//! What a program that reads values from elsewhere, such as a spreadsheet, needs to know of a type.

use super::Element;
use super::kind::{Content, Kind};

impl Element {
    /// The type of its value.
    #[doc(hidden)]
    pub fn value_type(&self) -> ValueType<'_> {
        ValueType(&self.kind)
    }
}

/// The type of an element, or of a part of one.
#[derive(Debug, Clone, Copy)]
pub struct ValueType<'a>(&'a Kind);

impl<'a> ValueType<'a> {
    /// Its kind, without its limits.
    pub fn shape(self) -> Shape<'a> {
        match self.0 {
            Kind::Text(_) => Shape::Text,
            Kind::Bytes { content: Content::Anything, .. } => Shape::Bytes,
            Kind::Bytes { .. } => Shape::Image,
            Kind::Uint { .. } => Shape::Uint,
            Kind::Flag => Shape::Flag,
            Kind::Bool => Shape::Bool,
            Kind::Date => Shape::Date,
            Kind::Time => Shape::Time,
            Kind::DateOrTime => Shape::DateOrTime,
            Kind::Any => Shape::Any,
            Kind::Array { items, .. } => Shape::Array(ValueType(items)),
            Kind::Map { members, .. } => Shape::Map(members),
        }
    }

    /// The member of a map that a lone value stands for.
    pub fn short_for(self) -> Option<&'a Element> {
        let Kind::Map { members, short_for } = self.0 else { return None };
        members.iter().find(|member| Some(&member.id) == short_for.as_ref())
    }

    /// Whether empty text, no bytes, or an empty array is a value.
    pub fn takes_empty(self) -> bool {
        matches!(self.0, Kind::Text(rules) if rules.allow_empty)
            || matches!(
                self.0,
                Kind::Array { min_items: 0, .. } | Kind::Bytes { allow_empty: true, .. }
            )
    }

    /// The only values that it takes, as text; empty if they are not listed.
    pub fn choices(self) -> Vec<String> {
        match self.0 {
            Kind::Text(rules) => rules.one_of.clone(),
            Kind::Uint { one_of, .. } => one_of.iter().map(u64::to_string).collect(),
            _ => Vec::new(),
        }
    }

    /// The number that a word such as `F` stands for.
    pub fn number_for(self, word: &str) -> Option<u64> {
        let Kind::Uint { words, .. } = self.0 else { return None };
        words.iter().find(|(known, _)| known.eq_ignore_ascii_case(word)).map(|(_, number)| *number)
    }

    /// The code that `text` is but for its case, such as `NL` for `nl`; `None` if it needs no change.
    pub fn respell(self, text: &str) -> Option<String> {
        let Kind::Text(rules) = self.0 else { return None };
        match &rules.form {
            Some((pattern, _))
                if text.bytes().any(|byte| byte.is_ascii_lowercase())
                    && !pattern.is_match(text) =>
            {
                Some(text.to_ascii_uppercase()).filter(|upper| pattern.is_match(upper))
            }
            _ if rules.one_of.iter().any(|choice| choice == text) => None,
            _ => rules.one_of.iter().find(|choice| choice.eq_ignore_ascii_case(text)).cloned(),
        }
    }
}

/// The kind of a value.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Shape<'a> {
    /// Text.
    Text,
    /// Any bytes.
    Bytes,
    /// The bytes of a picture.
    Image,
    /// A whole number.
    Uint,
    /// The number 1; "no" is said by leaving the element out.
    Flag,
    /// True or false.
    Bool,
    /// A date.
    Date,
    /// A date and time.
    Time,
    /// Either of those.
    DateOrTime,
    /// An array of this type.
    Array(ValueType<'a>),
    /// A map with these members.
    Map(&'a [Element]),
    /// Whatever JSON is given.
    Any,
}
