//! The document that a credential is made from, and the steps that every form shares.

use std::sync::Arc;

use jiff::{Timestamp, ToSpan};
use mdoc_core::{DocumentType, Record, Role, Value, Withheld};
use mdoc_credentials::status_list::Reference;
use mdoc_crypto::{Curve, KeyError};
use mdoc_store::{CopyBatch, HolderKey, HolderRef, HolderRows, Status, StatusEntry, StoreError};

use super::status_lists::list_uri;
use super::subject::Issuance;
use crate::error::Refusal;
use crate::keys::OfflineKey;
use crate::names::document_type;

/// A document that is active and in force, as it was read.
pub(super) struct SourceDocument<'a> {
    pub(super) issuance: &'a Issuance,
    pub(super) schema: &'a DocumentType,
    holder: HolderKey,
    pub(super) stored: Record,
    pub(super) now: Timestamp,
}

impl<'a> SourceDocument<'a> {
    pub(super) fn read(
        issuance: &'a Issuance,
        holder: HolderRef,
        doc_type: &str,
    ) -> Result<Self, Refusal> {
        let schema = document_type(&issuance.catalog, doc_type)?;
        let now = issuance.clock.now();
        let found = issuance.store.read_holder(holder, |rows| {
            Ok(rows.document(doc_type)?.map(|document| (document, rows.key())))
        })?;
        let (document, holder) = found.flatten().ok_or_else(Refusal::no_document)?;
        let state = match schema.check_in_force(&document.record, &issuance.clock.local(now)) {
            _ if document.status != Status::Active => document.status.name(),
            Err(Withheld::NotYetIssued) => "not valid yet",
            Err(_) => "expired",
            Ok(()) => return Ok(Self { issuance, schema, holder, stored: document.record, now }),
        };
        Err(Refusal::Conflict(format!("the document is {state}, so nothing is issued from it")))
    }

    /// With the configured age statements, and `more`, as they are today.
    pub(super) fn record(&self, more: &[u8]) -> Record {
        let mut record = self.stored.clone();
        let today = self.issuance.clock.local(self.now).date();
        self.schema.state_ages(&mut record, &[&self.issuance.config.ages, more].concat(), today);
        record
    }

    /// From the last midnight, which is the same for all holders, and within the document's own life.
    pub(super) fn whole_days(
        &self,
        days: Option<u16>,
        most: u16,
    ) -> Result<(Timestamp, Timestamp), Refusal> {
        let days = Some(days.unwrap_or(most)).filter(|days| (1..=most).contains(days));
        let days = days.ok_or_else(|| Refusal::BadValue(format!("days must be 1 to {most}")))?;
        let today = self.issuance.clock.local(self.now).start_of_day().map_err(KeyError::other)?;
        let end = today.checked_add(i32::from(days).days()).map_err(KeyError::other)?.timestamp();
        let start = match self.schema.value_in_role(&self.stored, Role::IssueDate) {
            Some(Value::Time(issued)) => today.timestamp().max(*issued),
            _ => today.timestamp(),
        };
        // A document's own time of day would mark its holder, so it shows only on the last day.
        let end = self.capped_by_expiry(end);
        let midnight =
            self.issuance.clock.local(end).start_of_day().map_err(KeyError::other)?.timestamp();
        Ok((start, if midnight > self.now { midnight } else { end }))
    }

    pub(super) fn capped_by_expiry(&self, time: Timestamp) -> Timestamp {
        self.schema.end(&self.stored, &self.issuance.clock.zone).map_or(time, |end| end.min(time))
    }

    /// The preferred signer on a curve that `fits` the form, and that is `wanted` if one is.
    pub(super) fn signer(
        &self,
        wanted: Option<&str>,
        fits: fn(Curve) -> bool,
    ) -> Result<Arc<OfflineKey>, Refusal> {
        self.issuance.keys.document_signer(self.schema, &self.stored, wanted, fits, self.now)
    }

    pub(super) fn status_entries(
        &self,
        root: &str,
        count: usize,
    ) -> Result<(Vec<StatusEntry>, Vec<Reference>), Refusal> {
        let signers = self.issuance.keys.signers();
        let base = signers.status_base.as_deref().ok_or(Refusal::NoSigner)?;
        let entries = self.issuance.status_lists.take_entries((root, base), count)?;
        let references = entries
            .iter()
            .map(|entry| Reference::new(&list_uri(base, &entry.list), entry.index.into()))
            .collect();
        Ok((entries, references))
    }

    /// `admit` has the last word, under the holder's lock.
    pub(super) fn record_copies(
        &self,
        (device, entries): (Option<&str>, Vec<StatusEntry>),
        expires_at: Timestamp,
        admit: impl Fn(&mut HolderRows) -> Result<Result<(), Refusal>, StoreError>,
    ) -> Result<(), Refusal> {
        let copies = CopyBatch {
            doc_type: self.schema.id().into(),
            device: device.map(Into::into),
            entries,
        };
        let outcome = self.issuance.store.change_holder(&self.holder, |rows| {
            let current = rows.document(self.schema.id())?;
            if !current.is_some_and(|current| {
                current.status == Status::Active && current.record == self.stored
            }) {
                return Ok(Err(Refusal::Conflict(
                    "the document changed while it was being signed; try again".into(),
                )));
            }
            let verdict = admit(rows)?;
            verdict.is_ok().then(|| rows.add_copies(&copies, expires_at)).transpose()?;
            Ok(verdict)
        })?;
        outcome.unwrap_or_else(|| Err(Refusal::no_document()))
    }
}
