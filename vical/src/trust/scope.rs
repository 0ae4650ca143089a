//! What a list may vouch for, by its user's word.

use std::path::Path;

use jiff::Timestamp;
use mdoc_core::encoding::quoted;
use mdoc_crypto::PublicKey;
use mdoc_crypto::x509::Certificate;
use mdoc_kit::files;
use serde::{Deserialize, Serialize};

use crate::Entry;
use crate::any::{AnyList, Role};

/// An empty member sets no limit.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Scope {
    doc_types: Vec<String>,
    countries: Vec<String>,
    excluded: Vec<Exclusion>,
}

/// A root that is left out, with every other certificate for its key.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Exclusion {
    /// The start of a listed certificate's SHA-256.
    Sha256(String),
    /// It need not be listed itself.
    Certificate(Certificate),
}

impl Scope {
    /// Countries may be in either case, and in the EU's spelling.
    pub fn new(
        doc_types: Vec<String>,
        countries: &[String],
        excluded: Vec<Exclusion>,
    ) -> Result<Self, String> {
        if let Some(odd) = doc_types.iter().find(|each| !is_doc_type(each)) {
            return Err(format!("{} is not a document type", quoted(odd)));
        }
        let is_code = |code: &str| code.len() == 2 && code.bytes().all(|c| c.is_ascii_alphabetic());
        if let Some(odd) = countries.iter().find(|code| !is_code(code)) {
            return Err(format!("{} is not a country's two letters, such as NL", quoted(odd)));
        }
        let countries = countries.iter().map(|code| iso_country(code)).collect();
        Ok(Self { doc_types, countries, excluded })
    }

    /// The entries of `list` that it allows, each with the types that it allows.
    pub fn entries_of(&self, list: &AnyList, role: Role, now: Timestamp) -> Vec<Entry> {
        self.divide(list.entries(role, &self.doc_types, now), role).0
    }

    /// The entries that it allows, and those that it does not.
    pub(super) fn divide(&self, mut all: Vec<Entry>, role: Role) -> (Vec<Entry>, Vec<Entry>) {
        let excluded: Vec<PublicKey> =
            self.excluded.iter().flat_map(|each| each.keys(&all)).cloned().collect();
        for entry in all.iter_mut().filter(|_| !self.doc_types.is_empty()) {
            entry.doc_types.retain(|each| self.doc_types.contains(each));
        }
        all.into_iter().partition(|Entry { certificate, doc_types, .. }| {
            (role != Role::Issuers || !doc_types.is_empty())
                && self.has_country(certificate.subject().country())
                && !excluded.contains(certificate.public_key())
        })
    }

    /// What names no country is of none that was asked for.
    pub(super) fn has_country(&self, code: Option<&str>) -> bool {
        self.countries.is_empty()
            || code.is_some_and(|code| self.countries.contains(&iso_country(code)))
    }

    /// The digits that name none of these entries, which may be a slip of the hand.
    pub(super) fn idle_exclusions(&self, entries: &[Entry]) -> Vec<&str> {
        let idle = self.excluded.iter().filter(|each| each.keys(entries).is_empty());
        idle.filter_map(Exclusion::digits).collect()
    }

    pub(crate) fn doc_types(&self) -> &[String] {
        &self.doc_types
    }
}

impl Exclusion {
    /// Hex digits, with or without colons, or else the path of a certificate below `folder`.
    pub fn read(text: &str, folder: &Path) -> Result<Vec<Self>, String> {
        let digits = text.replace(':', "").to_ascii_lowercase();
        let file = folder.join(text);
        if !digits.bytes().all(|c| c.is_ascii_hexdigit()) || file.is_file() {
            let all = files::read_certificates(&[file]).map_err(|error| error.to_string())?;
            return Ok(all.into_iter().map(Self::Certificate).collect());
        }
        match digits.len() {
            16..=64 => Ok(vec![Self::Sha256(digits)]),
            _ => Err(format!("{} is not 16 to 64 digits of a SHA-256", quoted(text))),
        }
    }

    fn digits(&self) -> Option<&str> {
        match self {
            Self::Sha256(digits) => Some(digits),
            Self::Certificate(_) => None,
        }
    }

    fn keys<'a>(&'a self, listed: &'a [Entry]) -> Vec<&'a PublicKey> {
        match self {
            Self::Certificate(certificate) => vec![certificate.public_key()],
            Self::Sha256(digits) => {
                let all = listed.iter().map(|entry| &entry.certificate);
                let named = all.filter(|each| each.fingerprint().starts_with(digits));
                named.map(Certificate::public_key).collect()
            }
        }
    }
}

pub(crate) fn is_doc_type(text: &str) -> bool {
    !text.is_empty() && text.chars().all(|c| c.is_ascii_graphic())
}

/// The EU has its own codes for Greece and Britain.
pub(super) fn iso_country(code: &str) -> String {
    match code.to_ascii_uppercase().as_str() {
        "EL" => "GR".into(),
        "UK" => "GB".into(),
        other => other.into(),
    }
}
