//! Restoring a backup into an empty database.

use std::path::{Path, PathBuf};

use diesel::prelude::*;
use jiff::Timestamp;
use mdoc_crypto::{DataKey, KeyError};
use serde::{Deserialize, Serialize};

use super::{Header, file, fill_empty};
use crate::config::DatabaseUrl;
use crate::store::connection::establish;
use crate::store::keys::{KeyState, read_key_files};
use crate::store::schema::{import_state, settings};
use crate::store::{Store, StoreError};

/// A backup that has been read to its end, and is whole.
pub struct Restore<'a> {
    pub header: Header,
    pub rows: usize,
    path: &'a Path,
    keys: Vec<DataKey>,
}

/// What a database remembers of its last restore.
#[derive(Default, Serialize, Deserialize)]
pub struct Restored {
    pub backup: String,
    /// Of this one restore.
    pub id: String,
    /// Tokens that devices minted before this second are refused, since they may have been spent.
    pub tokens_from: i64,
    /// While it is set, what was revoked or erased since then may be back.
    pub gap_since: Option<Timestamp>,
}

impl<'a> Restore<'a> {
    /// The restored database is sealed with the last key of the last file.
    pub fn check(path: &'a Path, key_files: &[PathBuf]) -> Result<Self, StoreError> {
        let (keys, mut rows) = (read_key_files(key_files)?, 0);
        let header = file::read(path, &keys, |_, page| {
            rows += page.len();
            Ok(())
        })?;
        Ok(Self { header, rows, path, keys })
    }

    /// Whether `old` is the database that this backup was made of, at that time or later.
    pub fn is_of(&self, old: &Store) -> Result<bool, StoreError> {
        let mut last_entry = None;
        file::read(self.path, &self.keys, |table, mut page| {
            last_entry = if table.name == "audit" { page.pop() } else { last_entry.take() };
            Ok(())
        })?;
        last_entry.map_or(Ok(false), |row| old.has_audit_row(&row))
    }

    pub fn check_target(url: &DatabaseUrl) -> Result<(), StoreError> {
        if crate::store::survey(url)?.is_new {
            Ok(())
        } else {
            super::check_is_empty(&mut establish(url)?)
        }
    }

    /// `now` is asked once the rows are in.
    pub fn load(&self, url: &DatabaseUrl, now: impl Fn() -> Timestamp) -> Result<(), StoreError> {
        let new = self.keys.last().ok_or_else(|| KeyError::other("there is no data key"))?;
        fill_empty(&mut establish(url)?, |db| {
            file::read(self.path, &self.keys, |table, rows| {
                table
                    .insert(
                        db,
                        &rows
                            .iter()
                            .map(|row| table.resealed(row, &self.keys, new))
                            .collect::<Vec<_>>(),
                    )
                    .map(drop)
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

            let restored = Restored {
                id: mdoc_crypto::random_token()?,
                backup: self.header.id.clone(),
                tokens_from: now().as_second() + 1,
                gap_since: Some(self.header.made_at),
            };
            let sealed = new.seal(
                &[b"settings", SETTING.as_bytes()],
                &serde_json::to_vec(&restored).map_err(KeyError::other)?,
            )?;
            diesel::delete(settings::table.find(SETTING)).execute(db)?;
            diesel::insert_into(settings::table)
                .values((settings::name.eq(SETTING), settings::value.eq(sealed)))
                .execute(db)?;
            Ok(())
        })
    }
}

impl Store {
    pub fn restored(&self) -> Result<Restored, StoreError> {
        self.setting(SETTING)
    }

    /// Lets the database be served. Entries of its status lists may have been given out since the backup.
    pub fn close_gap(&self, tokens_from: Timestamp) -> Result<(), StoreError> {
        self.close_status_lists()?;
        let close = |restored: &mut Restored| {
            (restored.gap_since, restored.tokens_from) =
                (None, restored.tokens_from.max(tokens_from.as_second()));
            Ok(())
        };
        self.change_setting(SETTING, close).map(drop)
    }
}

const SETTING: &str = "restored";
