//! What became of the action that an entry records. It is not stored: later entries say it.

use std::collections::HashMap;

use mdoc_store::{AuditEntry, FAILED, REFUSED, Store, StoreError, UNKNOWN};
use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Outcome {
    Done,
    /// The actor was let in, but the action was not carried out.
    Failed,
    /// The actor was not let in.
    Refused,
    /// The database fell silent during the commit.
    Unknown,
}

impl Outcome {
    pub const ALL: [Self; 4] = [Self::Done, Self::Failed, Self::Refused, Self::Unknown];

    pub fn name(self) -> &'static str {
        match self {
            Self::Done => "done",
            Self::Failed => "failed",
            Self::Refused => "refused",
            Self::Unknown => "unknown",
        }
    }

    /// What an entry says by itself, if it says anything.
    fn stated_in(entry: &AuditEntry) -> Option<Self> {
        match entry.action.as_str() {
            _ if entry.about.contains_key(REFUSED) => Some(Self::Refused),
            FAILED => Some(Self::Failed),
            UNKNOWN => Some(Self::Unknown),
            _ => None,
        }
    }
}

#[derive(Debug, Clone, Serialize)]
pub struct AuditRecord {
    #[serde(flatten)]
    pub entry: AuditEntry,
    pub outcome: Outcome,
}

/// Finds the later entries: by the index as far as that reaches, and past it by reading them all, once.
pub(super) struct Outcomes<'a> {
    store: &'a Store,
    indexed: i64,
    /// The entries from this one on have been read.
    read_from: i64,
    found: HashMap<i64, Outcome>,
}

impl<'a> Outcomes<'a> {
    pub fn new(store: &'a Store, indexed: i64, end: i64) -> Self {
        Self { store, indexed, read_from: end.saturating_add(1), found: HashMap::new() }
    }

    /// For at most a page of entries.
    pub fn add_to(&mut self, entries: Vec<AuditEntry>) -> Result<Vec<AuditRecord>, StoreError> {
        let numbers: Vec<i64> = entries.iter().map(|entry| entry.number).collect();
        let Some(&first) = numbers.iter().min() else { return Ok(Vec::new()) };
        self.read_unindexed_after(first)?;
        let by_index: HashMap<i64, Outcome> = match first < self.indexed {
            true => self.store.audit_doubts_on(&numbers)?.iter().filter_map(verdict_in).collect(),
            false => HashMap::new(),
        };
        let with_outcome = |entry: AuditEntry| {
            let later = self.found.get(&entry.number).or(by_index.get(&entry.number)).copied();
            AuditRecord {
                outcome: Outcome::stated_in(&entry).or(later).unwrap_or(Outcome::Done),
                entry,
            }
        };
        Ok(entries.into_iter().map(with_outcome).collect())
    }

    fn read_unindexed_after(&mut self, number: i64) -> Result<(), StoreError> {
        let from = number.max(self.indexed).saturating_add(1);
        let mut next = from;
        while next < self.read_from {
            let rows = self.store.audit_rows(next..=self.read_from - 1)?;
            next = rows.last().map_or(self.read_from, |(number, _)| number + 1);
            self.found.extend(rows.iter().filter_map(|(_, entry)| verdict_in(entry.as_ref()?)));
        }
        self.read_from = self.read_from.min(from);
        Ok(())
    }
}

fn verdict_in(later: &AuditEntry) -> Option<(i64, Outcome)> {
    later.casts_doubt_on().zip(Outcome::stated_in(later))
}
