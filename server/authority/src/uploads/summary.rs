//! What a run found, cut down to what a page can show.

use std::collections::BTreeMap;

use jiff::Timestamp;
use mdoc_sheets::Fault;
use mdoc_store::ImportCounts;
use serde::{Deserialize, Serialize};

use crate::register::ImportOutcome;

#[derive(Clone, Serialize, Deserialize)]
pub struct UploadSummary {
    pub at: Timestamp,
    /// What was assumed about the file.
    pub notes: Vec<String>,
    /// Why not even the good rows can be loaded: the file can be read in two ways.
    pub question: Option<String>,
    pub good_rows: usize,
    pub bad_rows: usize,
    /// The most frequent first.
    pub faults: Vec<FaultKind>,
    pub warnings: Vec<FaultKind>,
    pub counts: ImportCounts,
    pub changed_elements: Vec<ElementChanges>,
    pub new_but_not_active: usize,
    pub statuses_not_applied: usize,
    /// A bad row that may be about one of the missing holders, for which all of them are kept as they are.
    pub missing_kept_for_row: Option<u32>,
    /// The guard's limit, if that was passed.
    pub passed_limit: Option<usize>,
    /// Whether this is what a load found, which was not written since it would have affected more than its dry run.
    pub is_of_refused_load: bool,
    /// That of the register when the run began.
    pub(super) generation: i64,
}

/// In how many records an element gets another value, and how many lose it.
#[derive(Clone, Serialize, Deserialize)]
pub struct ElementChanges {
    pub name: String,
    pub changed: usize,
    pub removed: usize,
    pub is_unusual: bool,
}

/// The faults of one column that break one rule.
#[derive(Clone, Serialize, Deserialize)]
pub struct FaultKind {
    pub first: Fault,
    pub count: usize,
    /// The first few.
    pub rows: Vec<u32>,
}

impl UploadSummary {
    pub(super) fn of(outcome: ImportOutcome, generation: i64, at: Timestamp) -> Self {
        let ImportOutcome { notes, findings, good_rows, applied, .. } = outcome;
        let changed = applied.changed_elements.into_iter();
        let is_for_setting = |fault: &&Fault| fault.needs_flag;
        let unsettled =
            findings.faults.values().flatten().find(is_for_setting).map(Fault::to_string);
        Self {
            at,
            notes,
            // One stray cell is a bad row like any other, and need not hold up the rest.
            question: findings.ambiguity.or(unsettled.filter(|_| good_rows == 0)),
            good_rows,
            bad_rows: findings.faults.len(),
            faults: by_kind(findings.faults.into_values().flatten()),
            warnings: by_kind(findings.warnings.into_iter()),
            counts: applied.counts,
            changed_elements: changed
                .map(|it| ElementChanges {
                    name: it.element,
                    changed: it.records - it.removed,
                    removed: it.removed,
                    is_unusual: it.is_unusual,
                })
                .collect(),
            new_but_not_active: applied.new_but_not_active,
            statuses_not_applied: applied.differences.len(),
            missing_kept_for_row: applied.missing_kept_for_row,
            passed_limit: applied.passed_limit,
            is_of_refused_load: false,
            generation,
        }
    }

    pub fn can_be_loaded(&self) -> bool {
        self.question.is_none() && self.good_rows > 0
    }
}

fn by_kind(faults: impl Iterator<Item = Fault>) -> Vec<FaultKind> {
    let mut kinds: BTreeMap<(String, String), FaultKind> = BTreeMap::new();
    for fault in faults {
        let row = fault.row;
        let kind = kinds.entry((fault.column.clone(), fault.rule.clone()));
        let kind = kind.or_insert(FaultKind { first: fault, count: 0, rows: Vec::new() });
        kind.count += 1;
        kind.rows.extend((kind.rows.len() < ROWS_NAMED).then_some(row));
    }
    let mut all: Vec<FaultKind> = kinds.into_values().collect();
    all.sort_by_key(|kind| (std::cmp::Reverse(kind.count), kind.first.row));
    all.truncate(FaultKind::MAX_KEPT);
    all
}

impl FaultKind {
    pub const MAX_KEPT: usize = 50;
}

const ROWS_NAMED: usize = 5;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_fifty_most_frequent_kinds_of_fault_are_kept() {
        let fault = |kind: u32| Fault::new(kind, "name", "", format!("rule {kind}"));
        let kinds = by_kind((0..=50).chain([50]).map(fault));
        assert_eq!((kinds.len(), kinds[0].count), (50, 2));
    }
}
