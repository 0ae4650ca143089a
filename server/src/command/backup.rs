//! `mdoc-server backup` and `restore`.

use std::path::PathBuf;

use mdoc_authority::Database;
use mdoc_authority::access::Principal;
use mdoc_authority::maintenance::{RestoreOrder, Restored, back_up, restore};
use mdoc_kit::Failure;
use mdoc_kit::command::Report;
use serde_json::json;

use super::arguments::{ConfigFile, database_url, system_clock};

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
        let order = RestoreOrder {
            file: &self.file,
            old_database,
            more_key_files: &self.data_key_file,
            dry_run: self.dry_run,
        };
        let Restored { made_at, rows, carried_over } =
            restore(&config, &system_clock(), &Principal::command(), order)?;
        let done = format!(
            "Restored {rows} rows, as they were at {made_at}. Every earlier token is refused."
        );
        let text = match carried_over {
            _ if self.dry_run => format!(
                "The backup of {made_at} is whole, with {rows} rows, and can be restored into an empty database."
            ),
            Some(count) => {
                format!("{done}\n{count} later revocations and erasures were carried over.")
            }
            None => format!(
                "{done}\nWhat was revoked or erased since then is BACK. \
                 Run this again with --old-database; if that is gone, serve with --accept-gap-since {made_at}."
            ),
        };
        let gap_since = carried_over.is_none().then_some(made_at);
        Ok(Report::new(
            text,
            json!({"restored": !self.dry_run, "rows": rows, "made_at": made_at, "carried_over": carried_over, "gap_since": gap_since}),
        ))
    }
}

const EXAMPLES: &str = "\
Examples:
  mdoc-server restore mdoc.backup --config server.toml --old-database sqlite:old.db
  mdoc-server restore mdoc.backup --config server.toml --dry-run";
