//! Storing one record: whole, as a patch, or as a new document in the old one's place.

use mdoc_core::{DocumentType, Problem, Record};
use mdoc_store::{DocumentStatus, HolderId, HolderRows, Status, StoreError};
use serde_json::{Value as Json, json};

use super::subject::Register;
use crate::access::{Details, Operation, Principal};
use crate::error::Refusal;
use crate::names::{DocumentRef, document_type};
use crate::wallets::{unrevoked_copies, withdraw_tokens};

pub struct StoredDocument {
    pub holder: HolderId,
    pub is_new: bool,
    /// The status that it has now.
    pub status: Status,
    pub tag: String,
    /// Values that were stored, but may be wrong.
    pub warnings: Vec<Problem>,
}

impl Register {
    /// It never changes an existing status.
    pub fn put(
        &self,
        principal: &Principal,
        document: &DocumentRef,
        namespaces: &Json,
    ) -> Result<StoredDocument, Refusal> {
        let DocumentRef { holder, doc_type, precondition } = document;
        let action = self.gate.enter(principal, Operation::PUT_DOCUMENT).about("doctype", doc_type);
        let stored = action.change_or_add_holder(holder, |rows, details| {
            let schema = document_type(&self.catalog, doc_type)?;
            precondition.check(rows.head(schema.id())?.as_ref(), &self.clock.local_now())?;
            self.validate_and_store(rows, details, schema, namespaces)
        })?;
        Ok(self.with_shared_number(doc_type, stored))
    }

    /// `patch` is a JSON merge patch (RFC 7396) of the namespaces.
    pub fn patch(
        &self,
        principal: &Principal,
        document: &DocumentRef,
        patch: &Json,
    ) -> Result<StoredDocument, Refusal> {
        let DocumentRef { holder, doc_type, precondition } = document;
        let action =
            self.gate.enter(principal, Operation::PATCH_DOCUMENT).about("doctype", doc_type);
        let stored = action.change_holder(holder, Refusal::no_document, |rows, details| {
            let schema = document_type(&self.catalog, doc_type)?;
            let old = rows.document(schema.id())?.ok_or_else(Refusal::no_document)?;
            precondition.check(Some(&old.head), &self.clock.local_now())?;
            check_removals(schema, &old.record, patch)?;
            let mut namespaces = json!(old.record);
            merge(&mut namespaces, patch);
            if let Json::Object(all) = &mut namespaces {
                all.retain(|_, elements| *elements != json!({}));
            }
            self.validate_and_store(rows, details, schema, &namespaces)
        })?;
        Ok(self.with_shared_number(doc_type, stored))
    }

    /// Replaces a document with a new one, which is active unless it `keeps_status`. That is the only way
    /// back from `revoked`.
    pub fn reissue(
        &self,
        principal: &Principal,
        document: &DocumentRef,
        namespaces: &Json,
        keeps_status: bool,
    ) -> Result<StoredDocument, Refusal> {
        let DocumentRef { holder, doc_type, precondition } = document;
        let action = self.gate.enter(principal, Operation::REISSUE).about("doctype", doc_type);
        let (key, stored) =
            action.change_holder(holder, Refusal::no_document, |rows, details| {
                let schema = document_type(&self.catalog, doc_type)?;
                let now = self.clock.local_now();
                precondition.check_existing(rows, schema.id(), &now)?;
                let (record, mut warnings) = self.validator(schema).require(rows, namespaces)?;
                // A reissue is also how a document whose status is damaged is mended.
                let old = match rows.head(schema.id()) {
                    Err(StoreError::Unauthentic(_)) if !keeps_status => None,
                    head => head?.map(|head| head.state.status_at(&now)),
                };
                let old = old.unwrap_or_default();
                if old.status != Status::Active {
                    details.add(if keeps_status { "kept" } else { "lifted" }, old.status.name());
                }
                let new = if keeps_status { old } else { DocumentStatus::default() };
                let status = new.status;
                let head = rows.reissue(schema, &record, new)?.ok_or_else(Refusal::no_document)?;
                // A token for the old document is no consent to release the new one.
                withdraw_tokens(rows, now.timestamp(), |grant| grant.release.touches(schema.id()))?;
                warnings
                    .extend(unrevoked_copies(rows).map(|warning| Problem::new("", "", &warning)));
                let holder = rows.holder_id();
                let stored =
                    StoredDocument { holder, is_new: true, status, tag: head.tag(&now), warnings };
                Ok((rows.key(), (stored, record)))
            })?;
        self.store.wake_waiters(&key);
        Ok(self.with_shared_number(doc_type, stored))
    }

