//! Many documents at once: listing them, and storing them.

use std::collections::BTreeSet;

use mdoc_core::Problem;
use mdoc_store::{HolderId, ListedDocument, Status};
use serde_json::Value as Json;

use super::documents::Register;
use crate::access::{Operation, Principal};
use crate::error::Refusal;
use crate::names::document_type;

pub struct GivenDocument {
    pub holder: String,
    /// It is given to a new document; an existing one keeps its own.
    pub status: Option<Status>,
    pub namespaces: Json,
}

pub struct StoredDocument {
    pub holder: HolderId,
    pub is_new: bool,
    /// The status that it has now.
    pub status: Status,
    /// Values that were stored, but may be wrong.
    pub warnings: Vec<Problem>,
}

pub struct DocumentPage {
    pub documents: Vec<ListedDocument>,
    /// The cursor for the next page, unless this is the last.
    pub next: Option<String>,
}

impl Register {
    pub fn list(
        &self,
        principal: &Principal,
        doc_type: &str,
        after: Option<&str>,
        limit: Option<u16>,
    ) -> Result<DocumentPage, Refusal> {
        let action =
            self.gate.enter(principal, Operation::LIST_DOCUMENTS).about("doctype", doc_type);
        action.run(|| {
            let doc_type = document_type(&self.catalog, doc_type)?.id();
            let after = hex::decode(after.unwrap_or_default());
            let after = after
                .map_err(|_| Refusal::BadValue("after must be the `next` of a page".into()))?;
            let limit = Some(limit.unwrap_or(100)).filter(|limit| (1..=MAX_PAGE).contains(limit));
            let limit =
                limit.ok_or_else(|| Refusal::BadValue(format!("limit must be 1 to {MAX_PAGE}")))?;
            let (documents, next) = self.store.page(doc_type, &after, limit)?;
            Ok(DocumentPage { documents, next: next.map(hex::encode) })
        })
    }

    /// Stores all of them, or none. The answers are in their order.
    pub fn put_many(
        &self,
        principal: &Principal,
        doc_type: &str,
        documents: &[GivenDocument],
    ) -> Result<Vec<StoredDocument>, Refusal> {
        let action =
            self.gate.enter(principal, Operation::PUT_DOCUMENTS).about("doctype", doc_type);
        action.run(|| self.store_all(doc_type, documents))
    }

    fn store_all(
        &self,
        doc_type: &str,
        documents: &[GivenDocument],
    ) -> Result<Vec<StoredDocument>, Refusal> {
        let validator = self.validator(document_type(&self.catalog, doc_type)?);
        if !(1..=MAX_DOCUMENTS).contains(&documents.len()) {
            return Err(Refusal::BadValue(format!(
                "documents must have 1 to {MAX_DOCUMENTS} entries"
            )));
        }
        let mut checked = Vec::new();
        let mut problems = Vec::new();
        let mut seen = BTreeSet::new();
        for (index, document) in documents.iter().enumerate() {
            let holder = match HolderId::new(&document.holder) {
                Some(holder) if seen.insert(holder.clone()) => Ok(holder),
                Some(_) => Err("is in an earlier entry too"),
                None => Err(HolderId::RULE),
            };
            let holder =
                holder.map_err(|rule| problems.push((index, Problem::new("", "holder", rule))));
            let validated = validator.read(holder.as_ref().ok(), &document.namespaces)?;
            problems.extend(validated.errors.iter().map(|problem| (index, problem.clone())));
            let if_new = document.status.unwrap_or(Status::Active);
            checked.extend(holder.ok().map(|holder| (holder, validated, if_new)));
        }
        if !problems.is_empty() {
            return Err(Refusal::BadDocuments(problems));
        }
        let holders: Vec<&HolderId> = checked.iter().map(|(holder, ..)| holder).collect();
        let outcomes = self.store.change_or_add_holders(&holders, |position, rows| {
            let Some((holder, validated, if_new)) = checked.get(position) else { return Ok(None) };
            let kept = rows.put_record(doc_type, &validated.record, *if_new)?;
            Ok(Some(StoredDocument {
                holder: holder.clone(),
                is_new: kept.is_none(),
                status: kept.unwrap_or(*if_new),
                warnings: validated.warnings.clone(),
            }))
        })?;
        Ok(outcomes.into_iter().flatten().collect())
    }
}

const MAX_PAGE: u16 = 200;
const MAX_DOCUMENTS: usize = 1000;
