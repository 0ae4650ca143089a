//! How long the status lists are needed, which is as long as a copy that names one lives.

use std::collections::BTreeMap;

use diesel::prelude::*;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::copies::KEPT_PAST_THE_END;
use crate::error::StoreError;
use crate::schema::copies;
use crate::store::Store;

/// The times only ever rise.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct ListUse {
    /// By a root's key id, the end of the last copy that was signed under it. Its list must be too.
    pub under_root: BTreeMap<String, Timestamp>,
    /// The end of the last Claim 169 code that has an entry. Its list may be signed under any root.
    pub by_codes: Option<Timestamp>,
    /// Whether the copies that release 0.1 issued have been counted in.
    #[serde(default)]
    is_complete: bool,
}

impl ListUse {
    /// `root` is `None` for a code.
    pub fn until(&self, root: Option<&str>) -> Option<Timestamp> {
        root.map_or(self.by_codes, |root| self.under_root.get(root).copied())
    }

    pub fn extend(&mut self, root: Option<&str>, until: Timestamp) {
        let until = self.until(root).map_or(until, |known| known.max(until));
        match root {
            Some(root) => _ = self.under_root.insert(root.into(), until),
            None => self.by_codes = Some(until),
        }
    }
}

impl Store {
    pub fn list_use(&self) -> Result<ListUse, StoreError> {
        let mut known: ListUse = self.setting(SETTING)?;
        if !known.is_complete {
            self.count_in_earlier_copies(&mut known)?;
        }
        Ok(known)
    }

    pub fn extend_list_use(
        &self,
        root: Option<&str>,
        until: Timestamp,
    ) -> Result<ListUse, StoreError> {
        let mut more = self.list_use()?;
        more.extend(root, until);
        self.add_list_use(&more)
    }

    pub(crate) fn add_list_use(&self, more: &ListUse) -> Result<ListUse, StoreError> {
        self.change_setting(SETTING, |known: &mut ListUse| {
            more.under_root.iter().for_each(|(root, until)| known.extend(Some(root), *until));
            more.by_codes.iter().for_each(|until| known.extend(None, *until));
            known.is_complete = true;
            Ok(())
        })
    }

    /// Release 0.1 did not record a copy's root or form, so each root that has a list counts as needed to the end.
    fn count_in_earlier_copies(&self, known: &mut ListUse) -> Result<(), StoreError> {
        let last = copies::table.select(diesel::dsl::max(copies::expires_at));
        let last: Option<i64> = self.connections.read(|db| Ok(last.get_result(db)?))?;
        let Some(Ok(last)) = last.map(|last| Timestamp::from_second(last - KEPT_PAST_THE_END))
        else {
            return Ok(());
        };
        for (_, list) in self.connections.read(|db| self.list_states(db))? {
            known.extend(Some(&list.root), last);
        }
        Ok(())
    }
}

const SETTING: &str = "status list use";
