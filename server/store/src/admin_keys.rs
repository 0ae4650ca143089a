//! The keys of the admin API.

use diesel::prelude::*;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::error::StoreError;
use crate::model::{Scope, Withdrawal};
use crate::schema::admin_keys;
use crate::store::Store;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct AdminKey {
    /// Names it in lists; not a secret.
    pub id: String,
    pub name: String,
    pub scopes: Vec<Scope>,
    pub created_at: Timestamp,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub expires_at: Option<Timestamp>,
}

impl Store {
    pub fn add_admin_key(&self, secret: &str, key: &AdminKey) -> Result<(), StoreError> {
        let hash = self.admin_key_hash(secret);
        let sealed = self.seal_json(admin_keys::sealed::place(&hash), key)?;
        let row = (admin_keys::hash.eq(&hash), admin_keys::sealed.eq(&sealed));
        self.connections.write(|db| {
            Ok(diesel::insert_into(admin_keys::table).values(row).execute(db).map(drop)?)
        })
    }

    pub async fn admin_key(&self, secret: &str) -> Result<Option<AdminKey>, StoreError> {
        let hash = self.admin_key_hash(secret);
        let sealed = self.credentials.admin_keys.ask(hash.clone()).await?;
        sealed.map(|sealed| self.open_json(admin_keys::sealed::place(&hash), &sealed)).transpose()
    }

    pub fn admin_keys(&self) -> Result<Vec<AdminKey>, StoreError> {
        Ok(self.admin_key_rows()?.into_iter().map(|(_, key)| key).collect())
    }

    /// Gives whether there was such a key.
    pub fn revoke_admin_key(&self, id: &str) -> Result<bool, StoreError> {
        let Some((hash, _)) = self.admin_key_rows()?.into_iter().find(|(_, key)| key.id == id)
        else {
            return Ok(false);
        };
        self.connections.write(|db| {
            self.record_withdrawal(db, &Withdrawal::AdminKey(id.into()))?;
            Ok(diesel::delete(admin_keys::table.find(&hash)).execute(db)? > 0)
        })
    }

    /// A row that is not authentic grants nothing, and must not stand in the way of revoking others.
    fn admin_key_rows(&self) -> Result<Vec<(Vec<u8>, AdminKey)>, StoreError> {
        let rows: Vec<(Vec<u8>, Vec<u8>)> =
            self.connections.read(|db| Ok(admin_keys::table.load(db)?))?;
        let open = |(hash, sealed): (Vec<u8>, Vec<u8>)| {
            let opened = self.open_json(admin_keys::sealed::place(&hash), &sealed);
            self.damage.unless_damaged("admin_keys", &hash, opened).map(|key| (hash, key))
        };
        let mut keys: Vec<(_, AdminKey)> = rows.into_iter().filter_map(open).collect();
        keys.sort_by_key(|(_, key)| key.created_at);
        Ok(keys)
    }

    fn admin_key_hash(&self, secret: &str) -> Vec<u8> {
        self.keys.hash("admin key", secret.as_bytes()).to_vec()
    }
}
