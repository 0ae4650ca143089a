//! Restoring a backup into an empty database.

use std::path::{Path, PathBuf};

use diesel::prelude::*;
use jiff::Timestamp;
use mdoc_crypto::{DataKey, KeyError};
use mdoc_service::database::{DatabaseUrl, establish};
use mdoc_service::sealing::read_key_files;
use serde::{Deserialize, Serialize};

use super::copy::{check_is_empty, fill_empty};
use super::file::{self, Header};
use crate::data_keys::{KeyState, STATE};
use crate::error::StoreError;
use crate::migrate::survey;
use crate::schema::{audit, import_state, settings};
use crate::store::Store;
use crate::table::{Described, Row};

/// A backup that has been read to its end, and is whole.
pub struct Restore<'a> {
    pub header: Header,
    pub rows: usize,
    path: &'a Path,
    keys: Vec<DataKey>,
}

/// What a database remembers of its last restore.
#[derive(Default, Serialize, Deserialize)]
pub struct RestoreRecord {
    pub backup: String,
    /// Of this one restore.
    pub id: String,
    /// Tokens that devices minted before this second are refused, since they may have been spent.
    pub tokens_from: i64,
    /// While it is set, what was revoked or erased since then may be back.
    pub gap_since: Option<Timestamp>,
    /// The number of the backup's last audit entry.
    #[serde(default)]
    pub last_entry: i64,
}

impl<'a> Restore<'a> {
    /// The restored database is sealed with the last key of the last file.
    pub fn check(path: &'a Path, key_files: &[PathBuf]) -> Result<Self, StoreError> {
        let keys = read_key_files(key_files)?;
        let mut rows = 0;
        let header = file::read(path, &keys, |_, page| {
            rows += page.len();
            Ok(())
        })?;
        Ok(Self { header, rows, path, keys })
    }

    /// Whether `old` is the database that this backup was made of, at that time or later.
    pub fn is_of(&self, old: &Store) -> Result<bool, StoreError> {
        let mut last_entry = None;
        let mut key_state = Vec::new();
        file::read(self.path, &self.keys, |table, mut page| {
            if table.name == audit::table::DESCRIPTION.name {
                last_entry = page.pop();
            } else if table.name == settings::table::DESCRIPTION.name
                && let Some(row) = page.iter().find(|row| row.text(settings::name) == STATE)
            {
                key_state = row.bytes(settings::content).into();
            }
            Ok(())
        })?;
        let Some(row) = last_entry else { return Ok(false) };
        let number = row.number(audit::number).unwrap_or_default();
        if number > old.audit_archived()?.number {
            return old.has_audit_entry(number, row.bytes(audit::sealed));
        }
        // It has archived that entry, so it is the later of the two.
        let (theirs, _) = old.connections.read(|db| KeyState::read(db, &old.keys.accepted()))?;
        Ok(KeyState::open(&key_state, &self.keys)?.0.shares_origin_with(&theirs))
    }

    pub fn check_target(url: &DatabaseUrl) -> Result<(), StoreError> {
        if survey(url)?.is_new { Ok(()) } else { check_is_empty(&mut establish(url)?) }
    }

    /// `now` is asked once the rows are in.
    pub fn load(&self, url: &DatabaseUrl, now: impl Fn() -> Timestamp) -> Result<(), StoreError> {
        let new = self.keys.last().ok_or_else(|| KeyError::other("there is no data key"))?;
        fill_empty(&mut establish(url)?, |db| {
            file::read(self.path, &self.keys, |table, rows| {
                let resealed: Vec<Row> =
                    rows.iter().map(|row| row.resealed(&self.keys, new)).collect();
                table.insert(db, &resealed).map(drop)
            })?;
            let (mut state, _) = KeyState::read(db, &self.keys)?;
            if state.retired.contains(&new.id()) {
                return Err(StoreError::RetiredKey(new.id()));
            }
            state.also_accepted.clear();
            state.write(db, new)?;
            // What an import had staged is then tidied away.
            diesel::update(import_state::table)
                .set(import_state::owner.eq(None::<Vec<u8>>))
                .execute(db)?;

            let last_entry: Option<i64> =
                audit::table.select(diesel::dsl::max(audit::number)).get_result(db)?;
            let restored = RestoreRecord {
                last_entry: last_entry.unwrap_or(0),
                id: mdoc_crypto::random_token()?,
                backup: self.header.id.clone(),
                tokens_from: now().as_second() + 1,
                gap_since: Some(self.header.made_at),
            };
            let sealed = new.seal(
                settings::content::place(SETTING.as_bytes()).parts(),
                &serde_json::to_vec(&restored).map_err(KeyError::other)?,
            )?;
            diesel::delete(settings::table.find(SETTING)).execute(db)?;
            diesel::insert_into(settings::table)
                .values((settings::name.eq(SETTING), settings::content.eq(sealed)))
                .execute(db)?;
            Ok(())
        })
    }
}

impl Store {
    pub fn restored(&self) -> Result<RestoreRecord, StoreError> {
        self.setting(SETTING)
    }

    pub(super) fn reopen_gap(&self, since: Timestamp) -> Result<(), StoreError> {
        let id = mdoc_crypto::random_token()?;
        let open = |restored: &mut RestoreRecord| {
            restored.id.clone_from(&id);
            restored.backup.clear();
            restored.gap_since = Some(since);
            Ok(())
        };
        self.change_setting(SETTING, open).map(drop)
    }

    /// Lets the database be served. Entries of its status lists may have been given out since the backup.
    pub fn close_gap(&self, tokens_from: Timestamp) -> Result<(), StoreError> {
        self.close_status_lists()?;
        let close = |restored: &mut RestoreRecord| {
            restored.gap_since = None;
            restored.tokens_from = restored.tokens_from.max(tokens_from.as_second());
            Ok(())
        };
        self.change_setting(SETTING, close).map(drop)
    }
}

const SETTING: &str = "restored";
