//! What a holder has agreed to give out.

use std::collections::{BTreeMap, BTreeSet};

use serde::{Deserialize, Serialize};

use crate::{DocRequest, DocumentType, Role, WantedElement, age_in_statement};

/// The elements that one token may yield.
///
/// In JSON it is `"all"` or `{DOCTYPE: {NAMESPACE: [ID…]}}`. The identifier `age_over_NN`, spelt
/// just so, stands for every age.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub struct Release(Scope);

impl Release {
    /// Every element of every document, and every `age_over_NN`.
    pub fn all() -> Self {
        Self(Scope::All(AllKeyword))
    }

    /// Only these elements, each given as document type, namespace and identifier.
    pub fn of<'a>(elements: impl IntoIterator<Item = (&'a str, &'a str, &'a str)>) -> Self {
        let mut documents = Documents::new();
        for (doc_type, namespace, id) in elements {
            let namespaces = documents.entry(doc_type.to_owned()).or_default();
            namespaces.entry(namespace.to_owned()).or_default().insert(id.to_owned());
        }
        Self(Scope::Only(documents))
    }

    /// Whether this is [`Release::all`].
    pub fn is_all(&self) -> bool {
        matches!(self.0, Scope::All(_))
    }

    /// Whether this element may be given out.
    pub fn covers(&self, doc_type: &str, namespace: &str, id: &str) -> bool {
        match &self.0 {
            Scope::All(_) => true,
            Scope::Only(documents) => documents
                .get(doc_type)
                .and_then(|namespaces| namespaces.get(namespace))
                .is_some_and(|ids| {
                    ids.contains(id) || (age_in_statement(id).is_some() && ids.contains(EVERY_AGE))
                }),
        }
    }

    /// Whether any element of this document type may be given out.
    #[doc(hidden)]
    pub fn touches(&self, doc_type: &str) -> bool {
        self.is_all() || self.named_elements().any(|(named, ..)| named == doc_type)
    }

    /// The elements that are listed by name: none for [`Release::all`].
    pub fn named_elements(&self) -> impl Iterator<Item = (&str, &str, &str)> {
        let documents = match &self.0 {
            Scope::All(_) => None,
            Scope::Only(documents) => Some(documents),
        };
        documents.into_iter().flatten().flat_map(|(doc_type, namespaces)| {
            namespaces.iter().flat_map(move |(namespace, ids)| {
                ids.iter().map(move |id| (doc_type.as_str(), namespace.as_str(), id.as_str()))
            })
        })
    }
}

/// When the holder agrees to a release.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Consent {
    /// Now: whoever presents the token first gets what it releases.
    Given,
    /// When a reader presents the token, knowing who that is and what it asks for.
    Ask,
}

/// What the issuer lets one reader have. It only ever narrows a holder's release.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Permission {
    allow: Release,
    retain: Release,
}

impl Permission {
    /// The reader may have the elements in `allow`, and retain those that are in `retain` too.
    pub fn new(allow: Release, retain: Release) -> Self {
        Self { allow, retain }
    }

    /// No limit.
    pub fn everything() -> Self {
        Self::new(Release::all(), Release::all())
    }

    /// Whether this request could get anything, given the right holder. Under a type's portrait
    /// rule, it cannot if it asks for a portrait that it may not have.
    #[doc(hidden)]
    pub fn allows_any_of(&self, request: &DocRequest, schema: Option<&DocumentType>) -> bool {
        let loses_portrait = |schema: &DocumentType| {
            request.elements().iter().any(|wanted| {
                let role =
                    schema.element(&wanted.namespace, &wanted.id).and_then(|each| each.role());
                role == Some(Role::Portrait)
                    && !self.allows(schema.id(), &wanted.namespace, &wanted.id, wanted.retain)
            })
        };
        if schema.filter(|schema| schema.has_portrait_rule()).is_some_and(loses_portrait) {
            return false;
        }
        request.elements().iter().any(|wanted| {
            !self.possible_answers(&Release::all(), request.doc_type(), wanted).is_empty()
        })
    }

    /// The names under which this reader could get an answer from a token with this release: the
    /// element's own or, failing that for an age, other ages.
    #[doc(hidden)]
    pub fn possible_answers(
        &self,
        release: &Release,
        doc_type: &str,
        wanted: &WantedElement,
    ) -> Vec<String> {
        let gives = |id: &String| {
            release.covers(doc_type, &wanted.namespace, id)
                && self.allows(doc_type, &wanted.namespace, id, wanted.retain)
        };
        match age_in_statement(&wanted.id) {
            _ if gives(&wanted.id) => vec![wanted.id.clone()],
            Some(_) => (0..100).map(crate::age::statement_id).filter(gives).collect(),
            None => Vec::new(),
        }
    }

    /// The elements that it allows by name.
    #[doc(hidden)]
    pub fn named_elements(&self) -> impl Iterator<Item = (&str, &str, &str)> {
        self.allow.named_elements()
    }

    /// Whether the reader may have this element.
    #[doc(hidden)]
    pub fn allows(&self, doc_type: &str, namespace: &str, id: &str, will_retain: bool) -> bool {
        self.allow.covers(doc_type, namespace, id)
            && (!will_retain || self.retain.covers(doc_type, namespace, id))
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged, expecting = r#"expected "all" or {DOCTYPE: {NAMESPACE: [ID, ...]}}"#)]
enum Scope {
    All(AllKeyword),
    Only(Documents),
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "String", into = "&str")]
struct AllKeyword;

impl TryFrom<String> for AllKeyword {
    type Error = String;

    fn try_from(word: String) -> Result<Self, String> {
        if word == "all" { Ok(Self) } else { Err(word) }
    }
}

impl From<AllKeyword> for &str {
    fn from(_: AllKeyword) -> Self {
        "all"
    }
}

type Documents = BTreeMap<String, BTreeMap<String, BTreeSet<String>>>;

pub(crate) const EVERY_AGE: &str = "age_over_NN";
