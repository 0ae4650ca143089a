//! The document that a credential is made from.

use std::sync::Arc;

use jiff::{Timestamp, ToSpan, ZonedDateTime};
use mdoc_core::{DocumentType, Record, Role, Value, Withheld};
use mdoc_credentials::status_list::Reference;
use mdoc_crypto::hash::sha256_hex;
use mdoc_crypto::{Curve, KeyError, random_bytes};
use mdoc_store::StatusEntry;
use mdoc_store::{
    CertificateName, CopyForm, Document, DocumentHead, Holdings, MAX_FETCHED_COPIES, NewCopies,
    Objection, Recipient, SealedSource, Source, Status,
};
use serde_json::json;

use super::entries::Taken;
use super::status_lists::list_uri;
use super::subject::Issuance;
use crate::error::Refusal;
use crate::keys::OfflineKey;
use crate::names::{Precondition, document_type};
use crate::time::{DAY, later};
use crate::wallets::BAD_PROOF;

/// What the database had for a request.
pub(super) struct Found<'a> {
    pub issuance: &'a Issuance,
    pub rows: Option<SealedSource>,
    pub doc_type: &'a str,
    pub precondition: &'a Precondition,
}

/// A document that is active and in force, as it was read.
pub(super) struct SourceDocument<'a> {
    pub(super) issuance: &'a Issuance,
    pub(super) schema: &'a DocumentType,
    pub(super) stored: Record,
    pub(super) now: Timestamp,
    head: DocumentHead,
    holdings: Holdings,
}

impl<'a> SourceDocument<'a> {
    pub(super) fn open(
        Found { issuance, rows, doc_type, precondition }: Found<'a>,
    ) -> Result<Self, Refusal> {
        let schema = document_type(&issuance.catalog, doc_type)?;
        let now = issuance.clock.now();
        let source = rows.map(|rows| issuance.store.open_source(&rows, schema.id())).transpose()?;
        let Source { document, holdings } = source.flatten().ok_or_else(Refusal::no_document)?;
        let local_time = issuance.clock.local(now);
        precondition.check(Some(&document.head), &local_time)?;
        require_in_force(schema, &document, &local_time)?;
        Ok(Self { issuance, schema, stored: document.record, now, head: document.head, holdings })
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
        Ok((start, self.midnight_before(self.capped_by_expiry(end))?))
    }

    /// A time of day would mark its holder, so it shows only on the last day.
    pub(super) fn midnight_before(&self, end: Timestamp) -> Result<Timestamp, Refusal> {
        let midnight =
            self.issuance.clock.local(end).start_of_day().map_err(KeyError::other)?.timestamp();
        Ok(if midnight > self.now { midnight } else { end })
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

    /// Before anything is reserved or signed. The store has the last word, under the holder's lock.
    pub(super) fn admit(&self, recipient: &Recipient) -> Result<(), Refusal> {
        self.holdings
            .objection_to(recipient, self.schema.id())
            .map_or(Ok(()), |objection| Err(refusal_for(objection)))
    }

    pub(super) fn status_entries(
        &self,
        root: &str,
        count: usize,
    ) -> Result<(Taken, Vec<Reference>), Refusal> {
        let taken = self.issuance.entries.take(
            (root, self.status_base()?),
            count,
            self.issuance.config.list_entries,
        )?;
        let references = self.references_to(&taken.entries)?;
        Ok((taken, references))
    }

    /// An order that is sent again takes no new ones.
    pub(super) fn status_entries_for(
        &self,
        root: &str,
        recipient: &Recipient,
    ) -> Result<(Taken, Vec<Reference>), Refusal> {
        let Some(earlier) = self.holdings.earlier(recipient) else {
            return self.status_entries(root, recipient.keys.len());
        };
        let (none, _) = self.status_entries(root, 0)?;
        Ok((none, self.references_to(&earlier.batch.entries)?))
    }

    /// It covers all that two answers must have in common to share their status entries.
    pub(super) fn digest_of_order(
        &self,
        recipient: &Recipient,
        signer: &OfflineKey,
        day: Option<Timestamp>,
    ) -> Result<String, Refusal> {
        let keys: Vec<String> = recipient.keys.iter().map(hex::encode).collect();
        let document = (self.schema.id(), self.head.copies_version());
        let signing = (signer.own.certificate().fingerprint(), self.status_base()?);
        let order = json!([recipient.device, keys, document, signing, day]);
        Ok(sha256_hex(order.to_string().as_bytes()))
    }

    fn references_to(&self, entries: &[StatusEntry]) -> Result<Vec<Reference>, Refusal> {
        let base = self.status_base()?;
        let reference =
            |entry: &StatusEntry| Reference::new(&list_uri(base, &entry.list), entry.index.into());
        Ok(entries.iter().map(reference).collect())
    }

    fn status_base(&self) -> Result<&'a str, Refusal> {
        self.issuance.keys.signers().status_base.as_deref().ok_or(Refusal::NoSigner)
    }

