//! The time between a backup and its restore, when nothing is left of the database that served meanwhile.
//!
//! Copies that were issued then have entries in lists that we know, and no row. So they cannot be revoked
//! one by one, but together they can: they are among the entries that no row accounts for.

use std::collections::BTreeSet;

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::error::StoreError;
use crate::schema::{console_rows, enrollments, tokens};
use crate::status_lists::EntrySet;
use crate::store::Store;
use crate::table::Described;

/// The status lists in which copies that we know nothing of may have entries.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Unaccounted {
    /// The start of the earliest gap. `None` if there is no such list.
    pub since: Option<Timestamp>,
    /// When the last such copy must have expired.
    pub until: Timestamp,
    lists: BTreeSet<String>,
}

impl Store {
    pub fn unaccounted(&self) -> Result<Unaccounted, StoreError> {
        self.setting(SETTING)
    }

    /// When it was last set back with nothing carried over. CRLs of before then may not be the latest.
    pub fn set_back_at(&self) -> Result<Option<Timestamp>, StoreError> {
        self.setting(SET_BACK_AT)
    }

    pub fn note_set_back_at(&self, time: Option<Timestamp>) -> Result<(), StoreError> {
        let replace = |noted: &mut Option<Timestamp>| {
            *noted = time;
            Ok(())
        };
        self.change_setting(SET_BACK_AT, replace).map(drop)
    }

    /// Closes every list, since any of its entries may have been given out, and notes them.
    pub fn note_unaccounted(&self, since: Timestamp, until: Timestamp) -> Result<(), StoreError> {
        self.close_status_lists()?;
        let lists = self.status_list_versions()?;
        if lists.is_empty() {
            return Ok(());
        }
        let note = |noted: &mut Unaccounted| {
            noted.since = Some(noted.since.map_or(since, |earlier| earlier.min(since)));
            noted.until = noted.until.max(until);
            noted.lists.extend(lists.iter().map(|(id, _)| id.clone()));
            Ok(())
        };
        self.change_setting(SETTING, note).map(drop)
    }

    /// No entry of theirs is given out any more, so servers may run meanwhile.
    pub fn revoke_unaccounted(&self) -> Result<(), StoreError> {
        let lists = self.unaccounted()?.lists;
        let mut entries = EntrySet::default();
        for id in &lists {
            entries.fill(id, self.status_list(id)?.map_or(0, |list| list.revoked.len()));
        }
        self.each_page_of_copies(|rows| {
            let known =
                rows.iter().filter_map(|row| self.open_copies(row)).flat_map(|it| it.entries);
            known
                .filter(|entry| lists.contains(&entry.list))
                .for_each(|entry| entries.set(&entry, false));
            Ok(())
        })?;
        self.connections.write(|db| self.revoke_all(db, &entries))?;
        self.set_unaccounted(Unaccounted::default())
    }

    pub fn set_unaccounted(&self, new: Unaccounted) -> Result<(), StoreError> {
        let replace = |noted: &mut Unaccounted| {
            noted.clone_from(&new);
            Ok(())
        };
        self.change_setting(SETTING, replace).map(drop)
    }

    /// For a database that was set back by other means. It loses what a backup would have left out,
    /// since a token or a code in it may have been spent, and a session ended.
    pub fn open_gap(&self, since: Timestamp) -> Result<(), StoreError> {
        self.reopen_gap(since)?;
        self.cancel_codes()
    }

    pub fn cancel_codes(&self) -> Result<(), StoreError> {
        self.connections.write(|db| {
            tokens::table::DESCRIPTION.clear(db)?;
            console_rows::table::DESCRIPTION.clear(db)?;
            enrollments::table::DESCRIPTION.clear(db)
        })
    }
}

const SETTING: &str = "unaccounted entries";
const SET_BACK_AT: &str = "set back at";
