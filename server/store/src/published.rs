//! The repository's files, shared between replicas.

use diesel::prelude::*;
use mdoc_crypto::random_bytes;
use mdoc_service::database::Db;
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::audit::AuditEntry;
use crate::error::StoreError;
use crate::first_settings::PUBLISHED_VERSION;
use crate::schema::{published_files, settings};
use crate::store::Store;

impl Store {
    /// A value that changes whenever a file does.
    pub fn published_version(&self) -> Result<Vec<u8>, StoreError> {
        self.connections.read(|db| {
            Ok(settings::table.find(PUBLISHED_VERSION).select(settings::content).first(db)?)
        })
    }

    pub fn published_paths(&self) -> Result<Vec<String>, StoreError> {
        self.connections
            .read(|db| Ok(published_files::table.select(published_files::path).load(db)?))
    }

    pub fn published_file(&self, path: &str) -> Result<Option<Vec<u8>>, StoreError> {
        let row = published_files::table.find(path).select(published_files::content);
        self.connections.read(|db| Ok(row.first(db).optional()?))
    }

    /// Gives the new version, or `None` and saves nothing if the version is no longer `expected`.
    pub fn save_published(
        &self,
        expected: &[u8],
        path: &str,
        content: &[u8],
    ) -> Result<Option<Vec<u8>>, StoreError> {
        self.connections.write(|db| save_files(db, expected, &[(path, content)]))
    }

    /// Saves files, changes a setting and adds an audit entry, all in one commit. Gives `false`, and does
    /// none of it, if the files' version is no longer `expected`.
    pub fn publish_with_setting<T: Serialize + DeserializeOwned + Default>(
        &self,
        expected: &[u8],
        files: &[(&str, &[u8])],
        (name, change): (&str, impl Fn(&mut T)),
        entry: Option<&AuditEntry>,
    ) -> Result<bool, StoreError> {
        self.write_and_close(|db, closing| {
            if save_files(db, expected, files)?.is_none() {
                return Ok(false);
            }
            self.change_setting_in(db, name, |_, value| {
                change(value);
                Ok(())
            })?;
            closing.audited.extend(entry.cloned().map(Into::into));
            Ok(true)
        })
    }
}

fn save_files(
    db: &mut Db,
    expected: &[u8],
    files: &[(&str, &[u8])],
) -> Result<Option<Vec<u8>>, StoreError> {
    let next = random_bytes::<16>()?.to_vec();
    let unchanged = settings::table.find(PUBLISHED_VERSION).filter(settings::content.eq(expected));
    if diesel::update(unchanged).set(settings::content.eq(&next)).execute(db)? == 0 {
        return Ok(None);
    }
    for &(path, content) in files {
        diesel::delete(published_files::table.find(path)).execute(db)?;
        let row = (published_files::path.eq(path), published_files::content.eq(content));
        diesel::insert_into(published_files::table).values(row).execute(db)?;
    }
    Ok(Some(next))
}
