//! The one way in for operators: their rights are checked, the audit entry is written, and the work is done.

use std::sync::Arc;

use mdoc_core::ErrorCode;
use mdoc_kit::{Clock, Failure};
use mdoc_service::database::DatabaseError;
use mdoc_service::deadline::Deadline;
use mdoc_store::{
    AuditEntry, AuditHead, Audited, FAILED, HOLDER_ADDED, HolderId, HolderRows, Store, StoreError,
    UNKNOWN,
};
use serde_json::{Map, Value as Json};

use super::operation::Operation;
use super::principal::Principal;
use crate::database::Database;
use crate::error::Refusal;
use crate::follow_ups::FollowUps;
use crate::names::holder_id;
use crate::refusals::Refusals;

#[derive(Clone)]
pub(crate) struct Gate {
    store: Arc<Store>,
    follow_ups: Arc<FollowUps>,
    refusals: Arc<Refusals>,
    clock: Arc<dyn Clock>,
}

impl Gate {
    pub fn new(database: &Database, clock: &Arc<dyn Clock>) -> Self {
        Self {
            store: Arc::clone(&database.store),
            follow_ups: Arc::clone(&database.follow_ups),
            refusals: Arc::clone(&database.refusals),
            clock: Arc::clone(clock),
        }
    }

    pub fn enter<'a>(&'a self, principal: &'a Principal, operation: Operation) -> Action<'a> {
        let action =
            Action { gate: self, principal, operation, holder: None, details: Details::default() };
        if principal.is_in_console() { action.about("via", "console") } else { action }
    }
}

/// Something that an operator is about to do. It must hold no element value.
#[must_use]
pub(crate) struct Action<'a> {
    gate: &'a Gate,
    principal: &'a Principal,
    operation: Operation,
    holder: Option<HolderId>,
    details: Details,
}

/// What an audit entry says beyond who did what.
#[derive(Clone, Default)]
pub(crate) struct Details {
    about: Map<String, Json>,
    /// The pseudonyms, if it is about several holders.
    pub holders: Vec<String>,
}

impl Details {
    pub fn add(&mut self, name: &str, value: impl ToString) {
        let shortened: String = value.to_string().chars().take(MAX_CHARS).collect();
        self.about.insert(name.into(), shortened.into());
    }

    /// Unless it is 0.
    pub fn add_count(&mut self, name: &str, count: usize) {
        self.about.extend((count > 0).then(|| (name.into(), count.into())));
    }

    pub fn added_to(self, entry: &AuditEntry) -> AuditEntry {
        let mut entry = AuditEntry { holders: self.holders, ..entry.clone() };
        entry.about.extend(self.about);
        entry
    }
}