    /// What must be on record before the copies leave.
    pub(super) fn copies(
        &self,
        (form, signer): (CopyForm, Option<&OfflineKey>),
        recipient: Recipient,
        taken: Taken,
        expires_at: Timestamp,
    ) -> Result<(NewCopies, Taken), Refusal> {
        // In whole days, so that it takes one write a day.
        let end_of_day =
            later(Timestamp::UNIX_EPOCH, (expires_at.as_second() + DAY - 1) / DAY * DAY);
        let needed_until = signer.map_or(end_of_day, |signer| end_of_day.min(signer.own.end()));
        self.issuance
            .entries
            .needed_until(signer.map(|signer| signer.root.as_str()), needed_until)?;

        let path = signer.iter().flat_map(|signer| signer.own.path.issued_pairs());
        let names = path.map(|(certificate, issuer)| CertificateName {
            issuer: hex::encode(issuer.key_id()),
            serial: certificate.serial().to_string(),
        });
        let earlier = self.holdings.earlier(&recipient);
        let earlier_id = earlier.and_then(|it| it.id.as_slice().try_into().ok());
        let new = NewCopies {
            id: earlier_id.map_or_else(random_bytes, Ok)?,
            is_repeat: earlier.is_some(),
            doc_type: self.schema.id().into(),
            head: self.head.clone(),
            form,
            signed_under: names.collect(),
            issued_on: self.issuance.clock.local(self.now).date(),
            entries: earlier.map_or(&taken.entries, |it| &it.batch.entries).clone(),
            recipient,
            expires_at,
        };
        Ok((new, taken))
    }
}

pub(super) fn require_in_force(
    schema: &DocumentType,
    document: &Document,
    now: &ZonedDateTime,
) -> Result<(), Refusal> {
    let status = document.head.state.status_at(now).status;
    let state = match schema.check_in_force(&document.record, now) {
        _ if status != Status::Active => status.name(),
        Err(Withheld::NotYetIssued) => "not valid yet",
        Err(_) => "expired",
        Ok(()) => return Ok(()),
    };
    Err(Refusal::Conflict(format!("the document is {state}, so nothing is issued from it")))
}

pub(super) fn refusal_for(objection: Objection) -> Refusal {
    match objection {
        Objection::NoHolder => Refusal::no_document(),
        Objection::DocumentChanged => Refusal::ChangedMeanwhile,
        Objection::EnrolmentKey => Refusal::BadValue(
            "a device's enrolment key is never shown to a reader; make a new key for each copy"
                .into(),
        ),
        Objection::DeviceRevoked => BAD_PROOF,
        Objection::TooManyCopies => Refusal::Conflict(format!(
            "the holder's devices would have more than {MAX_FETCHED_COPIES} copies that are still valid"
        )),
    }
}
