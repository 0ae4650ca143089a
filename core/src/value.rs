//! The value of a data element, with its CBOR and JSON forms.

use jiff::Timestamp;
use jiff::civil::Date;
use serde::{Serialize, Serializer};

use crate::cbor::{self, Cbor, TAG_FULL_DATE, TAG_TDATE};
use crate::encoding::base64url;

/// A typed value. It serialises to the JSON form of RFC 8949 section 6.1.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Value {
    /// `tstr`.
    Text(String),
    /// `bstr`; unpadded base64url in JSON.
    Bytes(Vec<u8>),
    /// `uint`.
    Uint(u64),
    /// A negative or fractional number, which only a value of the type `any` can hold.
    Number(serde_json::Number),
    /// `bool`.
    Bool(bool),
    /// `full-date`.
    Date(Date),
    /// `tdate`.
    Time(Timestamp),
    /// An array.
    Array(Vec<Value>),
    /// A map with text keys, in order.
    Map(Vec<(String, Value)>),
}

impl Value {
    /// The text, if this is text.
    pub fn as_text(&self) -> Option<&str> {
        match self {
            Self::Text(text) => Some(text),
            _ => None,
        }
    }

    /// A member, if this is a map that has it.
    pub fn member(&self, name: &str) -> Option<&Value> {
        match self {
            Self::Map(members) => members.iter().find(|(key, _)| key == name).map(|(_, v)| v),
            _ => None,
        }
    }

    /// The CBOR form, with dates tagged.
    pub fn to_cbor(&self) -> Cbor {
        match self {
            Self::Text(text) => text.as_str().into(),
            Self::Bytes(bytes) => bytes.as_slice().into(),
            Self::Uint(number) => (*number).into(),
            Self::Number(number) => number
                .as_i64()
                .map_or_else(|| number.as_f64().unwrap_or_default().into(), Into::into),
            Self::Bool(flag) => (*flag).into(),
            Self::Date(date) => cbor::tagged(TAG_FULL_DATE, date.to_string()),
            Self::Time(time) => cbor::tdate(*time),
            Self::Array(items) => Cbor::Array(items.iter().map(Self::to_cbor).collect()),
            Self::Map(members) => {
                cbor::map(members.iter().map(|(key, value)| (key.as_str(), Some(value.to_cbor()))))
            }
        }
    }

    /// Reads what [`Value::to_cbor`] writes.
    pub fn from_cbor(item: Cbor) -> Option<Self> {
        Some(match item {
            Cbor::Text(text) => Self::Text(text),
            Cbor::Bytes(bytes) => Self::Bytes(bytes),
            Cbor::Integer(number) => match number.try_into() {
                Ok(number) => Self::Uint(number),
                Err(_) => Self::Number(i64::try_from(number).ok()?.into()),
            },
            Cbor::Float(number) => Self::Number(serde_json::Number::from_f64(number)?),
            Cbor::Bool(flag) => Self::Bool(flag),
            Cbor::Tag(TAG_FULL_DATE, text) => Self::Date(text.as_text()?.parse().ok()?),
            Cbor::Tag(TAG_TDATE, text) => Self::Time(text.as_text()?.parse().ok()?),
            Cbor::Array(items) => {
                Self::Array(items.into_iter().map(Self::from_cbor).collect::<Option<_>>()?)
            }
            Cbor::Map(members) => Self::Map(
                members
                    .into_iter()
                    .map(|(key, value)| Some((key.into_text().ok()?, Self::from_cbor(value)?)))
                    .collect::<Option<_>>()?,
            ),
            _ => return None,
        })
    }
}

impl Serialize for Value {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        match self {
            Self::Text(text) => out.serialize_str(text),
            Self::Bytes(bytes) => out.serialize_str(&base64url(bytes)),
            Self::Uint(number) => out.serialize_u64(*number),
            Self::Number(number) => number.serialize(out),
            Self::Bool(flag) => out.serialize_bool(*flag),
            Self::Date(date) => out.collect_str(date),
            Self::Time(time) => out.collect_str(&format_args!("{time:.0}")),
            Self::Array(items) => out.collect_seq(items),
            Self::Map(members) => out.collect_map(members.iter().map(|(key, value)| (key, value))),
        }
    }
}
