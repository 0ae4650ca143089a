//! The keys of the admin API.

use diesel::prelude::*;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use super::schema::admin_keys;
use super::withdrawals::Withdrawal;
use super::{Store, StoreError};

#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct AdminKey {
    /// Names it in lists; not a secret.
    pub id: String,
    pub name: String,
    pub scopes: Vec<Scope>,
    pub created_at: Timestamp,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub enum Scope {
    /// Everything, also scopes that later releases add
    All,
    /// Read documents and their status
    Read,
    /// Add and replace documents
    Write,
    /// Suspend, resume and revoke documents, revoke devices, switch retrieval; with `write`, reissue
    Status,
    /// Erase documents and holders
    Erase,
    /// Mint tokens, and so release any holder's data
    Tokens,
    /// Enrol devices, and so release any holder's data
    Devices,
    /// Issue signed mdocs, JWTs and Claim 169 codes, and so read any holder's data
    Issue,
    /// Register and delete OpenID clients
    Readers,
    /// Read the audit log, in the console
    Audit,
    /// Upload certificates, CRLs and lists
    Repository,
}

impl Scope {
    pub fn list(all: &[Self]) -> String {
        all.iter().map(Self::to_string).collect::<Vec<_>>().join(",")
    }
}

impl AdminKey {
    pub fn may(&self, scope: Scope) -> bool {
        self.scopes.contains(&scope) || self.scopes.contains(&Scope::All)
    }
}

impl std::fmt::Display for Scope {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}

impl Store {
    pub fn add_admin_key(&self, secret: &str, key: &AdminKey) -> Result<(), StoreError> {
        let hash = self.admin_key_hash(secret);
        let sealed = self.seal_json(&[TABLE, &hash], key)?;
        let row = (admin_keys::hash.eq(&hash), admin_keys::sealed.eq(&sealed));
        self.connections.write(|db| {
            Ok(diesel::insert_into(admin_keys::table).values(row).execute(db).map(drop)?)
        })
    }

    pub fn admin_key(&self, secret: &str) -> Result<Option<AdminKey>, StoreError> {
        let hash = self.admin_key_hash(secret);
        let row = admin_keys::table.find(&hash).select(admin_keys::sealed);
        let sealed: Option<Vec<u8>> =
            self.connections.read(|db| Ok(row.first(db).optional()?))?;
        sealed.map(|sealed| self.open_json(&[TABLE, &hash], &sealed)).transpose()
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
            self.note_withdrawal(db, &Withdrawal::AdminKey(id.into()))?;
            Ok(diesel::delete(admin_keys::table.find(&hash)).execute(db)? > 0)
        })
    }

    /// A row that is not authentic grants nothing, and must not stand in the way of revoking others.
    fn admin_key_rows(&self) -> Result<Vec<(Vec<u8>, AdminKey)>, StoreError> {
        let rows: Vec<(Vec<u8>, Vec<u8>)> =
            self.connections.read(|db| Ok(admin_keys::table.load(db)?))?;
        let open = |(hash, sealed): (Vec<u8>, Vec<u8>)| {
            self.open_json(&[TABLE, &hash], &sealed).ok().map(|key| (hash, key))
        };
        let mut keys: Vec<(_, AdminKey)> = rows.into_iter().filter_map(open).collect();
        keys.sort_by_key(|(_, key)| key.created_at);
        Ok(keys)
    }

    fn admin_key_hash(&self, secret: &str) -> Vec<u8> {
        self.key.hash("admin key", secret.as_bytes()).to_vec()
    }
}

const TABLE: &[u8] = b"admin_keys";
