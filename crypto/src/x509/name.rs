//! Distinguished names.

use std::fmt;

use mdoc_core::encoding::printable;

use super::oid;
use crate::asn1::{self, Item, PRINTABLE_STRING, SEQUENCE, SET, UTF8_STRING};

/// A name as it was encoded. Equality is of the bytes.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Name {
    der: Vec<u8>,
    /// Each set of attributes, in the form in which names are compared.
    folded: Vec<Vec<String>>,
    pub(super) attributes: Vec<Attribute>,
}

impl Name {
    /// The encoding, as received.
    pub fn der(&self) -> &[u8] {
        &self.der
    }

    /// `CN`.
    pub fn common_name(&self) -> Option<&str> {
        self.text(oid::COMMON_NAME)
    }

    /// `C`.
    pub fn country(&self) -> Option<&str> {
        self.text(oid::COUNTRY)
    }

    /// `ST`.
    pub fn state(&self) -> Option<&str> {
        self.text(oid::STATE)
    }

    /// `O`.
    pub fn organization(&self) -> Option<&str> {
        self.text(oid::ORGANIZATION)
    }

    /// The best short name for people: `CN`, else `O`, else the whole name.
    pub fn label(&self) -> String {
        let short = self.common_name().or(self.organization());
        short.map_or_else(|| self.to_string(), |text| printable(text).into_owned())
    }

    /// Equality by RFC 5280, which ignores string types, case and runs of spaces.
    pub fn matches(&self, other: &Name) -> bool {
        self.folded == other.folded
    }

    pub(crate) fn parse(item: Item) -> Option<Self> {
        let mut attributes = Vec::new();
        let mut folded = Vec::new();
        for set in item.children()? {
            let members = set.children()?.into_iter().map(Attribute::parse);
            let members = members.collect::<Option<Vec<_>>>()?;
            folded.push_mut(members.iter().map(Attribute::folded).collect::<Vec<_>>()).sort();
            attributes.extend(members);
        }
        Some(Self { der: item.raw.to_vec(), folded, attributes })
    }

    pub(super) fn attribute(&self, oid: &str) -> Option<&Attribute> {
        self.attributes.iter().find(|attribute| attribute.oid == oid)
    }

    fn text(&self, oid: &str) -> Option<&str> {
        self.attribute(oid).map(|attribute| attribute.text.as_str())
    }
}

/// `C=NL, CN=Example`, in the order of the encoding, with control characters escaped.
impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let parts: Vec<String> = self.attributes.iter().map(Attribute::to_string).collect();
        f.write_str(&parts.join(", "))
    }
}

/// The parts of a name that is to be issued.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Subject {
    /// `CN`.
    pub common_name: String,
    /// `O`.
    pub organization: Option<String>,
    /// `C`; by default the issuer's.
    pub country: Option<String>,
    /// `ST`; by default the issuer's, when the country is too.
    pub state: Option<String>,
}

impl Subject {
    /// A subject with only a common name.
    pub fn new(common_name: &str) -> Self {
        Self { common_name: common_name.to_owned(), ..Self::default() }
    }

    /// An inherited `ST` keeps its encoding, since some verifiers compare the bytes.
    pub(super) fn encode(&self, issuer: Option<&Name>) -> der::Result<Vec<u8>> {
        let string =
            |tag, text: Option<&str>| text.map(|text| asn1::encode(tag, &[text.as_bytes()]));
        let country = self.country.as_deref().or(issuer.and_then(Name::country));
        let inherited_state = issuer
            .filter(|issuer| issuer.country() == country)
            .and_then(|issuer| issuer.attribute(oid::STATE))
            .filter(|inherited| self.state.as_ref().is_none_or(|own| *own == inherited.text));
        let state = match inherited_state {
            Some(state) if matches!(state.tag, PRINTABLE_STRING | UTF8_STRING) => {
                Some(state.raw.clone())
            }
            Some(state) => string(UTF8_STRING, Some(&state.text)),
            None => string(UTF8_STRING, self.state.as_deref()),
        };
        let attributes = [
            (oid::COUNTRY, string(PRINTABLE_STRING, country)),
            (oid::STATE, state),
            (oid::ORGANIZATION, string(UTF8_STRING, self.organization.as_deref())),
            (oid::COMMON_NAME, string(UTF8_STRING, Some(&self.common_name))),
        ];
        encode_name(attributes.into_iter().filter_map(|(oid, value)| Some((oid, value?))))
    }
}

/// Builds a name from identifiers and encoded values.
pub(crate) fn encode_name<'a>(
    attributes: impl IntoIterator<Item = (&'a str, Vec<u8>)>,
) -> der::Result<Vec<u8>> {
    let mut sets = Vec::new();
    for (oid, value) in attributes {
        sets.extend(asn1::encode(
            SET,
            &[&asn1::encode(SEQUENCE, &[&asn1::encode_oid(oid)?, &value])],
        ));
    }
    Ok(asn1::encode(SEQUENCE, &[&sets]))
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Attribute {
    pub oid: String,
    pub tag: u8,
    pub text: String,
    raw: Vec<u8>,
}

impl Attribute {
    fn parse(pair: Item) -> Option<Self> {
        let mut parts = pair.reader();
        let oid = parts.any()?.oid()?;
        let value = parts.any()?;
        Some(Self { oid, tag: value.tag, text: decode_string(value), raw: value.raw.to_vec() })
    }

    fn folded(&self) -> String {
        let text = self.text.to_lowercase();
        text.split_whitespace().fold(self.oid.clone(), |all, word| all + " " + word)
    }
}

impl fmt::Display for Attribute {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let name = match self.oid.as_str() {
            oid::COMMON_NAME => "CN",
            oid::SERIAL_NUMBER => "serialNumber",
            oid::COUNTRY => "C",
            oid::LOCALITY => "L",
            oid::STATE => "ST",
            oid::ORGANIZATION => "O",
            oid::ORGANIZATIONAL_UNIT => "OU",
            oid::EMAIL => "emailAddress",
            other => other,
        };
        write!(f, "{name}={}", printable(&self.text))
    }
}

fn decode_string(value: Item) -> String {
    match (value.tag, std::str::from_utf8(value.content)) {
        (BMP_STRING, _) => {
            let units = value.content.as_chunks().0.iter().copied().map(u16::from_be_bytes);
            String::from_utf16_lossy(&units.collect::<Vec<_>>())
        }
        (_, Ok(text)) => text.to_owned(),
        // A TeletexString is Latin-1 in practice.
        (_, Err(_)) => value.content.iter().copied().map(char::from).collect(),
    }
}

const BMP_STRING: u8 = 0x1E;
