//! The repository's files, shared between replicas.

use diesel::prelude::*;
use mdoc_crypto::random_bytes;

use crate::error::StoreError;
use crate::first_settings::PUBLISHED_VERSION;
use crate::schema::{published_files, settings};
use crate::store::Store;

impl Store {
    /// A value that changes whenever a file does.
    pub fn published_version(&self) -> Result<Vec<u8>, StoreError> {
        self.connections.read(|db| {
            Ok(settings::table.find(PUBLISHED_VERSION).select(settings::value).first(db)?)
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
        let next = random_bytes::<16>()?.to_vec();
        self.connections.write(|db| {
            let unchanged =
                settings::table.find(PUBLISHED_VERSION).filter(settings::value.eq(expected));
            if diesel::update(unchanged).set(settings::value.eq(&next)).execute(db)? == 0 {
                return Ok(None);
            }
            diesel::delete(published_files::table.find(path)).execute(db)?;
            let row = (published_files::path.eq(path), published_files::content.eq(content));
            diesel::insert_into(published_files::table).values(row).execute(db)?;
            Ok(Some(next.clone()))
        })
    }
}
