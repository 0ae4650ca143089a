//! Loading a file into the register: all of its good rows, or nothing.

use std::fs::File;
use std::io::BufReader;
use std::path::Path;

use mdoc_core::{DocumentType, ErrorCode};
use mdoc_crypto::hash::sha256_hex_of_stream;
use mdoc_kit::Failure;
use mdoc_kit::files::InFile;
use mdoc_sheets::{
    Columns, Fault, Mapping, Outline, PictureSource, RowReader, Source, write_rejects,
};
use mdoc_store::{AuditEntry, ImportLease, SetBy};

use super::applying::{Applied, ImportPolicy, Permit};
use super::checking::{CheckedFile, FileFindings, check_file};
use super::progress::Progress;
use super::subject::Register;
use crate::access::{Operation, Principal};
use crate::database::under_import_lease;

#[derive(Clone, Copy)]
pub struct ImportOrder<'a> {
    pub file: &'a Path,
    /// What messages call it.
    pub name: &'a Path,
    pub pictures: &'a PictureSource,
    pub schema: &'a DocumentType,
    pub columns: &'a Columns<'a>,
    pub mapping: &'a Mapping,
    pub policy: ImportPolicy<'a>,
    /// With it, the good rows are loaded, and the others saved here.
    pub rejects: Option<&'a Path>,
    pub save_mapping: Option<&'a Path>,
    pub progress: &'a dyn Progress,
}

pub struct ImportOutcome {
    /// What was assumed about the file.
    pub notes: Vec<String>,
    pub findings: FileFindings,
    pub good_rows: usize,
    /// Whether the file is one in which an import saved its bad rows.
    pub is_of_rejects: bool,
    pub applied: Applied,
}

impl Register {
    /// A file that is refused for its rows, or by the guard, gives an outcome too, in which nothing is written.
    /// The audit entry is part of the import's commit.
    pub fn import(
        &self,
        principal: &Principal,
        order: ImportOrder,
    ) -> Result<ImportOutcome, Failure> {
        let action = match order.policy.sync {
            Some(missing) => {
                self.gate.enter(principal, Operation::SYNC).about("sync", missing.name())
            }
            None => self.gate.enter(principal, Operation::IMPORT),
        };
        let action = action.about("doctype", order.schema.id());
        let mut entry = action.authorize()?;
        let outcome = under_import_lease(&self.store, &*self.clock.source, |lease| {
            if let Some(dry_run) = order.policy.within {
                dry_run.check_current(self.store.generation()?)?;
            }
            // An empty register is indexed in one step, and what is imported then keeps it so.
            self.store.index_some(&self.catalog)?;
            self.load(order, Some((lease, &mut entry)))
        });
        match &outcome {
            Ok(outcome) if outcome.applied.is_written => {}
            Ok(ImportOutcome { applied, findings, .. }) => {
                if let Some(entry) = &mut entry {
                    entry.about.insert("rejected".into(), findings.faults.len().into());
                    if applied.passed_limit.is_some() {
                        entry.about.insert("affected".into(), applied.counts.affected.into());
                    }
                }
                action.record_failure(
                    entry,
                    Failure::refused(ErrorCode::Refused, "nothing is written"),
                );
            }
            Err(_) => return outcome.map_err(|failure| action.record_failure(entry, failure)),
        }
        outcome
    }

    /// Counts what an import would do, and changes no table.
    pub fn try_import(
        &self,
        principal: &Principal,
        order: ImportOrder,
    ) -> Result<ImportOutcome, Failure> {
        self.gate.enter(principal, Operation::TRY_IMPORT).run(|| self.load(order, None))
    }

    /// The same for a file from elsewhere, which the audit log records.
    pub(crate) fn try_upload(
        &self,
        principal: &Principal,
        order: ImportOrder,
    ) -> Result<ImportOutcome, Failure> {
        let action = self.gate.enter(principal, Operation::TRY_UPLOAD);
        action.about("doctype", order.schema.id()).run(|| self.load(order, None))
    }

    /// Notes as much as can be read of a file. Gives whether it is a table, and not JSON.
    pub(crate) fn outline(
        &self,
        file: &Path,
        columns: &Columns,
        mapping: &Mapping,
        outline: &mut Outline,
    ) -> bool {
        outline.add_sheets(file);
        let source = Source::open(file, columns, mapping, self.validator(columns.schema).country());
        source.inspect(|it| outline.add_columns(it, columns)).is_ok_and(|it| it.header().is_some())
    }

