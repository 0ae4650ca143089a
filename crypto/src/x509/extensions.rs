//! Extensions, and the reading of the ones that the profiles use.

use super::{Name, oid};
use crate::asn1::{BIT_STRING, BOOLEAN, INTEGER, Item, OCTET_STRING, SEQUENCE};

#[derive(Debug, Clone, Default)]
pub(super) struct Extensions(pub Vec<Extension>);

#[derive(Debug, Clone)]
pub(super) struct Extension {
    pub oid: String,
    pub critical: bool,
    /// `critical` is written out as FALSE, which DER forbids.
    pub spells_default: bool,
    pub value: Vec<u8>,
}

/// An extension is absent (`Ok(None)`), readable, or there but not of its type.
pub(super) type Decoded<T> = Result<Option<T>, Malformed>;

#[derive(Debug, Clone, Copy)]
pub(super) struct Malformed;

impl Extensions {
    pub fn parse(list: Item) -> Option<Self> {
        let extensions = list.children()?.into_iter().map(|extension| {
            let mut parts = extension.reader();
            let oid = parts.any()?.oid()?;
            let critical = parts.take(BOOLEAN).map(Item::boolean);
            let value = parts.take(OCTET_STRING)?.content.to_vec();
            let (critical, spells_default) = (critical == Some(true), critical == Some(false));
            Some(Extension { oid, critical, spells_default, value })
        });
        extensions.collect::<Option<_>>().map(Self)
    }

    pub fn get(&self, oid: &str) -> Option<&Extension> {
        self.0.iter().find(|extension| extension.oid == oid)
    }

    pub fn repeated(&self) -> Option<&str> {
        let mut seen = std::collections::HashSet::new();
        self.0.iter().map(|extension| extension.oid.as_str()).find(|oid| !seen.insert(*oid))
    }

    pub fn subject_key_id(&self) -> Decoded<&[u8]> {
        self.decode(oid::SUBJECT_KEY_ID, OCTET_STRING, |item| Some(item.content))
    }

    /// The inner `None` is an extension without a `keyIdentifier`.
    pub fn authority_key_id(&self) -> Decoded<Option<&[u8]>> {
        self.decode(oid::AUTHORITY_KEY_ID, SEQUENCE, |item| {
            Some(item.children()?.iter().find(|part| part.tag == 0x80).map(|id| id.content))
        })
    }

    pub fn key_usage(&self) -> Decoded<KeyUsage> {
        self.decode(oid::KEY_USAGE, BIT_STRING, |item| match *item.content {
            [0..8] => Some(KeyUsage(0)),
            [0..8, first] => Some(KeyUsage(u16::from_be_bytes([first, 0]))),
            [0..8, first, second, ..] => Some(KeyUsage(u16::from_be_bytes([first, second]))),
            _ => None,
        })
    }

    pub fn purposes(&self) -> Decoded<Vec<String>> {
        self.decode(oid::EXTENDED_KEY_USAGE, SEQUENCE, |item| {
            item.children()?.into_iter().map(Item::oid).collect()
        })
    }

    pub fn basic_constraints(&self) -> Decoded<BasicConstraints> {
        self.decode(oid::BASIC_CONSTRAINTS, SEQUENCE, |item| {
            let mut parts = item.reader();
            let is_ca = parts.take(BOOLEAN).is_some_and(Item::boolean);
            let path_length = match parts.take(INTEGER) {
                Some(length) => Some(length.unsigned()?),
                None => None,
            };
            parts.is_empty().then_some(BasicConstraints { is_ca, path_length })
        })
    }

    pub fn alternative_names(&self, oid: &str) -> Decoded<Vec<GeneralName>> {
        self.decode(oid, SEQUENCE, general_names)
    }

    pub fn crl_points(&self) -> Decoded<Vec<CrlPoint>> {
        self.decode(oid::CRL_POINTS, SEQUENCE, |item| {
            item.children()?.into_iter().map(CrlPoint::parse).collect()
        })
    }

    pub fn ocsp_urls(&self) -> Decoded<Vec<String>> {
        self.decode(oid::AUTHORITY_INFO, SEQUENCE, |item| {
            let mut urls = Vec::new();
            for access in item.children()? {
                let mut parts = access.reader();
                let method = parts.any()?.oid()?;
                let location = GeneralName::parse(parts.any()?)?;
                urls.extend(location.uri().filter(|_| method == oid::OCSP_ACCESS).map(Into::into));
            }
            Some(urls)
        })
    }

    pub fn policies(&self) -> Decoded<Vec<String>> {
        self.decode(oid::POLICIES, SEQUENCE, |item| {
            item.children()?.into_iter().map(|policy| policy.reader().any()?.oid()).collect()
        })
    }

