//! JSON that two parsers cannot read differently: no repeated members, and bounded depth and size.

use std::cell::Cell;
use std::fmt;

use serde::de::{self, DeserializeSeed, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Value};

use crate::ErrorCode;
use crate::encoding::{quoted, unicode_text};

/// Parses UTF-8 or UTF-16 JSON, refusing repeated members and what passes [`MAX_DEPTH`] or [`MAX_VALUES`].
pub fn parse(bytes: &[u8]) -> Result<Value, JsonError> {
    let text = unicode_text(bytes).ok_or_else(|| JsonError("the text is not UTF-8".into()))?;
    let mut parser = serde_json::Deserializer::from_str(&text);
    StrictVisitor { depth: 0, values: &Cell::new(0) }
        .deserialize(&mut parser)
        .and_then(|value| parser.end().map(|()| value))
        .map_err(|error| JsonError(error.to_string()))
}

/// Why some bytes are not acceptable JSON.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("not valid JSON: {0}")]
pub struct JsonError(String);

impl JsonError {
    /// The kind of failure, for programs.
    pub fn code(&self) -> ErrorCode {
        ErrorCode::Malformed
    }
}

#[derive(Clone, Copy)]
struct StrictVisitor<'a> {
    depth: usize,
    values: &'a Cell<usize>,
}

impl StrictVisitor<'_> {
    fn deeper<E: de::Error>(self) -> Result<Self, E> {
        if self.depth == MAX_DEPTH {
            return Err(E::custom(format_args!("nested more than {MAX_DEPTH} levels deep")));
        }
        Ok(Self { depth: self.depth + 1, ..self })
    }
}

impl<'de> DeserializeSeed<'de> for StrictVisitor<'_> {
    type Value = Value;

    fn deserialize<D: de::Deserializer<'de>>(self, parser: D) -> Result<Value, D::Error> {
        if self.values.replace(self.values.get() + 1) == MAX_VALUES {
            return Err(de::Error::custom(format_args!("more than {MAX_VALUES} values")));
        }
        parser.deserialize_any(self)
    }
}

impl<'de> Visitor<'de> for StrictVisitor<'_> {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("any JSON value")
    }

    fn visit_unit<E>(self) -> Result<Value, E> {
        Ok(Value::Null)
    }

    fn visit_bool<E>(self, value: bool) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_i64<E>(self, value: i64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_u64<E>(self, value: u64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_f64<E>(self, value: f64) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_str<E>(self, value: &str) -> Result<Value, E> {
        Ok(value.into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Value, A::Error> {
        let inner = self.deeper()?;
        let mut array = Vec::new();
        while let Some(item) = items.next_element_seed(inner)? {
            array.push(item);
        }
        Ok(array.into())
    }

    fn visit_map<A: MapAccess<'de>>(self, mut members: A) -> Result<Value, A::Error> {
        let inner = self.deeper()?;
        let mut object = Map::new();
        while let Some(name) = members.next_key::<String>()? {
            if object.contains_key(&name) {
                return Err(de::Error::custom(format_args!(
                    "member {} is repeated",
                    quoted(&name)
                )));
            }
            object.insert(name, members.next_value_seed(inner)?);
        }
        Ok(object.into())
    }
}

/// How many arrays and objects may enclose a value.
pub const MAX_DEPTH: usize = 32;
/// How many values one input may hold. Two bytes of text can claim 72 of memory.
pub const MAX_VALUES: usize = 500_000;
