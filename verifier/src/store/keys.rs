//! The rows of API keys.

use diesel::prelude::*;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::opening::{KEY_ROW, Store};
use super::schema::verifier_keys as keys;
use crate::refusal::Refusal;

impl Store {
    pub fn insert_key(&self, hash: &[u8], key: &impl Serialize) -> Result<(), Refusal> {
        let sealed = self.seal(&[KEY_ROW, hash], key)?;
        let row = (keys::hash.eq(hash), keys::sealed.eq(&sealed));
        self.connections
            .write(|db| Ok(diesel::insert_into(keys::table).values(row).execute(db).map(drop)?))
    }

    pub fn key<T: DeserializeOwned>(&self, hash: &[u8]) -> Result<Option<T>, Refusal> {
        let query = keys::table.find(hash).select(keys::sealed);
        let found: Vec<Vec<u8>> = self.connections.read(|db| Ok(db.rows(query)?))?;
        found.first().map(|sealed| self.open_value(&[KEY_ROW, hash], sealed)).transpose()
    }

    /// Those that open, each with its hash.
    pub fn keys<T: DeserializeOwned>(&self) -> Result<Vec<(Vec<u8>, T)>, Refusal> {
        let rows: Vec<(Vec<u8>, Vec<u8>)> =
            self.connections.read(|db| Ok(keys::table.load(db)?))?;
        let open = |(hash, sealed): (Vec<u8>, Vec<u8>)| {
            let key = self.open_value(&[KEY_ROW, &hash], &sealed).ok()?;
            Some((hash, key))
        };
        Ok(rows.into_iter().filter_map(open).collect())
    }

    pub fn delete_key(&self, hash: &[u8]) -> Result<(), Refusal> {
        self.connections
            .write(|db| Ok(diesel::delete(keys::table.find(hash)).execute(db).map(drop)?))
    }
}
