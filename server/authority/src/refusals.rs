//! Audit entries for callers who were not let in. Anyone can cause one, so only some are written, and the
//! rest are counted.

use std::collections::BTreeMap;

use jiff::Timestamp;
use mdoc_service::deadline::Deadline;
use mdoc_service::rate::RateLimit;
use mdoc_store::{AuditEntry, Audited, FAILED, HolderId, REFUSED, Store, StoreError};
use parking_lot::Mutex;

pub(crate) struct Refusals {
    rate: RateLimit,
    /// By actor.
    unrecorded: Mutex<BTreeMap<String, u64>>,
}

impl Default for Refusals {
    fn default() -> Self {
        Self { rate: RateLimit::new(ENTRIES_PER_MINUTE, 60), unrecorded: Mutex::default() }
    }
}

impl Refusals {
    /// Gives the entry as it is to be written, unless its actor has had enough for now.
    pub fn ration(&self, mut entry: AuditEntry, cause: &str) -> Option<Audited> {
        if self.rate.count(&entry.actor, entry.at).is_err() {
            *self.unrecorded.lock().entry(entry.actor).or_default() += 1;
            return None;
        }
        entry.about.insert(REFUSED.into(), cause.into());
        // For those who read the log as release 0.1 taught them to.
        Some(Audited { entry, follow_up: Some(FAILED) })
    }

    /// The caller is refused whether or not this works.
    pub fn record(&self, store: &Store, entry: AuditEntry, holder: Option<&HolderId>, cause: &str) {
        if let Some(audited) = self.ration(entry, cause) {
            let _ = Deadline::apart(|| write_refusal(store, audited, holder));
        }
    }

    /// One entry for each actor, with the number of their refusals that have none.
    pub fn write_counts(&self, store: &Store, now: Timestamp) -> Result<(), StoreError> {
        loop {
            let Some((actor, count)) = self.unrecorded.lock().pop_first() else { return Ok(()) };
            let mut entry = AuditEntry::new(now, &actor, "access.more-refusals");
            entry.about.insert("count".into(), count.into());
            entry.about.insert(REFUSED.into(), "various".into());
            if let Err(error) = store.append_audit(entry) {
                *self.unrecorded.lock().entry(actor).or_default() += count;
                return Err(error);
            }
        }
    }
}

/// The holder is looked up only here, so that a refusal which gets no entry costs no query.
pub(crate) fn write_refusal(
    store: &Store,
    mut audited: Audited,
    holder: Option<&HolderId>,
) -> Result<(), StoreError> {
    audited.entry.holder = holder.and_then(|holder| store.pseudonym_of(holder).ok()?);
    store.append_audit(audited)
}

/// For each actor, on each replica. All unknown keys count as one.
const ENTRIES_PER_MINUTE: u32 = 20;
