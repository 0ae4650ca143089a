//! The database's part in rotating the data key. The authority's `keys/data_key.rs` has the order of the steps.

use std::collections::BTreeMap;

use mdoc_crypto::DataKey;

use crate::data_keys::KeyState;
use crate::error::StoreError;
use crate::first_settings::PUBLISHED_VERSION;
use crate::schema::{TABLES, settings};
use crate::store::Store;
use crate::table::{Row, Table};

#[derive(Debug, Default)]
pub struct Pass {
    /// How many rows were due.
    pub resealed: usize,
    /// For each table, the rows with a value that no key opens. They are left as they are.
    pub damaged: BTreeMap<&'static str, usize>,
}

impl Store {
    /// A serving replica calls this every few seconds. It objects to a next key that it lacks.
    pub fn follow_rotation(&self) -> Result<(), StoreError> {
        let (state, is_lacking) = self.connections.read(|db| self.keys.refresh(db, true))?;
        if state.replaced_by.is_some() {
            return Err(StoreError::Replaced);
        }
        let Some(id) = state.also_accepted.first().filter(|_| is_lacking) else { return Ok(()) };
        self.change_setting(OBJECTIONS, |count: &mut u64| {
            *count += 1;
            Ok(())
        })?;
        Err(StoreError::MidRotation(id.clone()))
    }

    /// The id of the key that seals, and of any other that is accepted.
    pub fn keys_in_use(&self) -> Result<(String, Vec<String>), StoreError> {
        let (state, _) = self.connections.read(|db| self.keys.refresh(db, false))?;
        Ok((self.keys.current().id(), state.also_accepted))
    }

    /// Why the key file could not open this database again, if it could not.
    pub fn fault_of_key_file(&self) -> Option<String> {
        self.keys.fault_of_files()
    }

    /// Rises while any replica lacks the next key.
    pub fn objections(&self) -> Result<u64, StoreError> {
        self.setting(OBJECTIONS)
    }

    /// Only under the import's lease, which keeps two rotations apart.
    pub fn use_keys(
        &self,
        current: Option<&DataKey>,
        also_accepted: &[String],
    ) -> Result<(), StoreError> {
        let (mut state, held) =
            self.connections.read(|db| KeyState::read(db, &self.keys.accepted()))?;
        if let Some(next) =
            also_accepted.iter().find(|id| current.is_none() && state.retired.contains(id))
        {
            return Err(StoreError::RetiredKey(next.clone()));
        }
        state.retired.extend(current.map(|_| held.id()));
        state.also_accepted = also_accepted.to_vec();
        self.connections.write(|db| state.write(db, current.unwrap_or(&held)))?;
        self.keys_in_use().map(drop)
    }

    /// One pass over every table, a short transaction for each page.
    pub fn reseal(&self, mut after_each_page: impl FnMut(&str)) -> Result<Pass, StoreError> {
        let keys = self.keys.accepted();
        let new = self.keys.current();
        // The one setting that is not sealed.
        let is_damaged =
            |row: &Row| !row.is_sealed_with(&new) && row.text(settings::name) != PUBLISHED_VERSION;
        let mut pass = Pass::default();
        let has_seals = |table: &&&Table| table.columns.iter().any(|column| column.seal.is_some());
        for table in TABLES.iter().filter(has_seals) {
            self.each_page(table, |rows| {
                let mut due: Vec<(&Row, Row)> =
                    rows.iter().map(|row| (row, row.resealed(&keys, &new))).collect();
                let damaged = due.iter().filter(|(_, row)| is_damaged(row)).count();
                if damaged > 0 {
                    *pass.damaged.entry(table.name).or_default() += damaged;
                }
                due.retain(|(old, new)| old.cells() != new.cells());
                if !due.is_empty() {
                    self.connections.write(|db| {
                        due.iter().try_for_each(|(old, new)| table.replace(db, old, new))
                    })?;
                }
                pass.resealed += due.len();
                after_each_page(table.name);
                Ok(())
            })?;
        }
        Ok(pass)
    }
}

const OBJECTIONS: &str = "data key objections";
