//! What a document says about where its status can be learnt.

use mdoc_core::cbor::{self, Cbor};
use mdoc_core::encoding::{base64url, from_any_base64, quoted};
use mdoc_crypto::x509::Certificate;
use serde_json::Value as Json;

/// A document's `status` member. It can name several mechanisms, and any of them can revoke it.
#[derive(Debug, Clone)]
pub(crate) struct StatusClaim {
    pub references: Vec<Reference>,
    /// Why each of the other mechanisms cannot be checked.
    pub obstacles: Vec<String>,
    pub as_written: Json,
}

impl StatusClaim {
    /// Older readers skip the member, so nothing in it makes a document unreadable.
    pub fn read(status: &Json) -> Self {
        let mut claim =
            Self { references: Vec::new(), obstacles: Vec::new(), as_written: status.clone() };
        for (mechanism, pointer) in status.as_object().into_iter().flatten() {
            match Reference::read(mechanism, pointer) {
                Ok(reference) => claim.references.push(reference),
                Err(obstacle) => claim.obstacles.push(obstacle),
            }
        }
        if claim.references.is_empty() && claim.obstacles.is_empty() {
            claim.obstacles.push("its status member names no mechanism".into());
        }
        claim.references.sort_by_key(|reference| matches!(reference.entry, Entry::Id(_)));
        claim
    }

    pub fn from_cbor(status: &Cbor) -> Self {
        let mut readable = cbor::to_json(status);
        let id = cbor::member(status, "identifier_list").and_then(|list| cbor::member(list, "id"));
        if let Some((slot, id)) = readable.pointer_mut("/identifier_list/id").zip(id) {
            *slot = identifier(id).into();
        }
        Self { as_written: cbor::to_json(status), ..Self::read(&readable) }
    }
}

/// In base64url. Text stands for its bytes, so that a list and a document that spell one
/// identifier in two ways still meet.
pub(super) fn identifier(id: &Cbor) -> Option<String> {
    match id {
        Cbor::Bytes(bytes) => Some(base64url(bytes)),
        Cbor::Text(text) => Some(base64url(text)),
        _ => None,
    }
}

/// A document's place in a list.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Reference {
    uri: String,
    pub(super) entry: Entry,
    /// The issuer's word on who signs the list, in place of its own IACA.
    pub(super) anchor: Option<Certificate>,
}

impl Reference {
    /// Entry `index` of the list at `uri`.
    pub fn new(uri: &str, index: u64) -> Self {
        Self { uri: uri.to_owned(), entry: Entry::Index(index), anchor: None }
    }

    /// Where the list is.
    pub fn uri(&self) -> &str {
        &self.uri
    }

    pub(crate) fn to_cbor(&self) -> Cbor {
        let (kind, entry) = match &self.entry {
            Entry::Index(index) => ("status_list", ("idx", Some((*index).into()))),
            Entry::Id(id) => ("identifier_list", ("id", from_any_base64(id).map(Cbor::Bytes))),
        };
        cbor::map([(kind, Some(cbor::map([entry, ("uri", Some(self.uri.as_str().into()))])))])
    }

    fn read(mechanism: &str, pointer: &Json) -> Result<Self, String> {
        let bytes = |name| pointer.get(name)?.as_str().and_then(from_any_base64);
        let entry = match mechanism {
            "status_list" => pointer.get("idx").and_then(Json::as_u64).map(Entry::Index),
            "identifier_list" => bytes("id").map(|id| Entry::Id(base64url(id))),
            _ => return Err(format!("it names the unknown mechanism {}", quoted(mechanism))),
        };
        let read = || {
            let anchor = match bytes("certificate") {
                Some(der) => Some(Certificate::from_der(&der).ok()?),
                None => None,
            };
            Some(Self { uri: pointer.get("uri")?.as_str()?.to_owned(), entry: entry?, anchor })
        };
        read().ok_or_else(|| format!("its {mechanism} cannot be read"))
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Entry {
    Index(u64),
    /// In base64url.
    Id(String),
}
