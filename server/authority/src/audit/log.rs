//! Reading the log.

use std::sync::Arc;
use std::time::{Duration, Instant};

use mdoc_kit::Clock;
use mdoc_service::deadline::Deadline;
use mdoc_store::{HolderId, Store};

use super::filter::AuditFilter;
use super::reading::{ReadRow, Reading, Start};
use crate::access::{Gate, Operation, Principal};
use crate::database::Database;
use crate::error::Refusal;

pub struct AuditLog {
    pub(super) store: Arc<Store>,
    pub(super) gate: Gate,
}

pub struct AuditPage {
    pub rows: Vec<ReadRow>,
    /// The number to go on from, unless there are no more. A page can be short, or empty, and still have one.
    pub next: Option<i64>,
    /// The last entry that has been moved to the archive, or 0.
    pub archived: i64,
}

pub enum Trace {
    Found(HolderId),
    Nobody,
    Unfinished(Vec<u8>),
}

impl AuditLog {
    pub fn new(database: &Database, clock: &Arc<dyn Clock>) -> Self {
        Self { store: Arc::clone(&database.store), gate: Gate::new(database, clock) }
    }

    /// Up to `limit` rows that fit or have been changed. It looks for as long as its request has time.
    pub fn page(
        &self,
        principal: &Principal,
        filter: &AuditFilter,
        start: Start,
        limit: usize,
    ) -> Result<AuditPage, Refusal> {
        self.gate.enter(principal, Operation::READ_AUDIT).authorize()?;
        self.read_page(filter, start, limit)
    }

    /// The same of one holder's entries, which their report would have too.
    pub fn history(
        &self,
        principal: &Principal,
        holder: &str,
        filter: AuditFilter,
        (start, limit): (Start, usize),
    ) -> Result<AuditPage, Refusal> {
        self.gate.enter(principal, Operation::READ_HISTORY).authorize()?;
        self.read_page(&AuditFilter { holder: Some(holder.into()), ..filter }, start, limit)
    }

    fn read_page(
        &self,
        filter: &AuditFilter,
        start: Start,
        limit: usize,
    ) -> Result<AuditPage, Refusal> {
        let mut reading = Reading::start(&self.store, filter, start)?;
        let mut rows = Vec::new();
        while let Some(more) = reading.next_page()? {
            rows.extend(more);
            if rows.len() >= limit || is_short_of_time() {
                break;
            }
        }
        let last_given =
            limit.checked_sub(1).and_then(|last| rows.get(last)).map(|(number, _)| *number);
        let next = last_given.filter(|_| rows.len() > limit).or(reading.position());
        rows.truncate(limit);
        Ok(AuditPage { rows, next, archived: reading.archived })
    }

    /// Whom a pseudonym stands for. It looks for as long as its request has time; `after` goes on from there.
    pub fn trace(
        &self,
        principal: &Principal,
        pseudonym: &str,
        mut after: Vec<u8>,
    ) -> Result<Trace, Refusal> {
        self.gate.enter(principal, Operation::TRACE_HOLDER).read(|details| {
            loop {
                match self.store.holder_with_pseudonym(pseudonym, &after)? {
                    (Some(holder), _) => {
                        details.holders.push(pseudonym.into());
                        return Ok(Trace::Found(holder));
                    }
                    (None, None) => return Ok(Trace::Nobody),
                    (None, Some(next)) if is_short_of_time() => return Ok(Trace::Unfinished(next)),
                    (None, Some(next)) => after = next,
                }
            }
        })
    }

    /// Fails unless the log still has the entry from which a reader goes on. A restore can have cut it away, and
    /// given its number to another.
    pub fn check_place(
        &self,
        principal: &Principal,
        number: i64,
        hash: Option<&str>,
    ) -> Result<(), Refusal> {
        self.gate.enter(principal, Operation::READ_AUDIT).authorize()?;
        let end = self.store.audit_end()?.max(self.store.audit_archived()?.number);
        let entry = self.store.audit_rows_numbered(&[number])?.pop().and_then(|(_, entry)| entry);
        let fault = match entry.zip(hash) {
            _ if number > end => format!("the log ends at entry {end}, before {number}"),
            Some((entry, hash)) if entry.hash != hash => format!("entry {number} has another hash"),
            _ => return Ok(()),
        };
        let restored = self.store.restored()?;
        Err(Refusal::Conflict(match restored.id.is_empty() {
            true => fault,
            false => format!(
                "{fault}; the database was restored from a backup, so go on after entry {}",
                restored.last_entry
            ),
        }))
    }

    /// Calls `visit` with each such row after a number, the oldest first.
    pub fn each<E: From<Refusal>>(
        &self,
        principal: &Principal,
        filter: &AuditFilter,
        after: i64,
        mut visit: impl FnMut(ReadRow) -> Result<(), E>,
    ) -> Result<Passed, E> {
        self.gate.enter(principal, Operation::READ_AUDIT).authorize()?;
        let mut reading = Reading::start(&self.store, filter, Start::After(after))?;
        let passed = Passed { archived: reading.archived, end: reading.end() };
        while let Some(rows) = reading.next_page().map_err(Refusal::from)? {
            rows.into_iter().try_for_each(&mut visit)?;
        }
        Ok(passed)
    }
}

/// Where the log began and ended, when it was read.
pub struct Passed {
    /// The last entry that has been moved to the archive, or 0.
    pub archived: i64,
    pub end: i64,
}

fn is_short_of_time() -> bool {
    Deadline::current().is_some_and(|end| end < Instant::now() + TIME_TO_ANSWER)
}

const TIME_TO_ANSWER: Duration = Duration::from_secs(3);
