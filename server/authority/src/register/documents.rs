//! Reading single documents, and erasing them.

use mdoc_core::Record;
use mdoc_store::HolderKey;

use super::subject::Register;
use crate::access::{Operation, Principal};
use crate::error::Refusal;
use crate::names::{DocumentRef, document_type};
use crate::wallets::{unrevoked_copies, withdraw_tokens};

/// With the document's tag, which a later write can name as its precondition.
pub struct Tagged<T> {
    pub value: T,
    pub tag: String,
}

pub struct Erased {
    pub is_holder_left: bool,
    /// If some signed copies could not be revoked.
    pub warning: Option<String>,
}

impl Register {
    pub fn record(
        &self,
        principal: &Principal,
        holder: &str,
        doc_type: &str,
    ) -> Result<Tagged<Record>, Refusal> {
        let action =
            self.gate.enter(principal, Operation::READ_DOCUMENT).about("doctype", doc_type);
        action.run_on_holder(holder, |holder| {
            let doc_type = document_type(&self.catalog, doc_type)?.id();
            let document = self.store.read_holder(holder, |rows| rows.document(doc_type))?;
            let document = document.flatten().ok_or_else(Refusal::no_document)?;
            Ok(Tagged { tag: document.head.tag(&self.clock.local_now()), value: document.record })
        })
    }

    /// Erases a document with the tokens that release it, and the holder too if nothing else is left.
    pub fn erase_document(
        &self,
        principal: &Principal,
        document: &DocumentRef,
    ) -> Result<Erased, Refusal> {
        let DocumentRef { holder, doc_type, precondition } = document;
        let action =
            self.gate.enter(principal, Operation::ERASE_DOCUMENT).about("doctype", doc_type);
        let erased = action.change_holder(holder, Refusal::no_document, |rows, _| {
            let doc_type = document_type(&self.catalog, doc_type)?.id();
            precondition.check_existing(rows, doc_type, &self.clock.local_now())?;
            if !rows.delete_document(doc_type)? {
                return Err(Refusal::no_document());
            }
            let is_holder_left = rows.has_documents()?;
            match is_holder_left {
                true => withdraw_tokens(rows, self.clock.now(), |grant| {
                    grant.release.touches(doc_type)
                })?,
                false => rows.erase()?,
            }
            Ok((rows.key(), Erased { is_holder_left, warning: unrevoked_copies(rows) }))
        });
        self.end_waits(erased)
    }

    /// With `seen`, which is the tag of a summary, only if the documents are still as they were.
    pub fn erase_holder(
        &self,
        principal: &Principal,
        holder: &str,
        seen: Option<&str>,
    ) -> Result<Erased, Refusal> {
        let action = self.gate.enter(principal, Operation::ERASE_HOLDER);
        self.end_waits(action.change_holder(holder, Refusal::no_holder, |rows, _| {
            if let Some(seen) = seen
                && self.gather(rows)?.tag() != seen
            {
                return Err(Refusal::PreconditionFailed);
            }
            rows.erase()?;
            Ok((rows.key(), Erased { is_holder_left: false, warning: unrevoked_copies(rows) }))
        }))
    }

    /// Readers and devices may be waiting for a consent to a token that has just gone.
    fn end_waits(&self, changed: Result<(HolderKey, Erased), Refusal>) -> Result<Erased, Refusal> {
        let (holder, erased) = changed?;
        self.store.wake_waiters(&holder);
        Ok(erased)
    }
}
