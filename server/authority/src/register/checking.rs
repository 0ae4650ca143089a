//! Checking every row of a file, before anything is written.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use mdoc_core::{ErrorCode, Record};
use mdoc_kit::{Clock, Failure};
use mdoc_sheets::{Fault, Row, RowReader, Source, Verdict};
use mdoc_store::{HolderId, ImportCounts, ImportLease, Spool, Status, StatusDifference, Store};

use super::validation::Validator;

pub struct CheckedFile<'a> {
    spool: Spool<'a>,
    doc_type: &'a str,
    pub findings: FileFindings,
    /// What was assumed about the form of rows: the first of them, and how many there are.
    doubts: BTreeMap<&'static str, (u32, usize)>,
}

/// What is wrong with a file, or may be.
#[derive(Default)]
pub struct FileFindings {
    /// By row.
    pub faults: BTreeMap<u32, Vec<Fault>>,
    /// Those about the whole file, and then the first [`MAX_WARNINGS`] about single values.
    pub warnings: Vec<Fault>,
    /// How many more there were.
    pub warnings_omitted: usize,
    /// Why not even the good rows can be loaded: the file can be read in two ways.
    pub ambiguity: Option<String>,
}

/// Reads the whole file, and changes no table. It fails if the file cannot be read to its end.
pub fn check_file<'a>(
    validator: &Validator<'a>,
    source: &Source,
    reader: &mut RowReader,
    progress: &dyn Fn(f64),
) -> Result<CheckedFile<'a>, Failure> {
    let of_header = source.check_header(reader.columns).map_err(Failure::malformed)?;
    loop {
        let mut checked = CheckedFile {
            spool: Spool::new(validator.store)?,
            doc_type: validator.schema.id(),
            findings: FileFindings::default(),
            doubts: BTreeMap::new(),
        };
        let mut verdict = Ok(Verdict::GoOn);
        let reading = source.each_row(&mut |row| {
            progress(row.progress);
            verdict = checked.add(&row, reader, validator).map(|()| reader.verdict(false));
            if matches!(verdict, Ok(Verdict::GoOn)) {
                ControlFlow::Continue(())
            } else {
                ControlFlow::Break(())
            }
        });
        reading.map_err(Failure::malformed)?;
        if verdict? == Verdict::StartAgain {
            continue;
        }
        if let Verdict::Stop(cause) = reader.verdict(true) {
            checked.findings.ambiguity = Some(cause);
        }
        let of_rows = checked.doubts.iter().map(|(doubt, &(first, count))| {
            let others =
                if count > 1 { format!(". So do {} more", count - 1) } else { String::new() };
            Fault::new(first, "", "", format!("{doubt}{others}"))
        });
        checked
            .findings
            .warnings
            .splice(..0, of_header.into_iter().chain(of_rows).chain(reader.warnings()));
        return checked.finish();
    }
}

impl CheckedFile<'_> {
    pub fn good_rows(&self) -> usize {
        self.spool.rows()
    }

    /// Stages the good rows under `import`; without one, only counts what that would do.
    pub fn write(
        &self,
        store: &Store,
        import: Option<&ImportLease>,
        clock: &dyn Clock,
        progress: &dyn Fn(f64),
    ) -> Result<(ImportCounts, Vec<StatusDifference>), Failure> {
        let mut counts = ImportCounts::default();
        let mut differences = Vec::new();
        while counts.total() < self.good_rows() {
            differences.extend(store.stage(
                import,
                (self.doc_type, &self.spool),
                &mut counts,
                clock.now(),
            )?);
            progress(counts.total() as f64 / self.good_rows() as f64);
        }
        differences.sort_by_key(|difference| difference.row);
        Ok((counts, differences))
    }

    fn add(
        &mut self,
        row: &Row,
        reader: &mut RowReader,
        validator: &Validator,
    ) -> Result<(), Failure> {
        for doubt in &row.doubts {
            self.doubts.entry(doubt).or_insert((row.number, 0)).1 += 1;
        }
        let mut read = reader.read(row).map_err(Failure::malformed)?;
        let mut faults = std::mem::take(&mut read.faults);
        let holder = read.holder.as_deref().and_then(HolderId::new);
        let mut record = Record::default();
        if let Some(namespaces) = &read.namespaces {
            let validated = validator.read(holder.as_ref(), namespaces)?;
            faults.extend(validated.errors.iter().filter_map(|problem| read.locate(problem)));
            self.warn(validated.warnings.iter().filter_map(|problem| read.locate(problem)));
            if faults.is_empty() {
                record = validated.record;
            }
        }
        if let Some(id) = read.holder.filter(|_| holder.is_none()) {
            faults.push(Fault::new(row.number, "holder", &id, HolderId::RULE.into()));
        }
        let status = read.status.as_deref().and_then(|word| {
            Status::ALL.into_iter().find(|status| word.trim().eq_ignore_ascii_case(status.name()))
        });
        if let Some(word) = read.status.filter(|_| status.is_none()) {
            let rule = "must be active, suspended or revoked";
            faults.push(Fault::new(row.number, "status", &word, rule.into()));
        }
        // A bad row goes in too, since it makes another row of its holder doubtful.
        if let Some(holder) = holder {
            self.spool.push(row.number, &holder, status, record)?;
        }
        if !faults.is_empty() {
            self.findings.faults.insert(row.number, faults);
        }
        self.check_bad_rows()
    }

    fn warn(&mut self, warnings: impl Iterator<Item = Fault>) {
        for warning in warnings {
            if self.findings.warnings.len() < MAX_WARNINGS {
                self.findings.warnings.push(warning);
            } else {
                self.findings.warnings_omitted += 1;
            }
        }
    }

    fn check_bad_rows(&self) -> Result<(), Failure> {
        match self.findings.faults.values().flatten().next() {
            Some(first) if self.findings.faults.len() > MAX_BAD_ROWS => Err(Failure::refused(
                ErrorCode::Invalid,
                format!(
                    "more than {MAX_BAD_ROWS} rows are bad, so nothing is written. The first is {first}"
                ),
            )),
            _ => Ok(()),
        }
    }

    fn finish(mut self) -> Result<Self, Failure> {
        self.spool.sort(|holder, rows| {
            for &row in rows {
                let other = rows.iter().find(|&&other| other != row).unwrap_or(&row);
                self.findings.faults.entry(row).or_default().push(Fault::new(
                    row,
                    "holder",
                    holder.as_str(),
                    format!("is in row {other} too; a file has one row for each holder"),
                ));
            }
        })?;
        self.check_bad_rows()?;
        self.spool.retain(|row| !self.findings.faults.contains_key(&row));
        if self.findings.faults.is_empty() && self.good_rows() == 0 {
            self.findings.warnings.push(Fault::new(
                1,
                "",
                "",
                "the file has no holders in it".into(),
            ));
        }
        Ok(self)
    }
}

const MAX_BAD_ROWS: usize = 100_000;
pub const MAX_WARNINGS: usize = 10_000;
