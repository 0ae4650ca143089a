//! CBOR that two parsers cannot read differently.
//!
//! `ciborium`'s own decoder accepts repeated keys and trailing bytes, and turns small bignums into
//! integers. This one is built on its tokeniser and does none of that.

use std::borrow::Cow;

pub use ciborium::Value as Cbor;
use ciborium::value::Integer;
use ciborium_ll::{Decoder, Header, simple};
use jiff::Timestamp;
use serde_json::Value as Json;

use crate::ErrorCode;

/// Decodes exactly one item, keeping its tags.
pub fn decode(bytes: &[u8]) -> Result<Cbor, CborError> {
    let mut reader = Reader { rest: bytes, items_left: MAX_ITEMS };
    let item = reader.item(0)?;
    match reader.rest.len() {
        0 => Ok(item),
        extra => Err(CborError::TrailingBytes(extra)),
    }
}

/// Encodes with shortest heads and definite lengths, keeping the order of map members.
pub fn encode(item: &Cbor) -> Vec<u8> {
    let mut bytes = Vec::new();
    // Writing a `Value` to memory has no way to fail.
    let _ = ciborium::into_writer(item, &mut bytes);
    bytes
}

/// Finds a member of a map; `None` also when `map` is not one.
pub fn member(map: &Cbor, key: impl Into<Cbor>) -> Option<&Cbor> {
    let key = key.into();
    map.as_map()?.iter().find(|(name, _)| *name == key).map(|(_, value)| value)
}

/// Reads an integer that fits `T`.
pub fn integer<T: TryFrom<Integer>>(item: &Cbor) -> Option<T> {
    T::try_from(item.as_integer()?).ok()
}

/// Builds a map from the members that are present.
pub fn map<K: Into<Cbor>>(members: impl IntoIterator<Item = (K, Option<Cbor>)>) -> Cbor {
    Cbor::Map(members.into_iter().filter_map(|(key, value)| Some((key.into(), value?))).collect())
}

/// Wraps an item in a tag.
pub fn tagged(tag: u64, item: impl Into<Cbor>) -> Cbor {
    Cbor::Tag(tag, Box::new(item.into()))
}

/// Tag 24 on the encoding of an item: what the standard's names that end in "Bytes" mean.
pub fn embed(item: &Cbor) -> Cbor {
    tagged(TAG_EMBEDDED, encode(item))
}

/// Decodes what [`embed`] has wrapped.
pub fn embedded(item: &Cbor) -> Result<Cbor, CborError> {
    match item.as_tag().map(|(tag, inner)| (tag, inner.as_bytes())) {
        Some((TAG_EMBEDDED, Some(bytes))) => decode(bytes),
        _ => Err(CborError::Malformed("tag 24 on a byte string is expected")),
    }
}

/// The members of a map whose keys are text; none if `map` is absent or not one.
pub fn named_members(map: Option<&Cbor>) -> impl Iterator<Item = (&str, &Cbor)> {
    map.and_then(Cbor::as_map)
        .into_iter()
        .flatten()
        .filter_map(|(key, value)| Some((key.as_text()?, value)))
}

/// The JSON form of RFC 8949 section 6.1: bytes as base64url, and no tags.
pub fn to_json(item: &Cbor) -> Json {
    match item {
        Cbor::Integer(number) => {
            serde_json::Number::from_i128((*number).into()).map_or(Json::Null, Into::into)
        }
        Cbor::Bytes(bytes) => crate::encoding::base64url(bytes).into(),
        Cbor::Float(number) => (*number).into(),
        Cbor::Text(text) => text.as_str().into(),
        Cbor::Bool(flag) => (*flag).into(),
        Cbor::Tag(_, inner) => to_json(inner),
        Cbor::Array(items) => items.iter().map(to_json).collect(),
        Cbor::Map(members) => {
            members.iter().map(|(key, value)| (key_name(key), to_json(value))).collect()
        }
        _ => Json::Null,
    }
}

/// What a map's key is called in the JSON form.
pub fn key_name(key: &Cbor) -> String {
    match to_json(key) {
        Json::String(text) => text,
        other => other.to_string(),
    }
}

/// Writes a `tdate`: tag 0, in UTC, with whole seconds.
pub fn tdate(time: Timestamp) -> Cbor {
    tagged(TAG_TDATE, format!("{time:.0}"))
}

/// Why some bytes are not acceptable CBOR.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum CborError {
    #[error("the CBOR is truncated: it ends in the middle of an item")]
    Truncated,
    #[error("the CBOR is malformed: {0}")]
    Malformed(&'static str),
    #[error("{0} bytes follow the end of the CBOR item")]
    TrailingBytes(usize),
    #[error("a CBOR map repeats a key")]
    RepeatedKey,
    #[error("the CBOR is nested more than {MAX_DEPTH} levels deep")]
    TooDeep,
    #[error("the CBOR holds more than {MAX_ITEMS} items")]
    TooManyItems,
}

