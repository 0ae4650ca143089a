//! What tells a device that its copies of a document should be replaced.

use std::sync::Arc;

use jiff::ZonedDateTime;
use jiff::civil::Date;
use mdoc_core::{Catalog, DocumentType, Record, Role};
use mdoc_crypto::hash::sha256_hex;
use mdoc_store::{Change, Device, Document, HolderRows, LiveBatch, Status, StoreError, Until};
use serde_json::json;

use super::revoked_signers::RevokedSigners;

pub(crate) struct Versions {
    pub catalog: Arc<Catalog>,
    /// The age statements that copies carry.
    pub ages: Vec<u8>,
    pub signers: Arc<RevokedSigners>,
    /// The id of the database's last restore, which may have set back everything else that a version is made of.
    pub restore: String,
}

pub struct DocumentEntry {
    pub doc_type: String,
    pub status: Status,
    /// The end of a suspension that has one.
    pub until: Option<Until>,
    /// Whether it is active, and within its dates.
    pub is_in_force: bool,
    pub version: String,
    /// Why the version last changed, as far as that is known.
    pub last_change: Option<Change>,
}

pub(super) struct Seen {
    pub documents: Vec<DocumentEntry>,
    /// Whether the device has copies of a revoked signer's, which the versions do not show yet.
    pub has_revoked_signer: bool,
}

impl Versions {
    pub(super) fn seen_by(
        &self,
        device: &Device,
        rows: &mut HolderRows,
        now: &ZonedDateTime,
    ) -> Result<Seen, StoreError> {
        let mut seen = Seen { documents: Vec::new(), has_revoked_signer: false };
        for doc_type in rows.document_types()? {
            let Some(document) = rows.small_document(&doc_type)? else { continue };
            let mut copies = rows.live_copies(&doc_type, now.timestamp())?;
            copies.retain(|live| live.batch.device.as_ref() == Some(&device.id));
            seen.has_revoked_signer |=
                copies.iter().any(|live| self.signers.have_signed(&live.batch));
            seen.documents.push(self.entry(device, doc_type, &document, &copies, now));
        }
        Ok(seen)
    }

    fn entry(
        &self,
        device: &Device,
        doc_type: String,
        Document { head, record }: &Document,
        copies: &[LiveBatch],
        now: &ZonedDateTime,
    ) -> DocumentEntry {
        let schema = self.catalog.get(&doc_type);
        let status = head.state.status_at(now);
        let is_in_force = status.status == Status::Active
            && schema.is_some_and(|schema| schema.check_in_force(record, now).is_ok());
        let ages_on = |day| schema.map(|schema| self.ages_on(day, schema, record));
        let ages = ages_on(now.date());
        let own = device.revoked_copies.get(&doc_type);
        let of_document = head.copies_version();
        let parts = json!([
            self.restore,
            device.id,
            of_document,
            is_in_force,
            ages,
            own.map(|it| it.times)
        ]);

        let last_fetch = copies.iter().filter_map(|live| live.batch.issued_on).max();
        let birthday = last_fetch.filter(|day| ages_on(*day) != ages).map(|_| Change::Birthday);
        let own_change = own.filter(|own| own.version == of_document).map(|own| own.cause);
        DocumentEntry {
            status: status.status,
            until: status.until,
            is_in_force,
            version: sha256_hex(parts.to_string().as_bytes()).chars().take(24).collect(),
            last_change: birthday.or(own_change).or(head.state.last_change),
            doc_type,
        }
    }

    /// The ages that a copy would state if it were made on that day.
    fn ages_on(&self, day: Date, schema: &DocumentType, record: &Record) -> Record {
        let mut ages = record.clone();
        schema.state_ages(&mut ages, &self.ages, day);
        ages.retain(|namespace, id| {
            let role = schema.element(namespace, id).and_then(|element| element.role());
            matches!(role, Some(Role::AgeOver | Role::AgeInYears))
        });
        ages
    }
}
