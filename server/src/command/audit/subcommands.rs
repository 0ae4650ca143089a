//! The subcommands, and the two that work on the log as a whole.

use std::path::{Path, PathBuf};

use jiff::Timestamp;
use mdoc_authority::Database;
use mdoc_authority::access::Principal;
use mdoc_authority::audit::{ArchiveOrder, AuditLog, Verdict};
use mdoc_authority::config::Config;
use mdoc_core::ErrorCode;
use mdoc_kit::Failure;
use mdoc_kit::command::{Report, parse_time};
use serde_json::json;

use super::entries::Selection;
use crate::command::arguments::{ConfigFile, system_clock};

/// Check, read, export and archive the record of what operators did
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
        /// Check the archived entries in this folder too
        #[arg(long, value_name = "DIR")]
        archive: Option<PathBuf>,
    },
    /// Show the latest entries, or with --after the next ones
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
    /// Print entries as JSON lines, the oldest first, for a SIEM
    #[command(
        after_help = "Example:\n  mdoc-server audit stream --config server.toml --after 1200 --follow"
    )]
    Stream {
        #[command(flatten)]
        selection: Selection,
        /// The hash of the entry that --after names, which shows whether a restore has replaced that entry
        #[arg(long = "expect-head", value_name = "HASH", requires = "after")]
        head: Option<String>,
        /// Keep running, and print new entries as they come
        #[arg(long)]
        follow: bool,
    },
    /// Move old entries out of the database, to files that keep the chain
    #[command(
        after_help = "Example:\n  mdoc-server audit archive --config server.toml --before 2020-01-01 --folder archive"
    )]
    Archive {
        #[command(flatten)]
        config: ConfigFile,
        /// Move what is older than this [default: by audit.retention_days]
        #[arg(long, value_name = "TIME", value_parser = parse_time)]
        before: Option<Timestamp>,
        /// Where the files go [default: by audit.archive_folder]
        #[arg(long, value_name = "DIR")]
        folder: Option<PathBuf>,
    },
}

impl Audit {
    pub fn run(self) -> Result<Report, Failure> {
        match self {
            Self::Verify { config, head, archive } => {
                verify(&config.load()?, head.as_deref(), archive.as_deref())
            }
            Self::List { selection, count } => selection.list(count),
            Self::Export { selection, out, force } => selection.export(&out, force),
            Self::Stream { selection, head, follow } => selection.stream(head.as_deref(), follow),
            Self::Archive { config, before, folder } => archive(&config.load()?, before, folder),
        }
    }
}

fn verify(config: &Config, head: Option<&str>, archive: Option<&Path>) -> Result<Report, Failure> {
    let log = AuditLog::new(&Database::open_existing(config)?, &system_clock());
    let Verdict { last, first, faults } = log.verify(&Principal::command(), head, archive)?;
    let mut text = match faults.is_empty() {
        true => format!(
            "The log is whole, with {} entries. Note its head elsewhere, for --expect-head: {}",
            last.number, last.hash
        ),
        false => format!("The log is NOT whole:\n  {}", faults.join("\n  ")),
    };
    if first > 1 {
        let where_they_are = if archive.is_some() {
            "are not in that folder"
        } else {
            "are archived; give --archive DIR"
        };
        text = format!(
            "Entries 1 to {} were NOT checked, since they {where_they_are}.\n{text}",
            first - 1
        );
    }
    let json = json!({
        "ok": faults.is_empty(), "entries": last.number, "first_checked": first, "head": last.hash, "faults": faults,
    });
    Ok(Report::new(text, json).negative_if(
        !faults.is_empty(),
        ErrorCode::Tampered,
        "the audit log does not verify",
    ))
}

fn archive(
    config: &Config,
    before: Option<Timestamp>,
    folder: Option<PathBuf>,
) -> Result<Report, Failure> {
    let clock = system_clock();
    let by_retention =
        ArchiveOrder::by_retention(&config.audit, clock.now()).map(|order| order.before);
    let order = ArchiveOrder {
        before: before
            .or(by_retention)
            .ok_or_else(|| Failure::usage("give --before, or set audit.retention_days"))?,
        folder: folder
            .or(config.audit.archive_folder.clone())
            .ok_or_else(|| Failure::usage("give --folder, or set audit.archive_folder"))?,
    };
    let archived = AuditLog::new(&Database::open_existing(config)?, &clock)
        .archive(&Principal::command(), &order)?;
    let count: usize = archived.iter().map(|each| each.entries).sum();
    let files: Vec<&Path> = archived.iter().map(|each| each.file.as_path()).collect();
    let text = match count {
        0 => format!("No entry is older than {}.", order.before),
        _ => format!(
            "Moved {count} entries to {}. Back it up: the database no longer has them.",
            order.folder.display()
        ),
    };
    Ok(Report::new(text, json!({"entries": count, "files": files})))
}
