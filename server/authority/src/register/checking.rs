//! Checking every row of a file, before anything is written.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use jiff::ZonedDateTime;
use mdoc_core::{ErrorCode, Record};
use mdoc_kit::Failure;
use mdoc_sheets::{
    Fault, Row, RowReader, STATUS_REASON, STATUS_UNTIL, Source, StatusCells, Verdict,
};
use mdoc_store::{DocumentStatus, HolderId, SetBy, SharedNumber, Spool, Status, Until};

use super::search::shared_number_rule;
use super::statuses::check_reason;
use super::validation::Validator;

pub struct CheckedFile<'a> {
    pub spool: Spool<'a>,
    /// The first bad row that names no holder, who would then seem to be missing.
    pub nameless_row: Option<u32>,
    pub has_statuses: bool,
    set_by: SetBy,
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
    set_by: SetBy,
    progress: &dyn Fn(f64),
) -> Result<CheckedFile<'a>, Failure> {
    let of_header = source.check_header(reader.columns).map_err(Failure::malformed)?;
    loop {
        let mut checked = CheckedFile {
            spool: Spool::new(validator.store, validator.schema)?,
            nameless_row: None,
            has_statuses: false,
            set_by,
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

impl FileFindings {
    pub(super) fn warn_of_shared_numbers(&mut self, all: Vec<SharedNumber>) {
        self.warn(all.into_iter().map(|SharedNumber { row, holder, other, other_row }| {
            let place = other_row.map_or("in the register".into(), |row| format!("in row {row}"));
            let rule = format!(
                "the document number {}, who is {place}",
                shared_number_rule(&holder, &other)
            );
            Fault::new(row, "", "", rule)
        }));
    }

    pub(super) fn room_for_warnings(&self) -> usize {
        MAX_WARNINGS.saturating_sub(self.warnings.len())
    }

    fn warn(&mut self, warnings: impl Iterator<Item = Fault>) {
        for warning in warnings {
            if self.warnings.len() < MAX_WARNINGS {
                self.warnings.push(warning);
            } else {
                self.warnings_omitted += 1;
            }
        }
    }
}

impl CheckedFile<'_> {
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
            self.findings
                .warn(validated.warnings.iter().filter_map(|problem| read.locate(problem)));
            if faults.is_empty() {
                record = validated.record;
            }
        }
        if let Some(id) = read.holder.filter(|_| holder.is_none()) {
            faults.push(Fault::new(row.number, "holder", &id, HolderId::RULE.into()));
        }
        let has_particulars = read.status.reason.is_some() || read.status.until.is_some();
        let status = read_status(row.number, read.status, self.set_by).unwrap_or_else(|fault| {
            faults.push(fault);
            None
        });
        self.has_statuses |= status.is_some();
        if faults.is_empty() {
            let doubt = status_doubt(row.number, status.as_ref(), has_particulars, &validator.now);
            self.findings.warn(doubt.into_iter());
        }
        self.nameless_row = self.nameless_row.or(holder.is_none().then_some(row.number));
        // A bad row goes in too, since it makes another row of its holder doubtful.
        if let Some(holder) = holder {
            self.spool.push(row.number, &holder, status.as_ref(), record)?;
        }
        if !faults.is_empty() {
            self.findings.faults.insert(row.number, faults);
        }
        self.check_bad_rows()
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
        let (shared, more) = self.spool.shared_numbers(self.findings.room_for_warnings())?;
        self.findings.warn_of_shared_numbers(shared);
        self.findings.warnings_omitted += more;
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
        self.spool.mark_bad(|row| self.findings.faults.contains_key(&row));
        if self.findings.faults.is_empty() && self.spool.good_rows() == 0 {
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

/// Old systems leave a reason and an end in place once they no longer apply, so those are passed over.
fn read_status(
    row: u32,
    cells: StatusCells,
    set_by: SetBy,
) -> Result<Option<DocumentStatus>, Fault> {
    let Some(word) = cells.word else { return Ok(None) };
    let status =
        Status::ALL.into_iter().find(|status| word.trim().eq_ignore_ascii_case(status.name()));
    let rule = "must be active, suspended or revoked";
    let status = status.ok_or_else(|| Fault::new(row, "status", &word, rule.into()))?;
    if status == Status::Active {
        return Ok(Some(DocumentStatus::default()));
    }
    if let Some(reason) = &cells.reason {
        check_reason(reason).map_err(|rule| Fault::new(row, STATUS_REASON, reason, rule))?;
    }
    let until = cells.until.filter(|_| status == Status::Suspended);
    let until = until.map(|text| {
        Until::try_from(text.clone())
            .map_err(|rule| Fault::new(row, STATUS_UNTIL, &text, rule.into()))
    });
    Ok(Some(DocumentStatus { status, reason: cells.reason, until: until.transpose()?, set_by }))
}

/// Either may leave a driver on the road whom the other system has taken off it.
fn status_doubt(
    row: u32,
    status: Option<&DocumentStatus>,
    has_particulars: bool,
    now: &ZonedDateTime,
) -> Option<Fault> {
    let Some(status) = status else {
        let rule = "has a status's reason or end, but no status, so those are not applied";
        return has_particulars.then(|| Fault::new(row, "", "", rule.into()));
    };
    let end = String::from(status.until.filter(|until| until.is_over(now))?);
    Some(Fault::new(row, STATUS_UNTIL, &end, "has passed, so the row counts as active".into()))
}

const MAX_BAD_ROWS: usize = 100_000;
pub const MAX_WARNINGS: usize = 10_000;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn warnings_past_ten_thousand_are_only_counted() {
        let mut findings = FileFindings::default();
        findings.warn((0..10_001).map(|row| Fault::new(row, "", "", String::new())));
        assert_eq!((findings.warnings.len(), findings.warnings_omitted), (10_000, 1));
    }
}