    /// Without a lease, it only compares. The entry gets the file's hash.
    fn load(
        &self,
        order: ImportOrder,
        mut writing: Option<(&ImportLease, &mut Option<AuditEntry>)>,
    ) -> Result<ImportOutcome, Failure> {
        let ImportOrder { file, name, schema, columns, mapping, policy, rejects, progress, .. } =
            order;
        let validator = self.validator(schema);
        let source = Source::open(file, columns, mapping, validator.country())
            .map_err(|error| Failure::bad_input(error.code(), error).about(name))?;
        source.notes.iter().for_each(|note| progress.note(note));
        let mut reader =
            RowReader::new(columns, mapping, order.pictures.clone(), self.clock.zone.clone());
        let set_by = if policy.sync.is_some() { SetBy::Sync } else { SetBy::Operator };
        let (checked, hash) = with_hash_of(file, || {
            check_file(&validator, &source, &mut reader, set_by, &progress.step("Checking"))
        })?;
        if let Some((_, Some(entry))) = &mut writing {
            entry.about.insert("sha256".into(), hash.into());
        }
        let mut checked =
            checked.map_err(
                |failure| if failure.is_bad_input() { failure.about(name) } else { failure },
            )?;

        if let Some(first) = missing_flag(&checked.findings).filter(|_| rejects.is_none()) {
            checked.findings.ambiguity = Some(first);
        }
        if checked.findings.ambiguity.is_some() {
            return Ok(ImportOutcome::new(source, checked, Applied::default()));
        }
        order.save_mapping.map(|file| mapping.write(file)).transpose()?;
        let faults = &checked.findings.faults;
        match rejects {
            _ if faults.is_empty() => {}
            Some(file) => write_rejects(&source, &mut reader, faults, file)?,
            None if writing.is_some() => {
                return Ok(ImportOutcome::new(source, checked, Applied::default()));
            }
            None => {}
        }
        // The bad rows say what is wrong with such a file.
        if policy.sync.is_some() && checked.spool.good_rows() == 0 && !faults.is_empty() {
            return Ok(ImportOutcome::new(source, checked, Applied::default()));
        }
        if let Some(objection) = objection_to_sync(order, &source, &checked) {
            return Err(Failure::refused(ErrorCode::Refused, objection).about(name));
        }
        if policy.sync.is_some() && !checked.has_statuses {
            let advice = mapping
                .medium
                .advise("need --map COLUMN=status", "need to be chosen under “Columns”");
            progress.note(&format!("No row has a status, so none is applied. Is that column empty, or does it {advice}?"));
        }
        if let Some((_, Some(entry))) = &mut writing {
            entry.about.insert("rejected".into(), checked.findings.faults.len().into());
        }
        let permit = writing.as_ref().map(|(lease, entry)| Permit { lease, entry: entry.as_ref() });
        let applied = self.apply((schema, &mut checked), policy, permit, progress)?;
        Ok(ImportOutcome::new(source, checked, applied))
    }
}

impl ImportOutcome {
    fn new(source: Source, checked: CheckedFile, applied: Applied) -> Self {
        Self {
            is_of_rejects: source.is_of_rejects,
            notes: source.notes,
            good_rows: checked.spool.good_rows(),
            findings: checked.findings,
            applied,
        }
    }
}

/// Hashes the file on another thread while `read` reads it, and fails if it is being written meanwhile.
fn with_hash_of<T>(file: &Path, read: impl FnOnce() -> T) -> Result<(T, String), Failure> {
    let stamp =
        || file.metadata().and_then(|facts| Ok((facts.len(), facts.modified()?))).in_file(file);
    let before = stamp()?;
    let content = BufReader::with_capacity(1 << 16, File::open(file).in_file(file)?);
    let (value, hash) = std::thread::scope(|threads| {
        let hashing = threads.spawn(|| sha256_hex_of_stream(content));
        (read(), hashing.join())
    });
    let hash = hash.map_err(|_| Failure::internal("hashing failed"))?.in_file(file)?;
    match stamp()? == before {
        true => Ok((value, hash)),
        false => Err(Failure::refused(
            ErrorCode::Conflict,
            "changed while it was read; wait until it is whole",
        )
        .about(file)),
    }
}

/// Why this file cannot be the whole register, whatever the guard would count.
fn objection_to_sync(
    order: ImportOrder,
    source: &Source,
    checked: &CheckedFile,
) -> Option<&'static str> {
    order.policy.sync?;
    if source.is_of_rejects {
        Some(order.mapping.medium.advise(
            "holds an import's rejected rows, and not the whole register; mend the whole file, or leave --sync out",
            "holds an import's rejected rows, and not the whole register; mend the whole file, or say that it has only some holders",
        ))
    } else if checked.spool.good_rows() == 0 && order.policy.max_affected.is_none() {
        Some(order.mapping.medium.advise(
            "has no rows, so nothing is written; if the register really is empty, give --max-affected 100%",
            "has no rows, so it cannot be the whole register",
        ))
    } else {
        None
    }
}

/// A file in which nothing is wrong but that a flag is missing has no bad rows to mend.
fn missing_flag(findings: &FileFindings) -> Option<String> {
    let faults = || findings.faults.values().flatten();
    faults().next().filter(|_| faults().all(|fault| fault.needs_flag)).map(Fault::to_string)
}
