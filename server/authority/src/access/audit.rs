//! Reading and checking the record of what operators did.

use std::sync::Arc;

use jiff::Timestamp;
use mdoc_store::{AuditEntry, AuditHead, HolderId, Store, StoreError};

use super::operation::Operation;
use super::principal::Principal;
use crate::database::Database;
use crate::error::Refusal;

pub struct AuditLog {
    store: Arc<Store>,
}

/// An entry's number, and the entry unless it has been changed.
pub type AuditRow = (i64, Option<AuditEntry>);

#[derive(Default)]
pub struct AuditFilter {
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
    /// Part of the actor.
    pub actor: String,
    /// Part of the action.
    pub action: String,
    /// The id of a holder who has not been erased.
    pub holder: Option<String>,
}

impl AuditLog {
    pub fn new(database: &Database) -> Self {
        Self { store: Arc::clone(&database.store) }
    }

    /// Calls `visit` with each row that fits or has been changed, the oldest first.
    pub fn each<E: From<Refusal>>(
        &self,
        principal: &Principal,
        filter: &AuditFilter,
        mut visit: impl FnMut(AuditRow) -> Result<(), E>,
    ) -> Result<(), E> {
        principal.require(Operation::READ_AUDIT)?;
        let fits = self.test_for(filter)?;
        self.each_row(|row| if fits(&row) { visit(row) } else { Ok(()) })
    }

    /// About a page of the rows before a number, the newest first, and the number to go on from.
    pub fn latest(
        &self,
        principal: &Principal,
        filter: &AuditFilter,
        before: Option<i64>,
    ) -> Result<(Vec<AuditRow>, i64), Refusal> {
        principal.require(Operation::READ_AUDIT)?;
        let fits = self.test_for(filter)?;
        let mut rows = Vec::new();
        let mut before = before.unwrap_or(i64::MAX).clamp(1, self.store.audit_head()?.number + 1);
        for _ in 0..MAX_PAGES_SEARCHED {
            if rows.len() >= PAGE as usize || before <= 1 {
                break;
            }
            rows.extend(
                self.store.audit_rows(before - PAGE..=before - 1)?.into_iter().rev().filter(&fits),
            );
            before -= PAGE;
        }
        Ok((rows, before))
    }

    /// Gives the last entry, and every fault. `seen` is a hash that was noted earlier, elsewhere.
    pub fn verify(
        &self,
        principal: &Principal,
        seen: Option<&str>,
    ) -> Result<(AuditHead, Vec<String>), Refusal> {
        principal.require(Operation::READ_AUDIT)?;
        // Read first, so that entries which are added meanwhile do not look wrong.
        let stated = match self.store.audit_head() {
            Err(StoreError::Unauthentic(_)) => AuditHead::default(),
            stated => stated?,
        };
        let mut last = AuditHead::start();
        let mut faults = Vec::new();
        let mut has_seen = seen.is_none();
        let mut has_head = stated == last;
        self.each_row(|(number, entry)| {
            match &entry {
                _ if number != last.number + 1 => faults.push(format!(
                    "entries {} to {} are missing",
                    last.number + 1,
                    number.saturating_sub(1)
                )),
                None => faults.push(format!("entry {number} has been changed")),
                Some(entry) if entry.previous != last.hash && !last.hash.is_empty() => {
                    faults.push(format!("entry {number} does not follow the one before it"))
                }
                Some(_) => {}
            }
            last = AuditHead { number, hash: entry.map(|entry| entry.hash).unwrap_or_default() };
            has_head = has_head || last == stated && number > 0 && !last.hash.is_empty();
            has_seen = has_seen || seen == Some(&last.hash);
            Ok::<_, Refusal>(())
        })?;
        faults.extend((!has_head).then(|| {
            format!(
                "the log should reach entry {}, and its end is missing or changed",
                stated.number
            )
        }));
        faults
            .extend((!has_seen).then(|| {
                "no entry has the given hash, so the log was cut back or replaced".into()
            }));
        Ok((last, faults))
    }

    fn test_for(&self, filter: &AuditFilter) -> Result<impl Fn(&AuditRow) -> bool, Refusal> {
        let pseudonym = filter.holder.as_deref().map(|id| self.pseudonym_of(id)).transpose()?;
        Ok(move |(_, entry): &AuditRow| {
            entry.as_ref().is_none_or(|entry| {
                filter.since.is_none_or(|since| since <= entry.at)
                    && filter.until.is_none_or(|until| entry.at < until)
                    && entry.actor.contains(&filter.actor)
                    && entry.action.contains(&filter.action)
                    && (pseudonym.is_none() || pseudonym == entry.holder)
            })
        })
    }

    fn pseudonym_of(&self, holder: &str) -> Result<String, Refusal> {
        let found = HolderId::new(holder).map(|id| self.store.pseudonym_of(&id)).transpose()?;
        found.flatten().ok_or_else(|| {
            Refusal::NotFound(
                "there is no such holder; the entries of an erased one cannot be found".into(),
            )
        })
    }

    fn each_row<E: From<Refusal>>(
        &self,
        mut visit: impl FnMut(AuditRow) -> Result<(), E>,
    ) -> Result<(), E> {
        let mut next = i64::MIN;
        loop {
            let rows = self.store.audit_rows(next..=i64::MAX - 1).map_err(Refusal::from)?;
            let Some((last, _)) = rows.last() else { return Ok(()) };
            next = last + 1;
            rows.into_iter().try_for_each(&mut visit)?;
        }
    }
}

const PAGE: i64 = 100;
const MAX_PAGES_SEARCHED: usize = 200;