    /// Whether an extension can be read; `None` for one that path validation does not know.
    pub fn is_readable(&self, oid: &str) -> Option<bool> {
        Some(match oid {
            oid::KEY_USAGE => self.key_usage().is_ok(),
            oid::EXTENDED_KEY_USAGE => self.purposes().is_ok(),
            oid::BASIC_CONSTRAINTS => self.basic_constraints().is_ok(),
            oid::SUBJECT_ALT_NAME | oid::ISSUER_ALT_NAME => self.alternative_names(oid).is_ok(),
            oid::SUBJECT_KEY_ID => self.subject_key_id().is_ok(),
            oid::AUTHORITY_KEY_ID => self.authority_key_id().is_ok(),
            oid::CRL_POINTS => self.crl_points().is_ok(),
            oid::POLICIES => self.policies().is_ok(),
            _ => return None,
        })
    }

    pub fn decode<'a, T>(
        &'a self,
        oid: &str,
        tag: u8,
        read: impl FnOnce(Item<'a>) -> Option<T>,
    ) -> Decoded<T> {
        let Some(extension) = self.get(oid) else { return Ok(None) };
        Item::whole(&extension.value, tag).and_then(read).map(Some).ok_or(Malformed)
    }
}

/// The bits as they stand in the encoding, with `digitalSignature` highest.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct KeyUsage(pub u16);

impl KeyUsage {
    pub const DIGITAL_SIGNATURE: Self = Self(0x8000);
    pub const NON_REPUDIATION: Self = Self(0x4000);
    pub const CERTIFICATE_SIGN: Self = Self(0x0400);
    pub const CRL_SIGN: Self = Self(0x0200);
    pub const AUTHORITY: Self = Self(0x0600);

    pub fn contains(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }

    pub fn names(self) -> Vec<&'static str> {
        let is_set = |(bit, _): &(usize, &str)| self.0 & (0x8000 >> bit) != 0;
        KEY_USAGE_NAMES.into_iter().enumerate().filter(is_set).map(|(_, name)| name).collect()
    }
}

#[derive(Debug, Clone, Copy)]
pub(super) struct BasicConstraints {
    pub is_ca: bool,
    pub path_length: Option<u128>,
}

#[derive(Debug, Clone)]
pub(super) enum GeneralName {
    Email(String),
    Dns(String),
    Ip(std::net::IpAddr),
    Uri(String),
    Directory(Name),
    Other,
}

impl GeneralName {
    pub fn uri(&self) -> Option<&str> {
        match self {
            Self::Uri(uri) => Some(uri),
            _ => None,
        }
    }

    pub fn contact(&self) -> Option<&str> {
        match self {
            Self::Email(contact) | Self::Uri(contact) => Some(contact),
            _ => None,
        }
    }

    /// Names of a form that we do not read match nothing.
    pub fn matches(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Directory(ours), Self::Directory(theirs)) => ours.matches(theirs),
            (Self::Uri(ours), Self::Uri(theirs))
            | (Self::Dns(ours), Self::Dns(theirs))
            | (Self::Email(ours), Self::Email(theirs)) => ours == theirs,
            _ => false,
        }
    }

    fn parse(item: Item) -> Option<Self> {
        let text = || String::from_utf8_lossy(item.content).into_owned();
        Some(match item.tag {
            0x81 => Self::Email(text()),
            0x82 => Self::Dns(text()),
            0x87 => <[u8; 4]>::try_from(item.content)
                .map(Into::into)
                .or_else(|_| <[u8; 16]>::try_from(item.content).map(Into::into))
                .map_or(Self::Other, Self::Ip),
            0x86 => Self::Uri(text()),
            0xA4 => Self::Directory(Name::parse(Item::whole(item.content, SEQUENCE)?)?),
            0xA0 | 0xA3 | 0xA5 | 0x88 => Self::Other,
            _ => return None,
        })
    }
}

#[derive(Debug, Clone)]
pub(super) struct CrlPoint {
    pub names: Vec<GeneralName>,
    pub has_reasons_or_issuer: bool,
}

impl CrlPoint {
    fn parse(item: Item) -> Option<Self> {
        let mut parts = Some(item).filter(|item| item.tag == SEQUENCE)?.reader();
        let names = match parts.take(0xA0) {
            Some(name) => point_names(name)?,
            None => Vec::new(),
        };
        let has_reasons_or_issuer = parts.take(0x81).is_some() | parts.take(0xA2).is_some();
        parts.is_empty().then_some(Self { names, has_reasons_or_issuer })
    }
}

/// The names of a distribution point; none for one that is named relative to its issuer.
pub(super) fn point_names(name: Item) -> Option<Vec<GeneralName>> {
    name.reader().take(0xA0).map_or(Some(Vec::new()), general_names)
}

fn general_names(list: Item) -> Option<Vec<GeneralName>> {
    list.children()?.into_iter().map(GeneralName::parse).collect()
}

const KEY_USAGE_NAMES: [&str; 9] = [
    "digitalSignature",
    "nonRepudiation",
    "keyEncipherment",
    "dataEncipherment",
    "keyAgreement",
    "keyCertSign",
    "cRLSign",
    "encipherOnly",
    "decipherOnly",
];
