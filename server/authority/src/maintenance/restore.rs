//! Restoring a backup, with all that can be carried over from the database that it was made of.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use mdoc_core::ErrorCode;
use mdoc_kit::{Clock, Failure};
use mdoc_service::database::{DatabaseUrl, pause};
use mdoc_service::sealing::read_key_file;
use mdoc_store::{
    LostWith, Restore, Scope, Store, StoreError, StoreOptions, check_is_unused, survey,
};

use super::gap::note_unknown_copies;
use super::losses::write_losses;
use crate::access::{Gate, Operation, Principal};
use crate::config::Config;
use crate::database::{Database, store_options};
use crate::error::Refusal;
use crate::time::later;

pub struct RestoreOrder<'a> {
    pub file: &'a Path,
    /// The database that was backed up, from which later revocations and erasures are carried over.
    pub old_database: Option<DatabaseUrl>,
    /// Retired data keys that the backup or the old database needs.
    pub more_key_files: &'a [PathBuf],
    /// Where to list the holders who are affected.
    pub report: Option<&'a Path>,
    /// Check the backup and the old database, and restore nothing.
    pub dry_run: bool,
}

pub struct Restored {
    pub made_at: Timestamp,
    pub rows: usize,
    /// How many revocations and erasures. Without a number, the gap is open.
    pub carried_over: Option<usize>,
    /// What could not be carried over, by holder.
    pub losses: LostWith,
}

/// Restores into the configuration's database, which must be empty, or hold an unfinished restore of the same backup.
pub fn restore(
    config: &Config,
    clock: &Arc<dyn Clock>,
    principal: &Principal,
    order: RestoreOrder,
) -> Result<Restored, Failure> {
    // There is no database yet in which a refusal could be recorded.
    if !principal.may(Operation::RESTORE) {
        return Err(Refusal::MissingScope(vec![Scope::All]).into());
    }
    let RestoreOrder { file, old_database, more_key_files, report, dry_run } = order;
    let own_key_file = &config.database.data_key_file;
    if read_key_file(own_key_file)?.len() > 1 {
        return Err(Failure::usage(
            "database.data_key_file must hold one key, for the restored database; give any others with --data-key-file",
        ));
    }
    let key_files = [more_key_files, std::slice::from_ref(own_key_file)].concat();
    let backup = Restore::check(file, &key_files)?;
    old_database.iter().filter(|url| !dry_run && is_there(url)).try_for_each(check_is_unused)?;
    old_database
        .iter()
        .filter(|url| dry_run && is_there(url))
        .try_for_each(check_needs_no_upgrade)?;
    let old = old_database.map(|url| open_old(config, url, key_files, &backup)).transpose()?;
    let is_loaded = check_target(config, &backup, old.as_ref(), dry_run)?;
    let restored = Restored {
        made_at: backup.header.made_at,
        rows: backup.rows,
        carried_over: None,
        losses: LostWith::new(),
    };
    if dry_run {
        return Ok(restored);
    }

    if !is_loaded {
        backup.load(&config.database.url, || clock.now())?;
    }
    let database = Database::open(config)?;
    let gate = Gate::new(&database, clock);
    let action = gate.enter(principal, Operation::RESTORE).about("made_at", restored.made_at);
    note_unknown_copies(config, &database, restored.made_at, clock.now())?;
    let Some(old) = old else { return action.about("gap", "open").run(|| Ok(restored)) };
    old.mark_replaced(&database.store.restored()?.id)?;
    let carried_over = Some(database.store.carry_over(&old)?);
    // While the gap is open the command can be run again, so the report comes first.
    let losses = database.store.losses_since(&old, clock.now())?;
    report.iter().try_for_each(|file| write_losses(file, &losses))?;
    let action = action.about("holders_affected", losses.len());
    action.run(|| Ok::<_, Failure>(database.store.close_gap(later(clock.now(), 1))?))?;
    // So that a token which is minted when this has returned is a later one.
    pause(clock.wait(Duration::from_secs(1)));
    Ok(Restored { carried_over, losses, ..restored })
}

/// Gives whether the rows are there already, from a restore whose gap is still open.
fn check_target(
    config: &Config,
    backup: &Restore,
    old: Option<&Store>,
    dry_run: bool,
) -> Result<bool, Failure> {
    let unfinished = match Restore::check_target(&config.database.url) {
        Err(StoreError::NotEmpty) if old.is_some() => {
            let restored = Database::open(config)?.store.restored()?;
            let is_this_one = restored.backup == backup.header.id && restored.gap_since.is_some();
            Some(is_this_one.then_some(restored.id).ok_or(StoreError::NotEmpty)?)
        }
        // So that the night's backup can be checked with the live configuration.
        Err(StoreError::NotEmpty) if dry_run => None,
        outcome => outcome.map(|()| None)?,
    };
    let successor = old.map(Store::replaced_by).transpose()?.flatten();
    if successor.is_some() && successor != unfinished {
        return Err(Failure::refused(
            ErrorCode::Conflict,
            "--old-database has been replaced already, so it lacks the latest revocations; give its successor",
        ));
    }
    Ok(unfinished.is_some())
}

/// Opening it would upgrade it, and so shut out the replicas that may still serve from it.
fn check_needs_no_upgrade(url: &DatabaseUrl) -> Result<(), Failure> {
    let found = survey(url)?;
    if found.is_new || found.pending.is_empty() {
        return Ok(());
    }
    Err(Failure::refused(
        ErrorCode::Conflict,
        "--old-database is of an earlier release, and a dry run cannot check it without upgrading it; leave the flag out of the dry run",
    ))
}

fn is_there(url: &DatabaseUrl) -> bool {
    !matches!(url, DatabaseUrl::Sqlite(file) if !file.exists())
}

fn open_old(
    config: &Config,
    url: DatabaseUrl,
    key_files: Vec<PathBuf>,
    backup: &Restore,
) -> Result<Store, Failure> {
    if !is_there(&url) {
        return Err(Failure::usage(format!(
            "--old-database: there is no {url}, starting from the working folder"
        )));
    }
    if url == config.database.url || survey(&url)?.is_new {
        return Err(Failure::usage(
            "--old-database must be the one that was backed up, and the configuration's an empty one",
        ));
    }
    let old =
        Store::open_even_if_replaced(&StoreOptions { url, key_files, ..store_options(config) })?;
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