impl CborError {
    /// The kind of failure, for programs.
    pub fn code(&self) -> ErrorCode {
        match self {
            Self::TooDeep | Self::TooManyItems => ErrorCode::TooLarge,
            Self::Truncated | Self::Malformed(_) | Self::TrailingBytes(_) | Self::RepeatedKey => {
                ErrorCode::Malformed
            }
        }
    }
}

struct Reader<'a> {
    rest: &'a [u8],
    items_left: usize,
}

impl<'a> Reader<'a> {
    fn item(&mut self, depth: usize) -> Result<Cbor, CborError> {
        if depth > MAX_DEPTH {
            return Err(CborError::TooDeep);
        }
        self.items_left = self.items_left.checked_sub(1).ok_or(CborError::TooManyItems)?;
        Ok(match self.header()? {
            Header::Positive(number) => number.into(),
            Header::Negative(number) => Cbor::from(-1 - i128::from(number)),
            Header::Float(number) => number.into(),
            Header::Simple(simple::FALSE) => false.into(),
            Header::Simple(simple::TRUE) => true.into(),
            Header::Simple(simple::NULL | simple::UNDEFINED) => Cbor::Null,
            Header::Simple(_) => return Err(CborError::Malformed("unassigned simple value")),
            Header::Break => return Err(CborError::Malformed("misplaced break")),
            Header::Tag(tag) => tagged(tag, self.item(depth + 1)?),
            Header::Bytes(length) => self.string(length, Header::Bytes)?.into(),
            Header::Text(length) => String::from_utf8(self.string(length, Header::Text)?)
                .map_err(|_| CborError::Malformed("text is not UTF-8"))?
                .into(),
            Header::Array(length) => self.repeat(length, |reader| reader.item(depth + 1))?.into(),
            Header::Map(length) => self.map(length, depth + 1)?,
        })
    }

    fn map(&mut self, length: Option<usize>, depth: usize) -> Result<Cbor, CborError> {
        let members =
            self.repeat(length, |reader| Ok((reader.item(depth)?, reader.item(depth)?)))?;
        let mut keys: Vec<_> = members.iter().map(|(key, _)| comparable(key)).collect();
        keys.sort_unstable();
        if keys.array_windows().any(|[one, next]| one == next) {
            return Err(CborError::RepeatedKey);
        }
        Ok(Cbor::Map(members))
    }

    fn string(
        &mut self,
        length: Option<usize>,
        kind: fn(Option<usize>) -> Header,
    ) -> Result<Vec<u8>, CborError> {
        if let Some(length) = length {
            return Ok(self.take(length)?.to_vec());
        }
        let mut whole = Vec::new();
        while !self.take_break() {
            match self.header()? {
                header @ (Header::Bytes(Some(length)) | Header::Text(Some(length)))
                    if header == kind(Some(length)) =>
                {
                    whole.extend(self.take(length)?);
                }
                _ => return Err(CborError::Malformed("bad chunk in a string")),
            }
        }
        Ok(whole)
    }

    /// Never reserves by the declared length, which is the sender's to inflate.
    fn repeat<T>(
        &mut self,
        length: Option<usize>,
        mut read: impl FnMut(&mut Self) -> Result<T, CborError>,
    ) -> Result<Vec<T>, CborError> {
        let mut items = Vec::new();
        while length.map_or_else(|| !self.take_break(), |length| items.len() < length) {
            items.push(read(self)?);
        }
        Ok(items)
    }

    fn header(&mut self) -> Result<Header, CborError> {
        Decoder::from(&mut self.rest).pull().map_err(|error| match error {
            ciborium_ll::Error::Io(_) => CborError::Truncated,
            ciborium_ll::Error::Syntax(_) => CborError::Malformed("reserved initial byte"),
        })
    }

    fn take(&mut self, length: usize) -> Result<&'a [u8], CborError> {
        self.rest.split_off(..length).ok_or(CborError::Truncated)
    }

    fn take_break(&mut self) -> bool {
        self.rest.strip_prefix(&[0xFF]).map(|rest| self.rest = rest).is_some()
    }
}

/// Equal for equal keys. Nearly all are text, which need not be encoded to be compared.
fn comparable(key: &Cbor) -> (bool, Cow<'_, [u8]>) {
    match key {
        Cbor::Text(text) => (true, text.as_bytes().into()),
        other => (false, encode(other).into()),
    }
}

/// The tag of a date and time in RFC 3339 text.
pub const TAG_TDATE: u64 = 0;
/// The tag of a byte string that holds encoded CBOR.
pub const TAG_EMBEDDED: u64 = 24;
/// The tag of a date in RFC 3339 text.
pub const TAG_FULL_DATE: u64 = 1004;
/// How many arrays, maps and tags may enclose an item.
pub const MAX_DEPTH: usize = 32;
/// How many items one input may hold, which bounds the memory that it can claim.
pub const MAX_ITEMS: usize = 2_000_000;
