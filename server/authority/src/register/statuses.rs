//! An operator reads or sets a document's status.

use jiff::ZonedDateTime;
use mdoc_store::{DocumentStatus, SetBy, Status};

use super::documents::Tagged;
use super::subject::Register;
use crate::access::{Operation, Principal};
use crate::error::Refusal;
use crate::names::{DocumentRef, document_type};
use crate::wallets::unrevoked_copies;

impl Register {
    pub fn status(
        &self,
        principal: &Principal,
        holder: &str,
        doc_type: &str,
    ) -> Result<Tagged<DocumentStatus>, Refusal> {
        let action = self.gate.enter(principal, Operation::READ_STATUS).about("doctype", doc_type);
        action.run_on_holder(holder, |holder| {
            let doc_type = document_type(&self.catalog, doc_type)?.id();
            let head = self.store.read_holder(holder, |rows| rows.head(doc_type))?;
            let head = head.flatten().ok_or_else(Refusal::no_document)?;
            let now = self.clock.local_now();
            Ok(Tagged { value: head.state.status_at(&now), tag: head.tag(&now) })
        })
    }

    /// It takes the place of a sync's suspension. Gives a warning if some signed copies could not be revoked.
    pub fn set_status(
        &self,
        principal: &Principal,
        document: &DocumentRef,
        new: DocumentStatus,
    ) -> Result<Tagged<Option<String>>, Refusal> {
        let DocumentRef { holder, doc_type, precondition } = document;
        let new = DocumentStatus { set_by: SetBy::Operator, ..new };
        let operation = match new.status {
            Status::Revoked => Operation::REVOKE_DOCUMENT,
            Status::Active | Status::Suspended => Operation::SET_STATUS,
        };
        let action = self.gate.enter(principal, operation).about("doctype", doc_type);
        // The reason is left out: it may name the holder, and the log outlives an erasure.
        let action = action.about("status", new.status.name());
        let action =
            new.until.into_iter().fold(action, |it, end| it.about("until", String::from(end)));
        action.change_holder(holder, Refusal::no_document, |rows, _| {
            let doc_type = document_type(&self.catalog, doc_type)?.id();
            let now = self.clock.local_now();
            check_particulars(&new, &now).map_err(Refusal::BadValue)?;
            precondition.check_existing(rows, doc_type, &now)?;
            let old = rows.head(doc_type)?.map(|head| head.state.status_at(&now));
            let mut new = new.clone();
            if let Some(revocation) = old.filter(|old| old.status == Status::Revoked) {
                if new.status != Status::Revoked {
                    return Err(Refusal::Conflict(
                        "a revoked document stays revoked; POST a new record to …/reissue".into(),
                    ));
                }
                new.reason = new.reason.or(revocation.reason);
            }
            let head = rows.set_status(doc_type, &new)?.ok_or_else(Refusal::no_document)?;
            Ok(Tagged { value: unrevoked_copies(rows), tag: head.tag(&now) })
        })
    }
}

fn check_particulars(new: &DocumentStatus, now: &ZonedDateTime) -> Result<(), String> {
    match (new.status, &new.reason, new.until) {
        (Status::Active, Some(_), _) => {
            Err("reason is only for a suspension or a revocation".into())
        }
        (Status::Active | Status::Revoked, _, Some(_)) => {
            Err("until is only for a suspension".into())
        }
        (_, _, Some(until)) if until.is_over(now) => Err("until must not lie in the past".into()),
        (_, Some(reason), _) => check_reason(reason).map_err(|rule| format!("reason {rule}")),
        _ => Ok(()),
    }
}

pub(super) fn check_reason(reason: &str) -> Result<(), String> {
    match (1..=MAX_REASON_CHARS).contains(&reason.chars().count()) {
        true => Ok(()),
        false => Err(format!("must have 1 to {MAX_REASON_CHARS} characters")),
    }
}

const MAX_REASON_CHARS: usize = 200;
