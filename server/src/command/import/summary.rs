//! What an import tells its operator.

use std::path::Path;

use mdoc_authority::ImportCounts;
use mdoc_authority::register::{
    Applied, FileFindings, ImportOrder, ImportOutcome, MAX_WARNINGS, StatusDifference,
};
use mdoc_core::ErrorCode;
use mdoc_core::encoding::quoted;
use mdoc_kit::command::{Report, note};
use mdoc_sheets::Fault;
use serde_json::{Value as Json, json};

pub struct Summary<'a> {
    pub order: ImportOrder<'a>,
    pub is_dry_run: bool,
    pub outcome: &'a ImportOutcome,
}

impl Summary<'_> {
    pub fn report(&self) -> Report {
        let ImportOutcome { findings, applied, .. } = self.outcome;
        if let Some(cause) = &findings.ambiguity {
            return self.ambiguity(cause);
        }
        let objection = self.guards_objection();
        let report_failure = applied
            .report_failure
            .as_ref()
            .map(|failure| format!("The import is written, but its report is not: {failure}"));
        let mut lines = self.lines_about_rows();
        lines.extend(self.lines_about_mass_changes());
        lines.extend(self.lines_of_counts());
        lines.extend(applied.missing_kept_for_row.map(|row| {
            format!(
                "--missing is NOT applied, since row {row} is bad and may be about one of the missing holders: its own \
                 holder is unreadable, unknown or there twice."
            )
        }));
        lines.extend(self.line_about_bad_rows());
        lines.extend(objection.clone());
        lines.extend(report_failure.clone());
        lines.extend(self.line_about_statuses());
        Report::new(lines.join("\n"), self.json())
            .negative_if(
                report_failure.is_some(),
                ErrorCode::File,
                &report_failure.unwrap_or_default(),
            )
            .negative_if(!findings.faults.is_empty(), ErrorCode::Invalid, &self.share_of_bad_rows())
            .negative_if(objection.is_some(), ErrorCode::Refused, &objection.unwrap_or_default())
    }

    /// The other bad cells are listed too, so that one run shows all that there is to mend.
    fn ambiguity(&self, cause: &str) -> Report {
        let error = format!("{}: {cause}", self.order.file.display());
        note(format_args!("error: {error}"));
        let faults = self.faults();
        let text: String = faults.iter().map(|fault| format!("{fault}\n")).collect();
        Report::new(text, json!({"written": false, "errors": faults}))
            .negative_if(true, ErrorCode::Usage, &error)
            .unreadable_if(true)
    }

    fn lines_about_rows(&self) -> Vec<String> {
        let FileFindings { warnings, warnings_omitted, .. } = &self.outcome.findings;
        let mut lines: Vec<String> =
            warnings.iter().map(|each| format!("warning: {each}")).collect();
        if *warnings_omitted > 0 {
            lines.push(format!(
                "warning: {warnings_omitted} more are not listed; the limit is {MAX_WARNINGS}"
            ));
        }
        lines.extend(self.faults().iter().map(ToString::to_string));
        for StatusDifference { row, holder, in_file, kept } in &self.outcome.applied.differences {
            lines.push(format!(
                "row {row}: {} stays {}, though the file says {}",
                quoted(holder),
                kept.name(),
                in_file.name()
            ));
        }
        lines
    }

    fn lines_about_mass_changes(&self) -> impl Iterator<Item = String> {
        let unusual = self.outcome.applied.changed_elements.iter().filter(|each| each.is_unusual);
        unusual.map(|each| {
            format!(
                "warning: {} changes in {} records. If that is not meant, a column may be blank or shifted.",
                each.element, each.records
            )
        })
    }

    fn lines_of_counts(&self) -> Vec<String> {
        let Applied { counts, is_written, passed_limit, .. } = &self.outcome.applied;
        let ImportCounts {
            new,
            changed,
            unchanged,
            overtaken,
            suspended,
            resumed,
            revoked,
            missing,
            ..
        } = counts;
        let start = match passed_limit {
            _ if *is_written => "Loaded",
            _ if self.is_dry_run => "Dry run, nothing written",
            Some(_) => "Refused, nothing written",
            None => return Vec::new(),
        };
        let mut lines =
            vec![format!("{start}: {new} new, {changed} changed, {unchanged} unchanged.")];
        lines.extend(self.order.policy.sync.map(|_| {
            format!("Changes of status: {suspended} suspended, {resumed} resumed, {revoked} revoked. Not in the file: {missing}.")
        }));
        lines.extend((*overtaken > 0).then(|| {
            format!("{overtaken} left alone, since they were written or erased while this ran.")
        }));
        lines
    }

    fn line_about_bad_rows(&self) -> Option<String> {
        let share = self.share_of_bad_rows();
        (!self.outcome.findings.faults.is_empty()).then(|| match self.rejects_file() {
            Some(file) => format!("{share}, and saved in {}.", file.display()),
            None => format!("{share}, so nothing is written. Mend the file, or load the others with --rejects FILE."),
        })
    }

    fn guards_objection(&self) -> Option<String> {
        let limit = self.outcome.applied.passed_limit?;
        let affected = self.outcome.applied.counts.affected;
        Some(format!(
            "{affected} documents would be suspended, resumed, revoked, newly missing or lose their copies, and the \
             limit is {limit}. The file may be cut short or garbled; --report FILE lists them. If it is right, give \
             --max-affected {affected}."
        ))
    }

    fn line_about_statuses(&self) -> Option<String> {
        let count = self.outcome.applied.differences.len();
        let statuses =
            if count == 1 { "status in the file is" } else { "statuses in the file are" };
        let lacking = match self.outcome.applied.counts.missing {
            0 => String::new(),
            1 => ", and it lacks 1 holder".into(),
            missing => format!(", and it lacks {missing} holders"),
        };
        (count > 0).then(|| match self.order.policy.sync {
            Some(_) => format!(
                "{count} {statuses} NOT applied. A sync never undoes a revocation, lifts a suspension that an \
                 operator made, or takes a status from a bad row."
            ),
            None if self.outcome.is_of_rejects => format!(
                "{count} {statuses} NOT applied. Mend these rows in the whole file, and load that with --sync."
            ),
            None => format!("{count} {statuses} NOT applied{lacking}. If the file is the whole register, give --sync."),
        })
    }

    fn json(&self) -> Json {
        let ImportOutcome { findings, good_rows, applied, .. } = self.outcome;
        let bad = findings.faults.len();
        let mut json = json!({
            "written": applied.is_written, "rows": bad + good_rows, "rejected": bad, "rejects_file": self.rejects_file(),
            "errors": self.faults(), "status_differences": applied.differences,
            "changed_elements": applied.changed_elements, "missing_kept_for_row": applied.missing_kept_for_row,
            "warnings": findings.warnings, "warnings_omitted": findings.warnings_omitted,
        });
        let counts = applied.counts.named().map(|(name, count)| (name.to_owned(), count.into()));
        json.as_object_mut().into_iter().for_each(|members| members.extend(counts.clone()));
        json
    }

    fn faults(&self) -> Vec<&Fault> {
        self.outcome.findings.faults.values().flatten().collect()
    }

    fn share_of_bad_rows(&self) -> String {
        let bad = self.outcome.findings.faults.len();
        format!(
            "{bad} of {} rows {} bad",
            bad + self.outcome.good_rows,
            if bad == 1 { "is" } else { "are" }
        )
    }

    fn rejects_file(&self) -> Option<&Path> {
        self.order.rejects.filter(|_| !self.outcome.findings.faults.is_empty())
    }
}