impl Action<'_> {
    /// Adds a detail to the audit entry.
    pub fn about(mut self, name: &str, value: impl ToString) -> Self {
        self.details.add(name, value);
        self
    }

    /// Like [`Action::run`], and the entry names the holder by a pseudonym.
    pub fn run_on_holder<T>(
        self,
        holder: &str,
        work: impl FnOnce(&HolderId) -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        Self { holder: HolderId::new(holder), ..self }.run(|| work(&holder_id(holder)?))
    }

    /// The entry is written first, so that nothing is done unrecorded. A failure adds a second one.
    pub fn run<T, E: From<Refusal> + Doubtful>(
        self,
        work: impl FnOnce() -> Result<T, E>,
    ) -> Result<T, E> {
        let Some(mut entry) = self.authorize()? else { return work() };
        entry.holder = self.pseudonym()?;
        let place = self.write_first(&mut entry)?;
        let outcome = work();
        let second_entry = outcome.as_ref().err().map(|error| {
            entry.follow_up(if error.is_outcome_unknown() { UNKNOWN } else { FAILED })
        });
        if let Some(entry) = second_entry {
            // What has been done stays done, and its own entry stands.
            self.gate.follow_ups.write_or_owe(&self.gate.store, place, entry);
        }
        outcome
    }

    /// For work that changes nothing, and learns only as it goes whom it is about. Its result is given only
    /// once the entry is written.
    pub fn read<T>(
        self,
        work: impl FnOnce(&mut Details) -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        let entry = self.authorize()?;
        let mut details = Details::default();
        let outcome = work(&mut details);
        let Some(mut entry) = entry.map(|entry| details.added_to(&entry)) else { return outcome };
        match outcome {
            Ok(value) => self.write_first(&mut entry).map(|_| value),
            Err(refusal) => Err(self.record_failure(Some(entry), refusal)),
        }
    }

    /// Changes one holder in one transaction, which also holds the entry, so that the log and the register
    /// cannot disagree. `work` must refuse before it changes anything.
    pub fn change_holder<T>(
        mut self,
        holder: &str,
        absent: fn() -> Refusal,
        mut work: impl FnMut(&mut HolderRows, &mut Details) -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        self.holder = HolderId::new(holder);
        let entry = self.authorize()?;
        let store = &self.gate.store;
        let changed = holder_id(holder).and_then(|id| {
            let work = |rows: &mut HolderRows| with_entry(rows, entry.as_ref(), &mut work);
            store.change_holder_and_copies(&id, work)?.ok_or_else(absent)
        });
        changed.unwrap_or_else(|refusal| Err(self.record_failure(entry, refusal)))
    }

    /// The same, and the holder is made if need be.
    pub fn change_or_add_holder<T>(
        mut self,
        holder: &str,
        mut work: impl FnMut(&mut HolderRows, &mut Details) -> Result<T, Refusal>,
    ) -> Result<T, Refusal> {
        self.holder = HolderId::new(holder);
        let entry = self.authorize()?;
        let store = &self.gate.store;
        let changed = holder_id(holder).and_then(|id| {
            let work = |_, rows: &mut HolderRows| with_entry(rows, entry.as_ref(), &mut work);
            store
                .change_or_add_holders(&[&id], work, |_| None)?
                .pop()
                .ok_or_else(Refusal::no_holder)
        });
        changed.unwrap_or_else(|refusal| Err(self.record_failure(entry, refusal)))
    }

    /// Checks the rights, and gives the entry if one is due. For work that commits the entry itself.
    pub fn authorize(&self) -> Result<Option<AuditEntry>, Refusal> {
        self.principal.require(self.operation).map_err(|refusal| self.refuse(refusal))?;
        Ok(self.entry().filter(|_| self.operation.is_audited))
    }

    /// Records that the operator was not let in.
    pub fn refuse(&self, refusal: Refusal) -> Refusal {
        if let Some(entry) = self.entry() {
            self.gate.refusals.record(
                &self.gate.store,
                entry,
                self.holder.as_ref(),
                refusal.code().as_str(),
            );
        }
        refusal
    }

    /// For work that would have committed the entry itself. If it may have, the entry is there or not, as the work is.
    pub fn record_failure<E: Doubtful>(&self, entry: Option<AuditEntry>, error: E) -> E {
        if let Some(entry) = entry.filter(|_| !error.is_outage()) {
            let failed = Audited { entry, follow_up: Some(FAILED) };
            let _ = Deadline::apart(|| self.gate.store.append_audit(failed));
        }
        error
    }

    pub(super) fn entry(&self) -> Option<AuditEntry> {
        let entry =
            AuditEntry::new(self.gate.clock.now(), &self.principal.actor()?, self.operation.name);
        Some(self.details.clone().added_to(&entry))
    }

    /// Gives the entry its number. If this fails the work is not done, whatever became of the entry.
    fn write_first(&self, entry: &mut AuditEntry) -> Result<AuditHead, Refusal> {
        let mut place = AuditHead::default();
        let written = Deadline::apart(|| {
            self.gate.store.append_audit_noting(entry.clone().into(), &mut place)
        });
        entry.number = place.number;
        match written {
            Ok(()) => Ok(place),
            Err(StoreError::Database(DatabaseError::OutcomeUnknown)) => {
                self.gate.follow_ups.owe(place, entry.follow_up(FAILED));
                Err(StoreError::from(DatabaseError::Timeout).into())
            }
            Err(other) => Err(other.into()),
        }
    }

    fn pseudonym(&self) -> Result<Option<String>, Refusal> {
        Ok(self.holder.as_ref().map_or(Ok(None), |holder| self.gate.store.pseudonym_of(holder))?)
    }
}

/// Runs `work`, and adds its entry to the same transaction. Only the database's own failure undoes that.
fn with_entry<T>(
    rows: &mut HolderRows,
    entry: Option<&AuditEntry>,
    work: impl FnOnce(&mut HolderRows, &mut Details) -> Result<T, Refusal>,
) -> Result<Result<T, Refusal>, StoreError> {
    let existed = rows.has_documents()?;
    let mut details = Details::default();
    let outcome = match work(rows, &mut details) {
        Err(Refusal::Store(error)) => return Err(error),
        outcome => outcome,
    };
    details.add_count("revoked_batches", rows.revoked_batches);
    details.add_count("damaged_batches", rows.unrevoked_batches);
    if let Some(mut entry) = entry.map(|entry| details.added_to(entry)) {
        entry.holder = (existed || outcome.is_ok()).then(|| rows.pseudonym());
        let follow_up =
            if outcome.is_ok() { (!existed).then_some(HOLDER_ADDED) } else { Some(FAILED) };
        rows.audit(Audited { entry, follow_up });
    }
    Ok(outcome)
}

/// A failure, which may leave it open whether the work was done.
pub(crate) trait Doubtful {
    fn is_outcome_unknown(&self) -> bool;

    /// Whether writing of it to the database would fail too, or might be untrue.
    fn is_outage(&self) -> bool;
}

impl Doubtful for Refusal {
    fn is_outage(&self) -> bool {
        Refusal::is_outage(self)
    }

    fn is_outcome_unknown(&self) -> bool {
        self.code() == ErrorCode::OutcomeUnknown
    }
}

impl Doubtful for Failure {
    /// A command has time to try.
    fn is_outage(&self) -> bool {
        self.is_outcome_unknown()
    }

    fn is_outcome_unknown(&self) -> bool {
        self.code() == ErrorCode::OutcomeUnknown
    }
}

const MAX_CHARS: usize = 256;
