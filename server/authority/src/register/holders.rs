//! Everything about one holder: for an operator's screen, and for a subject access request.

use jiff::Timestamp;
use mdoc_core::{DocumentType, Record, Role, Value};
use mdoc_store::{
    Device, DocumentStatus, HolderId, HolderRows, LiveBatch, OpenEnrollment, RetrievalSwitches,
    StoreError,
};

use super::look_up::Particulars;
use super::standing::Standing;
use super::subject::Register;
use crate::access::{Operation, Principal};
use crate::audit::{AuditFilter, AuditRecord, Reading, Start};
use crate::error::Refusal;

pub struct HolderSummary {
    pub id: HolderId,
    pub documents: Vec<NamedDocument>,
    pub devices: Vec<Device>,
    pub enrollments: Vec<OpenEnrollment>,
    pub retrieval: RetrievalSwitches,
    pub unspent_tokens: u64,
}

impl HolderSummary {
    /// By the first document that has a name.
    pub fn particulars(&self) -> Option<&Particulars> {
        self.documents.iter().map(|document| &document.particulars).find(|it| it.name.is_some())
    }

    /// It changes with any of the documents.
    pub fn tag(&self) -> String {
        self.documents.iter().map(|document| document.tag.as_str()).collect()
    }
}

pub struct NamedDocument {
    pub doc_type: String,
    /// Its type's name for people.
    pub name: String,
    pub record: Record,
    pub status: DocumentStatus,
    pub standing: Standing,
    /// What its standing would be if it were active.
    pub standing_by_dates: Standing,
    pub particulars: Particulars,
    /// Those of its issue and its expiry.
    pub dates: (Option<Value>, Option<Value>),
    /// Whether the last sync's file lacked it.
    pub is_missing: bool,
    pub tag: String,
    pub copies: Vec<LiveBatch>,
}

pub struct HolderReport {
    pub made_at: Timestamp,
    pub summary: HolderSummary,
    /// The holder's name in the audit log, by which archived entries can be found.
    pub pseudonym: String,
    /// The audit entries about them, the oldest first.
    pub history: Vec<AuditRecord>,
    /// Whether older entries are left out: in the archive, or past the limit.
    pub has_older_history: bool,
}

impl Register {
    /// `None` if there is no such holder.
    pub fn summary(
        &self,
        principal: &Principal,
        holder: &str,
    ) -> Result<Option<HolderSummary>, Refusal> {
        self.gate.enter(principal, Operation::READ_HOLDER).run_on_holder(holder, |holder| {
            Ok(self.store.read_holder(holder, |rows| self.gather(rows))?)
        })
    }

    pub fn report(&self, principal: &Principal, holder: &str) -> Result<HolderReport, Refusal> {
        self.gate.enter(principal, Operation::REPORT).run_on_holder(holder, |id| {
            let found =
                self.store.read_holder(id, |rows| Ok((self.gather(rows)?, rows.pseudonym())))?;
            let (summary, pseudonym) = found.ok_or_else(Refusal::no_holder)?;
            let filter = AuditFilter { holder: Some(holder.into()), ..AuditFilter::default() };
            let mut reading = Reading::start(&self.store, &filter, Start::Before(i64::MAX))?;
            let mut history = Vec::new();
            while history.len() < MAX_HISTORY
                && let Some(rows) = reading.next_page()?
            {
                history.extend(rows.into_iter().filter_map(|(_, record)| record));
            }
            history.reverse();
            // An export names nobody, but one from before the holder was added did not have them.
            let added = history.iter().find(|it| it.entry.action == mdoc_store::HOLDER_ADDED);
            let added = added.map_or(0, |record| record.entry.number);
            history.retain(|it| !it.entry.is_about_everyone() || it.entry.number > added);
            let has_older_history = reading.archived > 0 || reading.position().is_some();
            Ok(HolderReport {
                made_at: self.clock.now(),
                summary,
                pseudonym,
                history,
                has_older_history,
            })
        })
    }

    pub(super) fn gather(&self, rows: &mut HolderRows) -> Result<HolderSummary, StoreError> {
        let now = self.clock.local_now();
        let mut documents = Vec::new();
        for doc_type in rows.document_types()? {
            let Some(document) = rows.document(&doc_type)? else { continue };
            let schema = self.catalog.get(&doc_type);
            let status = document.head.state.status_at(&now);
            let date = |role| schema?.value_in_role(&document.record, role).cloned();
            documents.push(NamedDocument {
                name: schema.map_or(doc_type.as_str(), DocumentType::name).to_owned(),
                standing: Standing::of(schema, &document.record, &status, &now),
                standing_by_dates: Standing::by_dates(schema, &document.record, &now),
                particulars: schema
                    .map(|it| Particulars::of(it, &document.record))
                    .unwrap_or_default(),
                dates: (date(Role::IssueDate), date(Role::ExpiryDate)),
                is_missing: document.head.state.is_missing,
                tag: document.head.tag(&now),
                copies: rows.live_copies(&doc_type, now.timestamp())?,
                record: document.record,
                status,
                doc_type,
            });
        }
        Ok(HolderSummary {
            id: rows.holder_id(),
            documents,
            devices: rows.devices()?,
            enrollments: rows.enrollments(now.timestamp())?,
            retrieval: rows.switches(),
            unspent_tokens: rows.live_tokens(now.timestamp())?,
        })
    }
}

const MAX_HISTORY: usize = 10_000;
