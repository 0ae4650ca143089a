//! Loading a file into the register: all of its good rows, or nothing.

use std::io::Write;
use std::path::Path;

use mdoc_core::{DocumentType, ErrorCode};
use mdoc_kit::Failure;
use mdoc_sheets::{Columns, Fault, Mapping, RowReader, Source, write_rejects};
use mdoc_store::{ImportCounts, ImportLease, StatusDifference};

use super::checking::{CheckedFile, FileFindings, check_file};
use super::documents::Register;
use super::progress::Progress;
use crate::access::{Operation, Principal};
use crate::database::under_import_lease;

#[derive(Clone, Copy)]
pub struct ImportOrder<'a> {
    pub file: &'a Path,
    /// Where the pictures that its cells name must lie.
    pub folder: &'a Path,
    pub schema: &'a DocumentType,
    pub columns: &'a Columns<'a>,
    pub mapping: &'a Mapping,
    /// With it, the good rows are loaded, and the others saved here.
    pub rejects: Option<&'a Path>,
    pub save_mapping: Option<&'a Path>,
    pub progress: &'a dyn Progress,
}

#[derive(Default)]
pub struct ImportOutcome {
    /// What was assumed about the file.
    pub notes: Vec<String>,
    pub findings: FileFindings,
    pub good_rows: usize,
    pub counts: ImportCounts,
    pub differences: Vec<StatusDifference>,
    pub is_written: bool,
}

impl Register {
    /// A file that is refused for its rows gives an outcome too, in which nothing is written.
    pub fn import(
        &self,
        principal: &Principal,
        order: ImportOrder,
    ) -> Result<ImportOutcome, Failure> {
        let mut refused = None;
        let action =
            self.gate.enter(principal, Operation::IMPORT).about("doctype", order.schema.id());
        let written = action.run(|| {
            let load = |lease: &ImportLease| self.load(order, Some(lease));
            let outcome = under_import_lease(&self.store, &*self.clock.source, load)?;
            if outcome.is_written {
                return Ok(outcome);
            }
            // Bad rows are a report for the user, and a failure for the audit log.
            refused = Some(outcome);
            Err(Failure::refused(ErrorCode::Invalid, "the file has bad rows"))
        });
        refused.map_or(written, Ok)
    }

    /// Counts what an import would do, and changes no table.
    pub fn try_import(
        &self,
        principal: &Principal,
        order: ImportOrder,
    ) -> Result<ImportOutcome, Failure> {
        self.gate.enter(principal, Operation::TRY_IMPORT).run(|| self.load(order, None))
    }

    /// The same for a file from elsewhere. It gets no folder, so a cell cannot name a file on this machine.
    pub fn try_upload(
        &self,
        principal: &Principal,
        content: &[u8],
        mapping: &Mapping,
    ) -> Result<ImportOutcome, Failure> {
        let doc_type = mapping.doctype.as_deref().unwrap_or_default();
        let action = self.gate.enter(principal, Operation::TRY_UPLOAD).about("doctype", doc_type);
        action.run(|| {
            let validator =
                self.validator(self.catalog.find(doc_type).map_err(Failure::malformed)?);
            let columns = Columns::new(validator.schema, mapping).map_err(Failure::malformed)?;
            let mut file = tempfile::NamedTempFile::new().map_err(Failure::internal)?;
            file.write_all(content).map_err(Failure::internal)?;
            let source = Source::open(file.path(), &columns, mapping, validator.country())
                .map_err(Failure::malformed)?;
            let mut reader = RowReader::new(&columns, mapping, None, self.clock.zone.clone());
            let checked = check_file(&validator, &source, &mut reader, &|_| ())?;
            if let Some(cause) = &checked.findings.ambiguity {
                return Err(Failure::malformed(cause));
            }
            let (counts, differences) =
                checked.write(&self.store, None, &*self.clock.source, &|_| ())?;
            Ok(ImportOutcome { counts, differences, ..ImportOutcome::unwritten(source, checked) })
        })
    }

    /// Without a lease, it only compares.
    fn load(
        &self,
        order: ImportOrder,
        lease: Option<&ImportLease>,
    ) -> Result<ImportOutcome, Failure> {
        let ImportOrder { file, columns, mapping, rejects, progress, .. } = order;
        let validator = self.validator(order.schema);
        let source = Source::open(file, columns, mapping, validator.country())
            .map_err(|error| Failure::bad_input(error.code(), error).about(file))?;
        source.notes.iter().for_each(|note| progress.note(note));
        let mut reader =
            RowReader::new(columns, mapping, Some(order.folder.into()), self.clock.zone.clone());
        let mut checked = check_file(&validator, &source, &mut reader, &progress.step("Checking"))
            .map_err(
                |failure| if failure.is_bad_input() { failure.about(file) } else { failure },
            )?;

        if let Some(first) = missing_flag(&checked.findings).filter(|_| rejects.is_none()) {
            checked.findings.ambiguity = Some(first);
        }
        if checked.findings.ambiguity.is_some() {
            return Ok(ImportOutcome::unwritten(source, checked));
        }
        order.save_mapping.map(|file| mapping.write(file)).transpose()?;
        let faults = &checked.findings.faults;
        match rejects {
            _ if faults.is_empty() => {}
            Some(file) => write_rejects(&source, &mut reader, faults, file)?,
            None if lease.is_some() => return Ok(ImportOutcome::unwritten(source, checked)),
            None => {}
        }

        let step = progress.step(if lease.is_some() { "Writing" } else { "Comparing" });
        let (counts, differences) =
            checked.write(&self.store, lease, &*self.clock.source, &step)?;
        Ok(ImportOutcome {
            counts,
            differences,
            is_written: lease.is_some(),
            ..ImportOutcome::unwritten(source, checked)
        })
    }
}

impl ImportOutcome {
    fn unwritten(source: Source, checked: CheckedFile) -> Self {
        Self {
            notes: source.notes,
            good_rows: checked.good_rows(),
            findings: checked.findings,
            ..Self::default()
        }
    }
}

/// A file in which nothing is wrong but that a flag is missing has no bad rows to mend.
fn missing_flag(findings: &FileFindings) -> Option<String> {
    let faults = || findings.faults.values().flatten();
    faults().next().filter(|_| faults().all(|fault| fault.needs_flag)).map(Fault::to_string)
}
