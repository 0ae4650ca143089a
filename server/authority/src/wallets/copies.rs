//! An operator lists or revokes the signed copies of a document, and leaves the document as it is.

use std::sync::Arc;

use mdoc_core::Catalog;
use mdoc_store::{Change, HolderRows, LiveBatch, Store};

use crate::access::{Gate, Operation, Principal};
use crate::database::Database;
use crate::error::Refusal;
use crate::names::{DocumentRef, document_type};
use crate::time::LocalClock;

pub struct Copies {
    store: Arc<Store>,
    gate: Gate,
    catalog: Arc<Catalog>,
    clock: LocalClock,
}

impl Copies {
    pub(crate) fn new(catalog: &Arc<Catalog>, database: &Database, clock: &LocalClock) -> Self {
        Self {
            store: Arc::clone(&database.store),
            gate: Gate::new(database, &clock.source),
            catalog: Arc::clone(catalog),
            clock: clock.clone(),
        }
    }

    pub fn list(
        &self,
        principal: &Principal,
        holder: &str,
        doc_type: &str,
    ) -> Result<Vec<LiveBatch>, Refusal> {
        let action = self.gate.enter(principal, Operation::LIST_COPIES).about("doctype", doc_type);
        action.run_on_holder(holder, |holder| {
            let doc_type = document_type(&self.catalog, doc_type)?.id();
            let live = self.store.read_holder(holder, |rows| {
                rows.head(doc_type)?
                    .map(|_| rows.live_copies(doc_type, self.clock.now()))
                    .transpose()
            })?;
            live.flatten().ok_or_else(Refusal::no_document)
        })
    }

    /// One batch, or else all. Gives a warning if some could not be revoked.
    pub fn revoke(
        &self,
        principal: &Principal,
        document: &DocumentRef,
        batch_id: Option<&str>,
    ) -> Result<Option<String>, Refusal> {
        let DocumentRef { holder, doc_type, precondition } = document;
        let action =
            self.gate.enter(principal, Operation::REVOKE_COPIES).about("doctype", doc_type);
        let action = batch_id.iter().fold(action, |action, id| action.about("batch", id));
        action.change_holder(holder, Refusal::no_document, |rows, _| {
            let doc_type = document_type(&self.catalog, doc_type)?.id();
            precondition.check_existing(rows, doc_type, &self.clock.local_now())?;
            let count = rows.revoke_batches(Change::CopiesRevoked, |id, batch| {
                batch.doc_type == doc_type && batch_id.is_none_or(|wanted| wanted == id)
            })?;
            match (batch_id, count) {
                (Some(_), 0) => Err(Refusal::NotFound(
                    "the document has no such batch; it may have been revoked already, or have expired".into(),
                )),
                (Some(_), _) => Ok(None),
                (None, _) => Ok(unrevoked_copies(rows)),
            }
        })
    }
}

pub(crate) fn unrevoked_copies(rows: &HolderRows) -> Option<String> {
    (rows.unrevoked_batches > 0).then(|| {
        format!(
            "{} batches of this holder's signed copies have damaged rows, so they cannot be revoked, \
             and stay valid until they expire",
            rows.unrevoked_batches
        )
    })
}
