//! `mdoc-server backup` and `restore`.

use std::path::{Path, PathBuf};

use mdoc_authority::access::Principal;
use mdoc_authority::maintenance::{LossLine, RestoreOrder, Restored, back_up, loss_lines, restore};
use mdoc_authority::{Database, LostWith};
use mdoc_core::encoding::printable;
use mdoc_kit::Failure;
use mdoc_kit::command::Report;
use serde_json::json;

use super::arguments::{ConfigFile, database_url, system_clock};
use super::gap::next_steps;

/// Write an encrypted backup, also while the server runs. It restores into either database
#[derive(clap::Args)]
#[command(after_help = "Example:\n  mdoc-server backup --config server.toml --out mdoc.backup")]
pub struct Backup {
    #[command(flatten)]
    config: ConfigFile,
    /// Where to write it
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
    /// Replace a file that exists
    #[arg(long)]
    force: bool,
}

impl Backup {
    pub fn run(self) -> Result<Report, Failure> {
        let config = self.config.load()?;
        config.check_output(&self.out, self.force)?;
        let database = Database::open_existing(&config)?;
        let (header, rows) = back_up(&database, &system_clock(), &Principal::command(), &self.out)?;
        let text = format!(
            "Wrote {rows} rows to {}. Restoring it takes the data key {}, which it does not hold.",
            self.out.display(),
            header.data_keys.join(" and ")
        );
        Ok(Report::new(
            text,
            json!({"file": self.out, "rows": rows, "made_at": header.made_at, "data_keys": header.data_keys}),
        ))
    }
}

/// Restore a backup into the configuration's database, which must be empty. Stop the servers first
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Restore {
    /// The backup
    file: PathBuf,
    #[command(flatten)]
    config: ConfigFile,
    /// The database that was backed up, from which later revocations and erasures are carried over. It never serves again
    #[arg(long, value_name = "URL")]
    old_database: Option<String>,
    /// File with that URL, when it holds a password
    #[arg(long, value_name = "FILE", conflicts_with = "old_database")]
    old_database_file: Option<PathBuf>,
    /// A retired data key that the backup or the old database needs
    #[arg(long, value_name = "FILE")]
    data_key_file: Vec<PathBuf>,
    /// With the old database: list what each holder has lost in this file, as CSV unless its name says otherwise
    #[arg(long, value_name = "FILE", conflicts_with = "dry_run")]
    report: Option<PathBuf>,
    /// Replace a report that exists
    #[arg(long, requires = "report")]
    force: bool,
    /// Check the backup and the old database, and restore nothing
    #[arg(long)]
    dry_run: bool,
}

impl Restore {
    pub fn run(self) -> Result<Report, Failure> {
        let config = self.config.load()?;
        let old_database = database_url(
            "--old-database",
            self.old_database.as_deref(),
            self.old_database_file.as_deref(),
        )?;
        if self.report.is_some() && old_database.is_none() {
            return Err(Failure::usage(
                "--report needs --old-database, which alone knows what was lost",
            ));
        }
        self.report.iter().try_for_each(|file| config.check_output(file, self.force))?;
        let order = RestoreOrder {
            file: &self.file,
            old_database,
            more_key_files: &self.data_key_file,
            report: self.report.as_deref(),
            dry_run: self.dry_run,
        };
        let Restored { made_at, rows, carried_over, losses } =
            restore(&config, &system_clock(), &Principal::command(), order)?;
        let done = format!(
            "Restored {rows} rows, as they were at {made_at}. Every earlier retrieval token and offer is refused."
        );
        let text = match carried_over {
            _ if self.dry_run => format!(
                "The backup of {made_at} is whole, with {rows} rows, and can be restored into an empty database."
            ),
            Some(count) => format!(
                "{done}\n{count} later revocations and erasures were carried over.\n{}",
                describe_losses(&losses, self.report.as_deref())
            ),
            None => format!(
                "{done}\nRun this again with --old-database, if you have it. Otherwise:\n{}",
                next_steps(made_at)
            ),
        };
        let affected: Vec<_> = loss_lines(&losses).filter(|_| self.report.is_none()).collect();
        let gap_since = carried_over.is_none().then_some(made_at);
        Ok(Report::new(
            text,
            json!({"restored": !self.dry_run, "rows": rows, "made_at": made_at, "carried_over": carried_over, "gap_since": gap_since,
                "holders_affected": carried_over.map(|_| losses.len()), "affected": affected}),
        ))
    }
}

/// It cannot be had again once the restore is over, so without a file all of it is printed.
fn describe_losses(losses: &LostWith, report: Option<&Path>) -> String {
    let count = losses.len();
    match report {
        _ if count == 0 => "No holder has lost anything.".into(),
        Some(file) => {
            format!("Holders who have lost something: {count}. {} says what.", file.display())
        }
        None => {
            let line = |it: LossLine| {
                format!("  {}: {} {}; {}\n", printable(it.holder), it.lost, it.of, it.consequence)
            };
            format!(
                "Holders who have lost something: {count}.\n{}",
                loss_lines(losses).map(line).collect::<String>()
            )
        }
    }
}

const EXAMPLES: &str = "\
Examples:
  mdoc-server restore mdoc.backup --config server.toml --old-database sqlite:old.db --report lost.csv
  mdoc-server restore mdoc.backup --config server.toml --dry-run";
