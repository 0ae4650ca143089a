//! The names by which callers point at a holder, a document or a document type.

use jiff::ZonedDateTime;
use mdoc_core::{Catalog, DocumentType};
use mdoc_store::{DocumentHead, HolderId, HolderRows};

use crate::error::Refusal;

/// A document that is to be written to, or issued from.
#[derive(Clone)]
pub struct DocumentRef {
    pub holder: String,
    pub doc_type: String,
    pub precondition: Precondition,
}

impl DocumentRef {
    pub fn new(holder: &str, doc_type: &str) -> Self {
        Self {
            holder: holder.into(),
            doc_type: doc_type.into(),
            precondition: Precondition::default(),
        }
    }
}

/// What the caller takes a document to be. Its tag changes with its values and its status.
#[derive(Clone, Default)]
pub struct Precondition {
    pub must_match: Option<Tags>,
    pub must_not_match: Option<Tags>,
}

#[derive(Clone)]
pub enum Tags {
    Any,
    Listed(Vec<String>),
}

impl Precondition {
    /// The document must still have the tag that the caller saw.
    pub fn as_seen(tag: &str) -> Self {
        Self { must_match: Some(Tags::Listed(vec![tag.into()])), must_not_match: None }
    }

    /// `head` is `None` if there is no such document.
    pub(crate) fn check(
        &self,
        head: Option<&DocumentHead>,
        now: &ZonedDateTime,
    ) -> Result<(), Refusal> {
        let matches = |tags: &Tags| match (tags, head) {
            (_, None) => false,
            (Tags::Any, _) => true,
            (Tags::Listed(tags), Some(head)) => tags.contains(&head.tag(now)),
        };
        let holds = self.must_match.as_ref().is_none_or(matches)
            && !self.must_not_match.as_ref().is_some_and(matches);
        holds.then_some(()).ok_or(Refusal::PreconditionFailed)
    }

    /// Without a condition nothing is opened, so that a damaged document can still be ended.
    pub(crate) fn check_existing(
        &self,
        rows: &mut HolderRows,
        doc_type: &str,
        now: &ZonedDateTime,
    ) -> Result<(), Refusal> {
        if !rows.document_types()?.iter().any(|each| each == doc_type) {
            return Err(Refusal::no_document());
        }
        match self.must_match.as_ref().or(self.must_not_match.as_ref()) {
            Some(_) => self.check(rows.head(doc_type)?.as_ref(), now),
            None => Ok(()),
        }
    }
}

pub fn holder_id(text: &str) -> Result<HolderId, Refusal> {
    HolderId::new(text).ok_or_else(|| Refusal::BadValue(HolderId::RULE.into()))
}

pub(crate) fn document_type<'a>(
    catalog: &'a Catalog,
    id: &str,
) -> Result<&'a DocumentType, Refusal> {
    catalog.find(id).map_err(|problem| Refusal::NotFound(problem.to_string()))
}
