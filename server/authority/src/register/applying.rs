//! Compares a checked file with the register and, unless the guard objects, writes what differs.

use std::collections::BTreeMap;
use std::path::Path;

use mdoc_core::DocumentType;
use mdoc_kit::Failure;
use mdoc_sheets::column_name;
use mdoc_store::{
    AuditEntry, Effect, ImportCounts, ImportLease, ImportRules, ImportSurvey, InFile, Staging,
    Status,
};
use serde::Serialize;

use super::checking::CheckedFile;
use super::import_report::ImportReport;
use super::progress::Progress;
use super::subject::Register;
use super::sync::{MaxAffected, Missing};
use crate::error::Refusal;

#[derive(Clone, Copy, Default)]
pub struct ImportPolicy<'a> {
    /// With it, the file is the whole register, and its statuses are applied.
    pub sync: Option<Missing>,
    /// Without it, the configuration says whether a plain import is guarded.
    pub max_affected: Option<MaxAffected>,
    /// Where each affected holder is listed.
    pub report: Option<&'a Path>,
    /// It takes the guard's place: nothing is written that goes beyond what this showed.
    pub within: Option<DryRun>,
}

/// What someone has seen, and agreed to.
#[derive(Clone, Copy)]
pub struct DryRun {
    pub counts: ImportCounts,
    /// That of the register that it was compared with.
    pub generation: i64,
}

impl DryRun {
    /// Each count by itself, since a holder who was to be kept and one who is revoked are affected alike.
    fn covers(&self, now: &ImportCounts) -> bool {
        let harm = |it: &ImportCounts| [it.affected, it.suspended, it.resumed, it.revoked];
        harm(now).into_iter().zip(harm(&self.counts)).all(|(now, shown)| now <= shown)
    }

    pub(crate) fn check_current(&self, generation: i64) -> Result<(), Refusal> {
        let outdated =
            "another import has changed the register since the dry run; check the file again";
        (self.generation == generation)
            .then_some(())
            .ok_or_else(|| Refusal::Conflict(outdated.into()))
    }
}

/// What was done, or would have been.
#[derive(Default)]
pub struct Applied {
    pub counts: ImportCounts,
    pub differences: Vec<StatusDifference>,
    /// How many records change in each element, the most first.
    pub changed_elements: Vec<ChangedElement>,
    /// New documents that the file gives another status than active, which they get in any import.
    pub new_but_not_active: usize,
    /// A bad row that may be about one of the missing holders, for which all of them are kept as they are.
    pub missing_kept_for_row: Option<u32>,
    /// The guard's limit, if that was passed.
    pub passed_limit: Option<usize>,
    pub is_written: bool,
    /// Why the report is not there, although the import is written.
    pub report_failure: Option<Failure>,
}

#[derive(Serialize)]
pub struct ChangedElement {
    pub element: String,
    pub records: usize,
    /// How many of them lose it.
    #[serde(skip)]
    pub removed: usize,
    /// Whether they are so many that a column may be blank or shifted.
    #[serde(skip)]
    pub is_unusual: bool,
}

/// A status in the file that its document does not get.
#[derive(Debug, Serialize)]
pub struct StatusDifference {
    pub row: u32,
    pub holder: String,
    pub in_file: Status,
    pub kept: Status,
}

/// What it takes to write. Without it, a run only compares.
#[derive(Clone, Copy)]
pub(super) struct Permit<'a> {
    pub lease: &'a ImportLease,
    pub entry: Option<&'a AuditEntry>,
}

