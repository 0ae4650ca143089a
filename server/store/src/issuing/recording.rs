//! Records many issuances in one commit, each only if its document is still what was signed.

use std::collections::HashMap;

use diesel::prelude::*;
use jiff::Timestamp;
use jiff::civil::Date;
use mdoc_service::database::Db;

use super::holdings::{FetchedBatch, Holdings, Objection, Recipient};
use crate::audit::{Audited, FAILED, log_heads};
use crate::copies::{CertificateName, CopyBatch, CopyForm, delete_copies};
use crate::error::StoreError;
use crate::import_notes::{Note, add_note};
use crate::locks::{lock_holders, pass_gate};
use crate::model::HolderKey;
use crate::rows::{ByHolder, CopiesRow, DeviceRow, HeadRow};
use crate::schema::{copies, devices, documents};
use crate::status_lists::StatusEntry;
use crate::statuses::DocumentHead;
use crate::store::Store;

/// Without copies, it is only an entry for the audit log.
pub struct Issued {
    pub holder: Option<HolderKey>,
    pub copies: Option<NewCopies>,
    pub audited: Option<Audited>,
}

pub struct NewCopies {
    /// Random.
    pub id: [u8; 16],
    /// Whether the id and the entries are those that the same order has got before.
    pub is_repeat: bool,
    pub doc_type: String,
    /// The document as it was signed, when it was active.
    pub head: DocumentHead,
    pub form: CopyForm,
    pub signed_under: Vec<CertificateName>,
    pub issued_on: Date,
    pub recipient: Recipient,
    pub entries: Vec<StatusEntry>,
    pub expires_at: Timestamp,
}

type Verdict = Result<Option<Objection>, StoreError>;

/// What is true of a holder while the lock is held.
struct Locked {
    documents: Vec<HeadRow>,
    holdings: Holdings,
}

impl Store {
    /// One verdict for each, in order.
    pub(super) fn record_issued(&self, all: &[Issued]) -> Result<Vec<Verdict>, StoreError> {
        let with_copies =
            || all.iter().filter_map(|each| each.holder.as_ref().zip(each.copies.as_ref()));
        let ids: Vec<&[u8]> = with_copies().map(|(holder, _)| holder.0.as_slice()).collect();
        let of_devices = with_copies().filter(|(_, new)| new.recipient.device.is_some());
        let of_devices: Vec<&[u8]> = of_devices.map(|(holder, _)| holder.0.as_slice()).collect();
        let is_audited = all.iter().any(|each| each.audited.is_some());

        let (verdicts, heads) = self.connections.write(|db| {
            pass_gate(db)?;
            lock_holders(db, &ids)?;
            let theirs = documents::table.filter(documents::holder.eq_any(&ids));
            let documents = db.ask::<_, HeadRow>(theirs.select(HeadRow::columns()))?;
            let devices =
                db.ask::<_, DeviceRow>(devices::table.filter(devices::holder.eq_any(&ids)))?;
            let copies =
                db.ask::<_, CopiesRow>(copies::table.filter(copies::holder.eq_any(&of_devices)))?;
            let log = is_audited.then(|| self.lock_audit_log(db)).transpose()?;

            let devices = ByHolder::new(db.answer(devices)?, |row| &row.holder);
            let copies = ByHolder::new(db.answer(copies)?, |row| &row.holder);
            let documents = ByHolder::new(db.answer(documents)?, |row| &row.holder);
            let mut locked = HashMap::new();
            for id in ids.iter().filter(|id| !documents.of(id).is_empty()) {
                locked.entry(id.to_vec()).or_insert_with(|| Locked {
                    documents: documents.of(id).to_vec(),
                    holdings: self.holdings(devices.of(id), copies.of(id)),
                });
            }
            let mut verdicts = Vec::new();
            let mut entries = Vec::new();
            for issued in all {
                let verdict = verdicts.push_mut(self.admit(db, issued, &mut locked));
                entries.extend(self.entry_for(issued, verdict));
            }
            let heads = log.map(|log| self.append_entries(db, log, entries)).transpose()?;
            Ok((verdicts, heads))
        })?;
        log_heads(&heads.unwrap_or_default());
        Ok(verdicts)
    }

    fn admit(
        &self,
        db: &mut Db,
        issued: &Issued,
        locked: &mut HashMap<Vec<u8>, Locked>,
    ) -> Verdict {
        let Some((HolderKey(holder), new)) = issued.holder.as_ref().zip(issued.copies.as_ref())
        else {
            return Ok(None);
        };
        let Some(Locked { documents, holdings }) = locked.get_mut(holder) else {
            return Ok(Some(Objection::NoHolder));
        };
        // A suspension or a revocation since then has raised the edition.
        let current = HeadRow::current(documents, &new.doc_type).map(|row| self.open_head(row));
        let is_as_signed = |head: DocumentHead| {
            head.salt == new.head.salt && head.state.edition == new.head.state.edition
        };
        if !current.transpose()?.is_some_and(is_as_signed) {
            return Ok(Some(Objection::DocumentChanged));
        }
        if let Some(objection) = holdings.objection_to(&new.recipient, &new.doc_type) {
            return Ok(Some(objection));
        }
        let earlier = holdings.earlier(&new.recipient);
        // The first try of the same order has been recorded since this one was signed, or has been revoked.
        if earlier.map(|it| it.id.as_slice()) != new.is_repeat.then_some(&new.id) {
            return Ok(Some(Objection::DocumentChanged));
        }
        let mut batch = CopyBatch {
            doc_type: new.doc_type.clone(),
            device: new.recipient.device.clone(),
            entries: new.entries.clone(),
            issued_on: Some(new.issued_on),
            form: Some(new.form),
            signed_under: new.signed_under.clone(),
            attested_by: new.recipient.attested_by.clone(),
            order: new.recipient.order.clone(),
            edition: new.head.state.edition,
        };
        let mut valid_until = new.expires_at;
        // The first copies may have arrived after all, so the row must go on covering them.
        if let Some(earlier) = earlier {
            valid_until = valid_until.max(earlier.valid_until);
            batch.attested_by.extend(earlier.batch.attested_by.iter().cloned());
            batch.attested_by.sort();
            batch.attested_by.dedup();
            delete_copies(db, std::slice::from_ref(&earlier.id))?;
        }
        let row = self.copies_row((&new.id, holder), &batch, valid_until)?;
        db.defer(diesel::insert_into(copies::table).values(row))?;
        if HeadRow::staged(documents, &new.doc_type).is_some() {
            add_note(db, (holder, &new.doc_type), Note::CopiesIssued, &[])?;
        }
        if batch.device.is_some() {
            holdings.fetched.retain(|each| each.id != new.id);
            holdings.fetched.push(FetchedBatch { id: new.id.into(), valid_until, batch });
        }
        Ok(None)
    }

    fn entry_for(&self, issued: &Issued, verdict: &Verdict) -> Option<Audited> {
        let mut audited = issued.audited.clone()?;
        audited.entry.holder = issued.holder.as_ref().map(|holder| self.pseudonym(&holder.0));
        if !matches!(verdict, Ok(None)) {
            audited.follow_up = Some(FAILED);
        }
        Some(audited)
    }
}
