//! The attribute map: written as the specification's table says, and read as its example is too.

use std::collections::BTreeMap;

use mdoc_core::Value;
use mdoc_core::cbor::{self, Cbor};
use mdoc_core::encoding::{from_any_hex, quoted};
use serde_json::{Map, Value as Json, json};

use crate::VerifyError;
use crate::error::malformed;

/// The attributes of one code.
#[derive(Debug, Clone, Default)]
pub struct Attributes(BTreeMap<u8, Cbor>);

impl Attributes {
    /// Sets an attribute from an element's value. The error says why the two do not go together.
    ///
    /// `gender` takes ISO/IEC 5218, whose "not known" leaves it out, as an approximate date does: then it
    /// gives `false`. `face` takes a WebP or JPEG.
    pub fn set(&mut self, name: &str, value: &Value) -> Result<bool, String> {
        let key = key_of(name).ok_or_else(|| format!("{name} is not an attribute of Claim 169"))?;
        if value
            .member("approximate_mask")
            .and_then(Value::as_text)
            .is_some_and(|mask| mask.contains('1'))
        {
            return Ok(false);
        }
        let value = match (key, value.member("birth_date").unwrap_or(value)) {
            (DATE_OF_BIRTH, Value::Date(date)) => date.to_string().replace('-', "").into(),
            (GENDER, Value::Uint(0)) => return Ok(false),
            (GENDER, Value::Uint(code)) => (*code).min(3).into(),
            (MARITAL_STATUS, Value::Uint(code @ 1..=3)) => (*code).into(),
            (FACE, Value::Bytes(image)) => {
                let sub_format = if image.starts_with(b"RIFF") { 4 } else { 1 };
                Cbor::Array(vec![cbor::map([
                    (0, Some(image.as_slice().into())),
                    (1, Some(0.into())),
                    (2, Some(sub_format.into())),
                ])])
            }
            (DATE_OF_BIRTH | GENDER | MARITAL_STATUS | FACE, _) => {
                return Err(format!("{name} cannot take a value of this type"));
            }
            (_, Value::Text(text)) => text.as_str().into(),
            (_, Value::Uint(number)) => number.to_string().into(),
            (_, Value::Array(values)) => {
                return values.first().map_or(Ok(false), |first| self.set(name, first));
            }
            _ => return Err(format!("{name} takes only text")),
        };
        self.0.insert(key, value);
        Ok(true)
    }

    pub(super) fn to_cbor(&self) -> Cbor {
        cbor::map(self.0.iter().map(|(key, value)| (*key, Some(value.clone()))))
    }
}

/// The attributes that [`Attributes::set`] takes.
pub fn attribute_names() -> impl Iterator<Item = &'static str> {
    named().filter(|(key, _)| matches!(*key, 1..=15 | 19..=23 | FACE)).map(|(_, name)| name)
}

/// An unassigned key goes by its number, and a text key by its text.
pub(super) fn read(map: &Cbor) -> Result<Map<String, Json>, VerifyError> {
    let members = map.as_map().ok_or_else(|| malformed("claim 169 is missing, or is not a map"))?;
    let mut attributes = Map::new();
    for (key, value) in members {
        let (name, value) = match named().find(|&(number, name)| is_key(key, number, name)) {
            Some((number, name)) => (name.to_owned(), read_value(number, value)),
            None => (cbor::key_name(key), cbor::to_json(value)),
        };
        if attributes.contains_key(&name) {
            return Err(malformed(format!("the attribute {} is there twice", quoted(&name))));
        }
        attributes.insert(name, value);
    }
    Ok(attributes)
}

/// Software that makes its CBOR from JSON writes a key as text: the number's digits, or the name.
fn is_key(key: &Cbor, number: u8, name: &str) -> bool {
    match key.as_text() {
        Some(text) => text == name || text == number.to_string(),
        None => cbor::integer(key) == Some(number),
    }
}

fn read_value(key: u8, value: &Cbor) -> Json {
    let tidied = match (key, value) {
        (DATE_OF_BIRTH, Cbor::Text(text)) => {
            text.parse::<jiff::civil::Date>().ok().map(|date| json!(date))
        }
        (GENDER | MARITAL_STATUS, Cbor::Text(digit)) => digit.parse::<u8>().ok().map(Into::into),
        (PHOTO, _) => Some(bytes(value)),
        (50.., Cbor::Array(all)) => Some(all.iter().map(biometric).collect()),
        (50.., lone) => Some(json!([biometric(lone)])),
        _ => None,
    };
    tidied.unwrap_or_else(|| cbor::to_json(value))
}

fn biometric(map: &Cbor) -> Json {
    let Some(members) = map.as_map() else { return cbor::to_json(map) };
    let read = |(key, value): &(Cbor, Cbor)| {
        let mut known = (0..).zip(["data", "format", "sub_format", "issuer"]);
        match known.find(|&(number, name)| is_key(key, number, name)) {
            Some((0, name)) => (name.to_owned(), bytes(value)),
            Some((_, name)) => (name.to_owned(), cbor::to_json(value)),
            None => (cbor::key_name(key), cbor::to_json(value)),
        }
    };
    members.iter().map(read).collect()
}

fn bytes(value: &Cbor) -> Json {
    cbor::to_json(value.as_text().and_then(from_any_hex).map(Cbor::Bytes).as_ref().unwrap_or(value))
}

fn key_of(name: &str) -> Option<u8> {
    named()
        .find(|(_, known)| *known == name && attribute_names().any(|each| each == name))
        .map(|(key, _)| key)
}

fn named() -> impl Iterator<Item = (u8, &'static str)> {
    (1..).zip(FROM_1.split(' ')).chain((50..).zip(FROM_50.split(' ')))
}

const DATE_OF_BIRTH: u8 = 8;
const GENDER: u8 = 9;
const MARITAL_STATUS: u8 = 14;
const PHOTO: u8 = 16;
const FACE: u8 = 62;
const FROM_1: &str = "id version language full_name first_name middle_name last_name date_of_birth gender address email \
    phone nationality marital_status guardian photo photo_format best_quality_fingers secondary_full_name \
    secondary_language location_code legal_status country_of_issuance";
const FROM_50: &str = "right_thumb right_pointer_finger right_middle_finger right_ring_finger right_little_finger \
    left_thumb left_pointer_finger left_middle_finger left_ring_finger left_little_finger right_iris left_iris face \
    right_palm left_palm voice";