impl Register {
    pub(super) fn apply(
        &self,
        (schema, checked): (&DocumentType, &mut CheckedFile),
        policy: ImportPolicy,
        permit: Option<Permit>,
        progress: &dyn Progress,
    ) -> Result<Applied, Failure> {
        let mut listing = Listing {
            report: policy.report.map(|file| ImportReport::create(file, schema)).transpose()?,
            differences: Vec::new(),
            changes: BTreeMap::new(),
            new_but_not_active: 0,
        };
        let now = self.clock.local_now();
        let doubtful_row = match policy.sync {
            None | Some(Missing::Keep) => None,
            Some(_) => checked.nameless_row.or(checked.spool.row_of_doubtful_holder()?),
        };
        let missing = policy.sync.filter(|_| doubtful_row.is_none()).unwrap_or(Missing::Keep);
        let status_due = |current: &_, in_file: InFile| missing.status_due(current, in_file);
        let rules = ImportRules { now: &now, sync: policy.sync.map(|_| &status_due as _) };

        let step = progress.step("Comparing");
        let survey = ImportSurvey::run(&checked.spool, rules, |effect| listing.add(effect), &step)?;
        let shared = survey.shared_numbers(checked.findings.room_for_warnings())?;
        checked.findings.warn_of_shared_numbers(shared);
        drop(step);

        let is_guarded = policy.sync.is_some() || self.guards_imports;
        let limit = policy.max_affected.or(is_guarded.then_some(MaxAffected::Usual));
        let limit = limit.map_or(usize::MAX, |limit| limit.in_register_of(survey.register_size));
        let usual = MaxAffected::Usual.in_register_of(survey.register_size);
        let most = policy.within.map_or(limit, |shown| shown.counts.affected);
        let permit = permit.filter(|_| survey.affected <= most);
        let has_passed_limit = survey.affected > limit;

        let step = progress.step(if permit.is_some() { "Writing" } else { "Counting" });
        let mut staging = Staging::new(survey, permit.map(|permit| permit.lease));
        while let Some(effects) = staging.next_batch(|| self.clock.now())? {
            effects.iter().try_for_each(|effect| listing.add(effect))?;
            step(staging.progress());
        }
        // Wallets may have fetched copies since the survey.
        let has_passed_limit = has_passed_limit || staging.counts.affected > limit;
        let permit = permit
            .filter(|_| policy.within.map_or(!has_passed_limit, |it| it.covers(&staging.counts)));
        let counts = permit.map_or(Ok(staging.counts), |permit| staging.commit(permit.entry))?;

        let Listing { report, mut differences, changes, new_but_not_active } = listing;
        differences.sort_by_key(|difference| difference.row);
        let report_failure = match report.map_or(Ok(()), ImportReport::finish) {
            Err(error) if permit.is_none() => return Err(error.into()),
            finished => finished.err().map(Into::into),
        };
        Ok(Applied {
            counts,
            differences,
            new_but_not_active,
            changed_elements: by_frequency(changes, schema, usual),
            missing_kept_for_row: doubtful_row.filter(|_| counts.missing > 0),
            passed_limit: (has_passed_limit && permit.is_none()).then_some(limit),
            is_written: permit.is_some(),
            report_failure,
        })
    }
}

fn by_frequency(changes: ChangeCounts, schema: &DocumentType, usual: usize) -> Vec<ChangedElement> {
    let named = |((namespace, id), (records, removed)): ((String, String), (usize, usize))| {
        ChangedElement {
            element: column_name(schema, &namespace, &id),
            records,
            removed,
            is_unusual: records > usual,
        }
    };
    let mut all: Vec<ChangedElement> = changes.into_iter().map(named).collect();
    all.sort_by_key(|each| std::cmp::Reverse(each.records));
    all
}

/// By namespace and identifier: the records in which it changes, and those of them that lose it.
type ChangeCounts = BTreeMap<(String, String), (usize, usize)>;

struct Listing<'a> {
    changes: ChangeCounts,
    new_but_not_active: usize,
    report: Option<ImportReport<'a>>,
    differences: Vec<StatusDifference>,
}

impl Listing<'_> {
    fn add(&mut self, effect: &Effect) -> Result<(), Failure> {
        for element in &effect.changed {
            let (records, removed) = self.changes.entry(element.clone()).or_default();
            *records += 1;
            *removed += usize::from(effect.removed.contains(element));
        }
        let is_new = effect.status_before.is_none() && !effect.is_overtaken;
        self.new_but_not_active += usize::from(is_new && effect.status != Status::Active);
        if let Some((row, in_file)) = effect.row.zip(effect.status_not_applied) {
            let holder = effect.holder.as_str().into();
            self.differences.push(StatusDifference { row, holder, in_file, kept: effect.status });
        }
        Ok(self.report.as_mut().map_or(Ok(()), |report| report.add(effect))?)
    }
}
