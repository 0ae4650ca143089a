//! Goes through the log from either end, a page at a time, and keeps the entries that fit.

use mdoc_store::{AUDIT_PAGE, AuditEntry, AuditRow, HolderId, Store, StoreError};

use super::filter::AuditFilter;
use super::outcome::{AuditRecord, Outcomes};
use crate::error::Refusal;

#[derive(Clone, Copy)]
pub enum Start {
    /// The oldest entry first, from the one that follows this number.
    After(i64),
    /// The newest entry first, from the one that precedes this number.
    Before(i64),
}

/// An entry's number, and the entry unless it has been changed.
pub type ReadRow = (i64, Option<AuditRecord>);

pub(crate) struct Reading<'a> {
    store: &'a Store,
    filter: &'a AuditFilter,
    pseudonym: Option<String>,
    is_newest_first: bool,
    /// The numbers that have not been looked at yet.
    low: i64,
    high: i64,
    indexed: i64,
    outcomes: Outcomes<'a>,
    /// The last entry that is no longer in the database.
    pub archived: i64,
}

impl<'a> Reading<'a> {
    /// It ends where the log does now.
    pub fn start(store: &'a Store, filter: &'a AuditFilter, start: Start) -> Result<Self, Refusal> {
        let archived = store.audit_archived()?.number;
        let indexed = store.audit_indexed()?;
        let end = store.audit_end()?.min(i64::MAX - 1);
        let (low, high) = match start {
            Start::After(number) => (number.max(archived).saturating_add(1), end),
            Start::Before(number) => (archived + 1, end.min(number.saturating_sub(1))),
        };
        Ok(Self {
            store,
            filter,
            pseudonym: filter.holder.as_deref().map(|id| pseudonym_of(store, id)).transpose()?,
            is_newest_first: matches!(start, Start::Before(_)),
            low,
            high,
            indexed,
            outcomes: Outcomes::new(store, indexed, end),
            archived,
        })
    }

    /// The highest number that it has yet to look at.
    pub fn end(&self) -> i64 {
        self.high
    }

    /// The number from which a new reading would go on, unless this one is at its end.
    pub fn position(&self) -> Option<i64> {
        (self.low <= self.high)
            .then(|| if self.is_newest_first { self.high + 1 } else { self.low - 1 })
    }

    /// The rows of the next page that fit or have been changed, which may be none. `None` at the end.
    pub fn next_page(&mut self) -> Result<Option<Vec<ReadRow>>, StoreError> {
        if self.position().is_none() {
            return Ok(None);
        }
        let mut rows = Vec::new();
        let mut entries = Vec::new();
        for (number, entry) in self.next_rows()? {
            match entry {
                Some(entry) => entries.extend(self.fits(&entry).then_some(entry)),
                None => rows.push((number, None)),
            }
        }
        let records = self.outcomes.add_to(entries)?.into_iter();
        let fitting =
            records.filter(|it| self.filter.outcome.is_none_or(|wanted| wanted == it.outcome));
        rows.extend(fitting.map(|record| (record.entry.number, Some(record))));
        rows.sort_by_key(|(number, _)| if self.is_newest_first { -number } else { *number });
        Ok(Some(rows))
    }

    fn fits(&self, entry: &AuditEntry) -> bool {
        self.pseudonym.as_ref().is_none_or(|pseudonym| entry.is_about(pseudonym))
            && self.filter.fits(entry)
    }

    fn next_rows(&mut self) -> Result<Vec<AuditRow>, StoreError> {
        let next = if self.is_newest_first { self.high } else { self.low };
        if let Some(pseudonym) = self.pseudonym.as_ref().filter(|_| next <= self.indexed) {
            let high = self.high.min(self.indexed);
            let numbers =
                self.store.audit_numbers_of(pseudonym, self.low..=high, self.is_newest_first)?;
            let last = numbers.last().filter(|_| numbers.len() == AUDIT_PAGE as usize).copied();
            match self.is_newest_first {
                true => self.high = last.unwrap_or(self.low) - 1,
                false => self.low = last.unwrap_or(high) + 1,
            }
            return self.store.audit_rows_numbered(&numbers);
        }
        if self.is_newest_first {
            let low = self.low.max(self.high - AUDIT_PAGE + 1);
            let high = std::mem::replace(&mut self.high, low - 1);
            return self.store.audit_rows(low..=high);
        }
        let rows = self.store.audit_rows(self.low..=self.high)?;
        self.low = rows.last().map_or(self.high, |(number, _)| *number) + 1;
        Ok(rows)
    }
}

fn pseudonym_of(store: &Store, holder: &str) -> Result<String, Refusal> {
    let found = HolderId::new(holder).map(|id| store.pseudonym_of(&id)).transpose()?;
    found.flatten().ok_or_else(|| {
        Refusal::NotFound(
            "there is no such holder; the entries of one who was erased, or whom a restore lost, cannot be found".into(),
        )
    })
}
