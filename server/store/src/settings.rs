//! Single sealed values that the replicas share.

use diesel::prelude::*;
use mdoc_service::database::Db;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::error::StoreError;
use crate::schema::settings;
use crate::store::Store;

impl Store {
    pub fn setting<T: DeserializeOwned + Default>(&self, name: &str) -> Result<T, StoreError> {
        self.connections.read(|db| self.read_setting(db, name))
    }

    /// Changes a value while nothing else can, and gives the result.
    pub fn change_setting<T: Serialize + DeserializeOwned + Default>(
        &self,
        name: &str,
        mut change: impl FnMut(&mut T) -> Result<(), StoreError>,
    ) -> Result<T, StoreError> {
        self.connections.write(|db| self.change_setting_in(db, name, |_, value| change(value)))
    }

    /// The same, within a transaction.
    pub(crate) fn change_setting_in<T: Serialize + DeserializeOwned + Default>(
        &self,
        db: &mut Db,
        name: &str,
        change: impl FnOnce(&mut Db, &mut T) -> Result<(), StoreError>,
    ) -> Result<T, StoreError> {
        let is_new = self.lock_setting(db, name)?;
        let mut value = if is_new { T::default() } else { self.read_setting(db, name)? };
        change(db, &mut value)?;
        let sealed = self.seal_json(settings::content::place(name.as_bytes()), &value)?;
        db.defer(diesel::update(settings::table.find(name)).set(settings::content.eq(sealed)))?;
        Ok(value)
    }

    /// Holds its row until the transaction ends, and gives whether it had to be made.
    pub(crate) fn lock_setting(&self, db: &mut Db, name: &str) -> Result<bool, StoreError> {
        let is_new = diesel::update(settings::table.find(name))
            .set(settings::content.eq(settings::content))
            .execute(db)?
            == 0;
        if is_new {
            let nothing = settings::content
                .eq(self.seal_json(settings::content::place(name.as_bytes()), &())?);
            diesel::insert_into(settings::table)
                .values((settings::name.eq(name), nothing))
                .execute(db)?;
        }
        Ok(is_new)
    }

    fn read_setting<T: DeserializeOwned + Default>(
        &self,
        db: &mut Db,
        name: &str,
    ) -> Result<T, StoreError> {
        let sealed: Option<Vec<u8>> =
            settings::table.find(name).select(settings::content).first(db).optional()?;
        sealed.map_or_else(
            || Ok(T::default()),
            |sealed| self.open_json(settings::content::place(name.as_bytes()), &sealed),
        )
    }
}

/// The keys to which devices encrypt their tokens.
pub const TOKEN_KEYS_SETTING: &str = "token keys";
/// The certificates that renewals have installed, with their keys.
pub const RENEWED_KEYS_SETTING: &str = "renewed keys";
/// The keys that wait for their certificates.
pub const REQUESTED_KEYS_SETTING: &str = "requested keys";
/// The public keys of Claim 169 codes that are still valid.
pub const CODE_KEYS_SETTING: &str = "claim 169 keys";
/// The key to which wallets encrypt their credential requests.
pub const REQUEST_KEY_SETTING: &str = "credential request key";
