//! Showing, saving and streaming the entries that the flags select.

use std::collections::VecDeque;
use std::io::Write;
use std::path::Path;
use std::time::Duration;

use jiff::Timestamp;
use mdoc_authority::Database;
use mdoc_authority::access::Principal;
use mdoc_authority::audit::{AuditFilter, AuditLog, AuditRecord, Outcome, Passed};
use mdoc_core::encoding::printable;
use mdoc_core::{ErrorCode, Value};
use mdoc_kit::Failure;
use mdoc_kit::command::{Report, note, parse_time, table};
use mdoc_service::database::pause;
use mdoc_sheets::{Format, Writer, cell_for};
use serde_json::json;

use crate::command::arguments::{ConfigFile, one_of, system_clock};

#[derive(clap::Args)]
pub struct Selection {
    #[command(flatten)]
    config: ConfigFile,
    /// From this time
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    since: Option<Timestamp>,
    /// Before this time
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    until: Option<Timestamp>,
    /// Part of an admin key's id or name, or of a user's name, in any case
    #[arg(long, value_name = "TEXT")]
    actor: Option<String>,
    /// Part of an action, such as import, document.status or key.revoke
    #[arg(long, value_name = "TEXT")]
    action: Option<String>,
    /// A holder who has not been erased
    #[arg(long, value_name = "ID")]
    holder: Option<String>,
    /// What became of the action
    #[arg(long, value_parser = one_of(&Outcome::ALL, |outcome| outcome.name().into()))]
    outcome: Option<Outcome>,
    /// Only entries that follow the one with this number
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(i64).range(0..))]
    after: Option<i64>,
}

impl Selection {
    pub fn list(&self, count: usize) -> Result<Report, Failure> {
        let mut shown = VecDeque::new();
        let mut left_out = 0;
        self.each(|record| {
            shown.push_back(record);
            if shown.len() > count {
                left_out += 1;
                let _ = if self.after.is_some() { shown.pop_back() } else { shown.pop_front() };
            }
            Ok(())
        })?;
        if left_out > 0 {
            let which = if self.after.is_some() { "later" } else { "earlier" };
            note(format_args!("{left_out} {which} entries fit too; --count shows more."));
        }
        let row = |AuditRecord { entry, outcome }: &AuditRecord| {
            let cells = [
                entry.number.to_string(),
                entry.at.to_string(),
                entry.actor.clone(),
                entry.action.clone(),
                outcome.name().into(),
                entry.holders_in_brief(),
                entry.details(),
            ];
            cells.map(|cell| printable(&cell).into())
        };
        let heading =
            ["NUMBER", "TIME", "ACTOR", "ACTION", "OUTCOME", "HOLDER", "ABOUT"].map(Into::into);
        Ok(Report::new(
            table([heading].into_iter().chain(shown.iter().map(row))),
            json!({"entries": shown, "omitted": left_out}),
        ))
    }

    pub fn export(&self, out: &Path, force: bool) -> Result<Report, Failure> {
        let format = Format::of(out)
            .ok_or_else(|| Failure::usage("--out must end in .jsonl, .json, .csv or .tsv"))?;
        self.config.load()?.check_output(out, force)?;
        let mut writer = Writer::create(out, format)?;
        let mut count = 0;
        format.is_table().then(|| writer.cells(COLUMNS.map(Into::into))).transpose()?;
        let as_text = |cell| {
            cell_for(&Value::Text(cell), None, format).as_str().unwrap_or_default().to_owned()
        };
        self.each(|record| {
            count += 1;
            Ok(if format.is_table() {
                writer.cells(cells(&record).map(as_text))
            } else {
                writer.json(&json!(record).to_string())
            }?)
        })?;
        writer.finish()?;
        Ok(Report::new(
            format!("Wrote {count} entries to {}.", out.display()),
            json!({"file": out, "entries": count}),
        ))
    }

    /// Each line is written whole, so whoever reads them can resume from the last one's number.
    pub fn stream(&self, mut hash: Option<&str>, follows: bool) -> Result<Report, Failure> {
        let log = self.open()?;
        let print = |record: AuditRecord| {
            let line = format!("{}\n", json!(record));
            let written = std::io::stdout().write_all(line.as_bytes());
            written.map_err(|error| {
                Failure::refused(ErrorCode::File, format!("standard output: {error}"))
            })
        };
        let mut after = self.after.unwrap_or(0);
        loop {
            log.check_place(&Principal::command(), after, hash.take())?;
            let end = self.each_after(&log, after, print)?.end;
            if !follows {
                return Ok(Report::silent());
            }
            after = after.max(end);
            pause(POLL);
        }
    }

    fn open(&self) -> Result<AuditLog, Failure> {
        Ok(AuditLog::new(&Database::open_existing(&self.config.load()?)?, &system_clock()))
    }

    fn each(&self, visit: impl FnMut(AuditRecord) -> Result<(), Failure>) -> Result<(), Failure> {
        self.each_after(&self.open()?, self.after.unwrap_or(0), visit).map(drop)
    }

    fn each_after(
        &self,
        log: &AuditLog,
        after: i64,
        mut visit: impl FnMut(AuditRecord) -> Result<(), Failure>,
    ) -> Result<Passed, Failure> {
        let filter = AuditFilter {
            since: self.since,
            until: self.until,
            actor: self.actor.clone().unwrap_or_default(),
            action: self.action.clone().unwrap_or_default(),
            holder: self.holder.clone(),
            outcome: self.outcome,
            ..AuditFilter::default()
        };
        let passed = log.each(&Principal::command(), &filter, after, |(number, record)| {
            if record.is_none() {
                note(format_args!("warning: entry {number} has been changed; run `audit verify`"));
            }
            record.map_or(Ok(()), &mut visit)
        })?;
        if passed.archived > after {
            note(format_args!(
                "warning: entries {} to {} are in the archive, and are left out",
                after + 1,
                passed.archived
            ));
        }
        Ok(passed)
    }
}

fn cells(AuditRecord { entry, outcome }: &AuditRecord) -> [String; 7] {
    let holders: Vec<&str> =
        entry.holder.iter().chain(&entry.holders).map(String::as_str).collect();
    [
        entry.number.to_string(),
        entry.at.to_string(),
        entry.actor.clone(),
        entry.action.clone(),
        holders.join(" "),
        entry.details(),
        outcome.name().into(),
    ]
}

const COLUMNS: [&str; 7] = ["number", "time", "actor", "action", "holder", "about", "outcome"];
const POLL: Duration = Duration::from_secs(1);