    /// Gives the identifiers of the elements that changed too.
    pub(super) fn store_record(
        &self,
        rows: &mut HolderRows,
        schema: &DocumentType,
        (record, mut warnings): (&Record, Vec<Problem>),
        if_new: Status,
    ) -> Result<(StoredDocument, Vec<String>), StoreError> {
        let written = rows.put_record(schema, record, &if_new.into())?;
        warnings.extend(unrevoked_copies(rows).map(|warning| Problem::new("", "", &warning)));
        let now = self.clock.local_now();
        let stored = StoredDocument {
            holder: rows.holder_id(),
            is_new: written.is_new,
            status: written.head.state.status_at(&now).status,
            tag: written.head.tag(&now),
            warnings,
        };
        Ok((stored, written.changed.into_iter().map(|(_, id)| id).collect()))
    }

    fn validate_and_store(
        &self,
        rows: &mut HolderRows,
        details: &mut Details,
        schema: &DocumentType,
        namespaces: &Json,
    ) -> Result<(StoredDocument, Record), Refusal> {
        let (record, warnings) = self.validator(schema).require(rows, namespaces)?;
        let (stored, changed) =
            self.store_record(rows, schema, (&record, warnings), Status::Active)?;
        if !changed.is_empty() {
            details.add("changed", changed.join(","));
        }
        Ok((stored, record))
    }

    fn with_shared_number(
        &self,
        doc_type: &str,
        (mut stored, record): (StoredDocument, Record),
    ) -> StoredDocument {
        self.warn_of_shared_numbers(doc_type, vec![(&mut stored, &record)]);
        stored
    }
}

/// Removing an element whose name is misspelt would otherwise succeed, and leave the real one in place.
fn check_removals(schema: &DocumentType, record: &Record, patch: &Json) -> Result<(), Refusal> {
    let mut unknown = Vec::new();
    for (namespace, changes) in patch.as_object().into_iter().flatten() {
        for (id, change) in changes.as_object().into_iter().flatten() {
            let is_known =
                schema.element(namespace, id).is_some() || record.get(namespace, id).is_some();
            if change.is_null() && !is_known {
                unknown.push(Problem::new(
                    namespace,
                    id,
                    "cannot be removed, since there is no such element",
                ));
            }
        }
    }
    if unknown.is_empty() { Ok(()) } else { Err(Refusal::BadElements(unknown)) }
}

fn merge(target: &mut Json, patch: &Json) {
    let Json::Object(changes) = patch else { return target.clone_from(patch) };
    let mut members =
        if let Json::Object(members) = target.take() { members } else { Default::default() };
    for (name, change) in changes {
        match change {
            Json::Null => _ = members.shift_remove(name),
            _ => merge(members.entry(name).or_insert(Json::Null), change),
        }
    }
    *target = members.into();
}

#[cfg(test)]
mod tests {
    use super::*;

    /// From appendix A of RFC 7396.
    #[test]
    fn a_patch_merges_as_the_standards_examples_do() {
        let cases = [
            (json!({"a": "b"}), json!({"b": "c"}), json!({"a": "b", "b": "c"})),
            (json!({"a": "b", "b": "c"}), json!({"a": null}), json!({"b": "c"})),
            (json!({"a": [{"b": "c"}]}), json!({"a": [1]}), json!({"a": [1]})),
            (
                json!({"a": {"b": "c"}}),
                json!({"a": {"b": "d", "c": null}}),
                json!({"a": {"b": "d"}}),
            ),
            (json!([1, 2]), json!({"a": "b", "c": null}), json!({"a": "b"})),
            (json!({}), json!({"a": {"bb": {"ccc": null}}}), json!({"a": {"bb": {}}})),
        ];
        for (mut target, patch, expected) in cases {
            merge(&mut target, &patch);
            assert_eq!(target, expected);
        }
    }
}
