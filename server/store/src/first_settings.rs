//! The settings that a database starts with.

use diesel::prelude::*;
use mdoc_crypto::KeyError;
use mdoc_service::database::Db;
use serde::{Deserialize, Serialize};

use crate::data_keys::DataKeys;
use crate::error::StoreError;
use crate::schema::settings;

/// Only a new database gets the audit log's first head, so a log that was wiped cannot pass for one
/// that has just begun.
pub(crate) fn insert_first_settings(db: &mut Db, keys: &DataKeys) -> Result<(), StoreError> {
    let head = serde_json::to_vec(&AuditHead::start()).map_err(KeyError::other)?;
    let head = keys.seal(settings::content::place(AUDIT_HEAD.as_bytes()), &head)?;
    for (name, value) in [(PUBLISHED_VERSION, Vec::new()), (AUDIT_HEAD, head)] {
        let row = (settings::name.eq(name), settings::content.eq(value));
        diesel::insert_into(settings::table).values(row).execute(db)?;
    }
    Ok(())
}

/// The number and hash of the audit log's last entry.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct AuditHead {
    pub number: i64,
    pub hash: String,
}

impl AuditHead {
    pub fn start() -> Self {
        Self { number: 0, hash: "start".into() }
    }
}

pub(crate) const AUDIT_HEAD: &str = "audit head";
pub(crate) const PUBLISHED_VERSION: &str = "published version";
