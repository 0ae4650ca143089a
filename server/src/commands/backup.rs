//! `mdoc-server backup` and `restore`.

use std::path::PathBuf;

use mdoc_core::ErrorCode;
use mdoc_kit::command::{Failure, Report};
use mdoc_kit::{Clock, SystemClock};
use serde_json::json;

use super::{ConfigFile, database_url, open_existing_store, open_store};
use crate::config::{Config, DatabaseUrl};
use crate::metrics::Metrics;
use crate::rules::audit::Action;
use crate::store::{self, Store, StoreError};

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
        let (config, now) = (self.config.load()?, SystemClock.now());
        config.check_output(&self.out, self.force)?;
        let store = open_existing_store(&config)?;
        let (header, rows) =
            Action::by_command("database.backup")
                .carry_out(&store, now, || store.back_up(&self.out, now))?;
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
        let key_files =
            [self.data_key_file.as_slice(), std::slice::from_ref(&config.database.data_key_file)]
                .concat();
        if store::read_key_file(&config.database.data_key_file)?.len() > 1 {
            return Err(Failure::usage(
                "database.data_key_file must hold one key, for the restored database; give any others with --data-key-file",
            ));
        }
        let backup = store::Restore::check(&self.file, &key_files)?;
        let old = database_url(
            "--old-database",
            self.old_database.as_deref(),
            self.old_database_file.as_deref(),
        )?;
        old.iter()
            .filter(|url| !self.dry_run && is_there(url))
            .try_for_each(store::check_is_unused)?;
        let old = old.map(|url| open_old(&config, url, &key_files, &backup)).transpose()?;
        let (made_at, rows) = (backup.header.made_at, backup.rows);
        let report = |text: String, carried: Option<usize>| {
            let gap_since = carried.is_none().then_some(made_at);
            Report::new(
                text,
                json!({"restored": !self.dry_run, "rows": rows, "made_at": made_at, "carried_over": carried, "gap_since": gap_since}),
            )
        };
        // A restore whose gap is still open can be finished.
        let unfinished = match store::Restore::check_target(&config.database.url) {
            Err(StoreError::NotEmpty) if old.is_some() => {
                let restored = open_store(&config)?.restored()?;
                Some(
                    (restored.backup == backup.header.id && restored.gap_since.is_some())
                        .then_some(restored.id)
                        .ok_or(StoreError::NotEmpty)?,
                )
            }
            // So that the night's backup can be checked with the live configuration.
            Err(StoreError::NotEmpty) if self.dry_run => None,
            outcome => outcome.map(|()| None)?,
        };
        if old
            .as_ref()
            .map(Store::replaced_by)
            .transpose()?
            .flatten()
            .is_some_and(|successor| Some(successor) != unfinished)
        {
            return Err(Failure::refused(
                ErrorCode::Conflict,
                "--old-database has been replaced already, so it lacks the latest revocations; give its successor",
            ));
        }
        if self.dry_run {
            return Ok(report(
                format!(
                    "The backup of {made_at} is whole, with {rows} rows, and can be restored into an empty database."
                ),
                None,
            ));
        }

        unfinished
            .is_none()
            .then(|| backup.load(&config.database.url, || SystemClock.now()))
            .transpose()?;
        let (store, done) = (
            open_store(&config)?,
            format!(
                "Restored {rows} rows, as they were at {made_at}. Every earlier token is refused."
            ),
        );
        let Some(old) = old else {
            let remedy = format!(
                "Run this again with --old-database; if that is gone, serve with --accept-gap-since {made_at}."
            );
            return Ok(report(
                format!("{done}\nWhat was revoked or erased since then is BACK. {remedy}"),
                None,
            ));
        };
        old.mark_replaced(&store.restored()?.id)?;
        let (carried, now) = (store.carry_over(&old)?, SystemClock.now());
        Action::by_command("database.restore").about("made_at", made_at).carry_out(
            &store,
            now,
            || store.close_gap(crate::rules::later(now, 1)),
        )?;
        // So that a token which is minted when this has returned is a later one.
        store::pause(std::time::Duration::from_secs(1));
        Ok(report(
            format!("{done}\n{carried} later revocations and erasures were carried over."),
            Some(carried),
        ))
    }
}

fn is_there(url: &DatabaseUrl) -> bool {
    !matches!(url, DatabaseUrl::Sqlite(file) if !file.exists())
}

fn open_old(
    config: &Config,
    url: DatabaseUrl,
    key_files: &[PathBuf],
    backup: &store::Restore,
) -> Result<Store, Failure> {
    if !is_there(&url) {
        return Err(Failure::usage(format!(
            "--old-database: there is no {url:?}, starting from the working folder"
        )));
    }
    if url == config.database.url || store::survey(&url)?.is_new {
        return Err(Failure::usage(
            "--old-database must be the one that was backed up, and the configuration's an empty one",
        ));
    }
    let mut config = config.clone();
    config.database.url = url;
    let old = Store::open_with(&config, key_files, &Metrics::new().store)?;
    if old.restored()?.gap_since.is_some() {
        return Err(Failure::refused(
            ErrorCode::Conflict,
            "--old-database is itself a restore whose gap is open; give the database that was backed up",
        ));
    }
    match backup.is_of(&old)? {
        true => Ok(old),
        false => Err(Failure::refused(
            ErrorCode::Conflict,
            "--old-database is not the one that this backup was made of, or is older than the backup, or its audit log is damaged",
        )),
    }
}

const EXAMPLES: &str = "\
Examples:
  mdoc-server restore mdoc.backup --config server.toml --old-database sqlite:old.db
  mdoc-server restore mdoc.backup --config server.toml --dry-run";
