//! Many documents at once: listing them, and storing them.

use std::collections::BTreeSet;

use mdoc_core::{Problem, Record};
use mdoc_store::{AuditEntry, Audited, HolderId, HolderRows, ListedDocument, Status};
use serde_json::Value as Json;

use super::subject::Register;
use super::writing::StoredDocument;
use crate::access::{Details, Operation, Principal};
use crate::error::Refusal;
use crate::names::document_type;

pub struct GivenDocument {
    pub holder: String,
    /// It is given to a new document; an existing one keeps its own.
    pub status: Option<Status>,
    pub namespaces: Json,
}

pub struct ListedRecord {
    pub holder: HolderId,
    pub status: Status,
    pub record: Record,
}

pub struct DocumentPage {
    pub documents: Vec<ListedRecord>,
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
        action.read(|details| {
            let doc_type = document_type(&self.catalog, doc_type)?.id();
            let after = hex::decode(after.unwrap_or_default());
            let after = after
                .map_err(|_| Refusal::BadValue("after must be the `next` of a page".into()))?;
            let limit = Some(limit.unwrap_or(100)).filter(|limit| (1..=MAX_PAGE).contains(limit));
            let limit =
                limit.ok_or_else(|| Refusal::BadValue(format!("limit must be 1 to {MAX_PAGE}")))?;
            let (documents, next) = self.store.page(doc_type, &after, limit)?;
            details.holders = documents.iter().map(|listed| listed.pseudonym.clone()).collect();
            let now = self.clock.local_now();
            let with_status = |ListedDocument { holder, document, .. }| ListedRecord {
                holder,
                status: document.head.state.status_at(&now).status,
                record: document.record,
            };
            let documents = documents.into_iter().map(with_status).collect();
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
        let entry = action.authorize()?;
        let stored = self.store_all(entry.as_ref(), doc_type, documents);
        stored.map_err(|refusal| action.record_failure(entry, refusal))
    }

    fn store_all(
        &self,
        entry: Option<&AuditEntry>,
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
        let store = |position: usize, rows: &mut HolderRows| {
            let Some((_, validated, if_new)) = checked.get(position) else { return Ok(None) };
            let record = (&validated.record, validated.warnings.clone());
            let (stored, _) = self.store_record(rows, validator.schema, record, *if_new)?;
            Ok(Some((stored, rows.pseudonym(), rows.revoked_batches)))
        };
        let audit = |outcomes: &[Option<(StoredDocument, String, usize)>]| {
            let mut details = Details::default();
            details.holders.extend(outcomes.iter().flatten().map(|(_, name, _)| name.clone()));
            details.add_count(
                "revoked_batches",
                outcomes.iter().flatten().map(|(.., count)| count).sum(),
            );
            entry.map(|entry| Audited::from(details.added_to(entry)))
        };
        let outcomes = self.store.change_or_add_holders(&holders, store, audit)?;
        let mut all: Vec<StoredDocument> =
            outcomes.into_iter().flatten().map(|(it, ..)| it).collect();
        let records = checked.iter().map(|(_, validated, _)| &validated.record);
        self.warn_of_shared_numbers(doc_type, all.iter_mut().zip(records).collect());
        Ok(all)
    }
}

const MAX_PAGE: u16 = 200;
const MAX_DOCUMENTS: usize = 1000;
