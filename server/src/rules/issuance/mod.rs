//! Credentials for offline use. Each is signed first, and leaves only once its status entry is
//! recorded against a document that has not changed meanwhile.

pub mod code_map;
pub mod codes;
pub mod jwts;
pub mod mdocs;

use std::sync::Arc;

use jiff::{Timestamp, ToSpan};
use mdoc_core::{DocumentType, Record, Role, Value, Withheld};
use mdoc_credentials::status_list::Reference;
use mdoc_crypto::{Curve, KeyError};

use super::{Refusal, register};
use crate::app::App;
use crate::signers::OfflineSigner;
use crate::status_lists;
use crate::store::{Copies, HolderKey, HolderRows, Status, StatusEntry, StoreError, Who};

/// A document that is active and in force, as it was read.
struct Source<'a> {
    app: &'a App,
    schema: &'a DocumentType,
    holder: HolderKey,
    stored: Record,
    now: Timestamp,
}

impl<'a> Source<'a> {
    fn read(app: &'a App, holder: Who, doc_type: &str) -> Result<Self, Refusal> {
        let (schema, now) = (register::schema(app, doc_type)?, app.clock.now());
        let found = app.store.read_holder(holder, |rows| {
            Ok(rows.document(doc_type)?.map(|document| (document, rows.key())))
        })?;
        let (document, holder) = found.flatten().ok_or_else(register::no_document)?;
        let state = match schema
            .check_in_force(&document.record, &now.to_zoned_datetime(app.time_zone.clone()))
        {
            _ if document.status != Status::Active => document.status.name(),
            Err(Withheld::NotYetIssued) => "not valid yet",
            Err(_) => "expired",
            Ok(()) => return Ok(Self { app, schema, holder, stored: document.record, now }),
        };
        Err(Refusal::Conflict(format!("the document is {state}, so nothing is issued from it")))
    }

    /// With the configured age statements, and `more`, as they are today.
    fn record(&self, more: &[u8]) -> Record {
        let (mut record, today) =
            (self.stored.clone(), self.now.to_zoned_datetime(self.app.time_zone.clone()).date());
        self.schema.state_ages(
            &mut record,
            &[&self.app.config.issuance.ages, more].concat(),
            today,
        );
        record
    }

    /// From the last midnight, which is the same for all holders, and within the document's own life.
    fn whole_days(&self, days: Option<u16>, most: u16) -> Result<(Timestamp, Timestamp), Refusal> {
        let days = Some(days.unwrap_or(most)).filter(|days| (1..=most).contains(days));
        let days = days.ok_or_else(|| Refusal::BadValue(format!("days must be 1 to {most}")))?;
        let today = self
            .now
            .to_zoned_datetime(self.app.time_zone.clone())
            .start_of_day()
            .map_err(KeyError::other)?;
        let end = today.checked_add(i32::from(days).days()).map_err(KeyError::other)?.timestamp();
        let start = match self.schema.value_in_role(&self.stored, Role::IssueDate) {
            Some(Value::Time(issued)) => today.timestamp().max(*issued),
            _ => today.timestamp(),
        };
        // A document's own time of day would mark its holder, so it shows only on the last day.
        let end = self.within_its_life(end);
        let midnight = end
            .to_zoned_datetime(self.app.time_zone.clone())
            .start_of_day()
            .map_err(KeyError::other)?
            .timestamp();
        Ok((start, if midnight > self.now { midnight } else { end }))
    }

    fn within_its_life(&self, time: Timestamp) -> Timestamp {
        self.schema.end(&self.stored, &self.app.time_zone).map_or(time, |end| end.min(time))
    }

    /// The preferred signer on a curve that `fits` the form, and that is `wanted` if one is.
    fn signer(
        &self,
        wanted: Option<&str>,
        fits: fn(Curve) -> bool,
    ) -> Result<Arc<OfflineSigner>, Refusal> {
        let (signers, contents) = (self.app.signers(), self.app.repository.contents());
        if signers.documents.is_empty() {
            return Err(Refusal::Conflict("this server has no [[document_signer]]".into()));
        }
        let is_wanted = |curve: Curve| {
            wanted.is_none_or(|name| name.parse() == Ok(curve) || name == curve.name())
        };
        let rules = self.schema.signer_rules();
        let has_purpose =
            |signer: &&Arc<OfflineSigner>| rules.accepts(&signer.own.certificate().purposes());
        if !signers.documents.iter().any(|signer| has_purpose(&signer)) {
            return Err(Refusal::Conflict(format!(
                "no [[document_signer]] has a purpose that may sign this type: {}",
                rules.purposes().join(" or ")
            )));
        }
        let mut fit = signers
            .documents
            .iter()
            .filter(has_purpose)
            .filter(|signer| fits(signer.curve()) && is_wanted(signer.curve()))
            .peekable();
        fit.peek().ok_or_else(|| {
            Refusal::BadValue(
                "no [[document_signer]] is on that curve, or on one that this form can have".into(),
            )
        })?;
        let is_usable = |signer: &&Arc<OfflineSigner>| {
            signer.own.may_sign(&contents, self.now)
                && signer.own.may_vouch_for(self.schema, &self.stored)
                && signers.status_signer(Some(&signer.root), &contents, self.now).is_some()
        };
        fit.find(is_usable).cloned().ok_or(Refusal::NoSigner)
    }

    fn status_entries(
        &self,
        root: &str,
        count: usize,
    ) -> Result<(Vec<StatusEntry>, Vec<Reference>), Refusal> {
        let signers = self.app.signers();
        let base = signers.status_base.as_deref().ok_or(Refusal::NoSigner)?;
        let entries = status_lists::take_entries(self.app, (root, base), count)?;
        let references = entries
            .iter()
            .map(|entry| Reference::new(&status_lists::uri(base, &entry.list), entry.index.into()))
            .collect();
        Ok((entries, references))
    }

    /// `admit` has the last word, under the holder's lock.
    fn commit(
        &self,
        (device, entries): (Option<&str>, Vec<StatusEntry>),
        expires_at: Timestamp,
        admit: impl Fn(&mut HolderRows) -> Result<Result<(), Refusal>, StoreError>,
    ) -> Result<(), Refusal> {
        let copies =
            Copies { doc_type: self.schema.id().into(), device: device.map(Into::into), entries };
        let outcome = self.app.store.change_holder(&self.holder, |rows| {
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
        outcome.unwrap_or_else(|| Err(register::no_document()))
    }
}
