//! `mdoc-server audit`.

use std::collections::VecDeque;
use std::path::PathBuf;

use jiff::Timestamp;
use mdoc_authority::access::{AuditFilter, AuditLog, Principal};
use mdoc_authority::{AuditEntry, Database};
use mdoc_core::encoding::printable;
use mdoc_core::{ErrorCode, Value};
use mdoc_kit::command::{Report, note, parse_time, table};
use mdoc_kit::{Failure, files};
use mdoc_sheets::{Format, Writer, cell_for};
use serde_json::json;

use super::arguments::ConfigFile;

/// Check, read and export the record of what operators did
#[derive(clap::Subcommand)]
pub enum Audit {
    /// Check that no entry was changed or removed
    #[command(after_help = "Example:\n  mdoc-server audit verify --config server.toml")]
    Verify {
        #[command(flatten)]
        config: ConfigFile,
        /// A hash from an earlier run or from the server's log, which shows a log that was cut back to an older state
        #[arg(long = "expect-head", value_name = "HASH")]
        head: Option<String>,
    },
    /// Show the latest entries
    #[command(
        after_help = "Example:\n  mdoc-server audit list --config server.toml --action document --since 2027-01-01"
    )]
    List {
        #[command(flatten)]
        selection: Selection,
        /// How many
        #[arg(long, value_name = "N", default_value_t = 100)]
        count: usize,
    },
    /// Write entries to a file
    #[command(
        after_help = "Example:\n  mdoc-server audit export --config server.toml --out audit.jsonl"
    )]
    Export {
        #[command(flatten)]
        selection: Selection,
        /// A .jsonl, .json, .csv or .tsv file
        #[arg(long, value_name = "FILE")]
        out: PathBuf,
        /// Replace a file that exists
        #[arg(long)]
        force: bool,
    },
}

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
    /// Part of an admin key's id or name, or of a user's name
    #[arg(long, value_name = "TEXT")]
    actor: Option<String>,
    /// Part of an action, such as import, document.status or key.revoke
    #[arg(long, value_name = "TEXT")]
    action: Option<String>,
    /// A holder who has not been erased
    #[arg(long, value_name = "ID")]
    holder: Option<String>,
}

impl Audit {
    pub fn run(self) -> Result<Report, Failure> {
        match self {
            Self::Verify { config, head } => {
                let (last, faults) = AuditLog::new(&Database::open_existing(&config.load()?)?)
                    .verify(&Principal::command(), head.as_deref())?;
                let whole = format!(
                    "The log is whole, with {} entries. Note its head elsewhere, for --expect-head: {}",
                    last.number, last.hash
                );
                let text = if faults.is_empty() {
                    whole
                } else {
                    format!("The log is NOT whole:\n  {}", faults.join("\n  "))
                };
                let json = json!({"ok": faults.is_empty(), "entries": last.number, "head": last.hash, "faults": faults});
                Ok(Report::new(text, json).negative_if(
                    !faults.is_empty(),
                    ErrorCode::Tampered,
                    "the audit log does not verify",
                ))
            }
            Self::List { selection, count } => {
                let mut latest = VecDeque::new();
                selection.each(|entry| {
                    latest.push_back(entry);
                    latest.drain(..latest.len().saturating_sub(count));
                    Ok(())
                })?;
                let rows =
                    latest.iter().map(|entry| cells(entry).map(|cell| printable(&cell).into()));
                Ok(Report::new(
                    table([HEADING.map(str::to_uppercase)].into_iter().chain(rows)),
                    json!({"entries": latest}),
                ))
            }
            Self::Export { selection, out, force } => export(&selection, &out, force),
        }
    }
}

fn export(selection: &Selection, out: &std::path::Path, force: bool) -> Result<Report, Failure> {
    let format = Format::of(out)
        .ok_or_else(|| Failure::usage("--out must end in .jsonl, .json, .csv or .tsv"))?;
    files::check_output(out, force)?;
    let mut writer = Writer::create(out, format)?;
    let mut count = 0;
    format.is_table().then(|| writer.cells(HEADING.map(Into::into))).transpose()?;
    let as_text =
        |cell| cell_for(&Value::Text(cell), None, format).as_str().unwrap_or_default().to_owned();
    selection.each(|entry| {
        count += 1;
        Ok(if format.is_table() {
            writer.cells(cells(&entry).map(as_text))
        } else {
            writer.json(&json!(entry).to_string())
        }?)
    })?;
    writer.finish()?;
    Ok(Report::new(
        format!("Wrote {count} entries to {}.", out.display()),
        json!({"file": out, "entries": count}),
    ))
}

impl Selection {
    fn each(
        &self,
        mut visit: impl FnMut(AuditEntry) -> Result<(), Failure>,
    ) -> Result<(), Failure> {
        let log = AuditLog::new(&Database::open_existing(&self.config.load()?)?);
        let filter = AuditFilter {
            since: self.since,
            until: self.until,
            actor: self.actor.clone().unwrap_or_default(),
            action: self.action.clone().unwrap_or_default(),
            holder: self.holder.clone(),
        };
        log.each(&Principal::command(), &filter, |(number, entry)| {
            if entry.is_none() {
                note(format_args!("warning: entry {number} has been changed; run `audit verify`"));
            }
            entry.map_or(Ok(()), &mut visit)
        })
    }
}

fn cells(entry: &AuditEntry) -> [String; 6] {
    [
        entry.number.to_string(),
        entry.at.to_string(),
        entry.actor.clone(),
        entry.action.clone(),
        entry.holder.clone().unwrap_or_default(),
        entry.details(),
    ]
}

const HEADING: [&str; 6] = ["number", "time", "actor", "action", "holder", "about"];
