//! Files that are kept in the database, a piece at a time.

use std::fs::File;
use std::io::{Read, Write};
use std::path::Path;

use jiff::Timestamp;
use mdoc_core::ErrorCode;
use mdoc_crypto::hash::sha256_hex;
use mdoc_crypto::random_token;
use mdoc_kit::Failure;
use mdoc_store::{Store, StoreError};
use serde::{Deserialize, Serialize};

#[derive(Clone, Serialize, Deserialize)]
pub struct StoredFile {
    id: String,
    pub parts: u32,
    pub bytes: u64,
}

/// One that is still being written.
#[derive(Clone)]
pub struct IncomingFile {
    pub(super) stored: StoredFile,
    pub(super) ends_at: Timestamp,
    /// Of all that it has so far, if its parts were cut at the same places.
    pub digest: String,
}

impl IncomingFile {
    pub(super) fn new(ends_at: Timestamp) -> Result<Self, StoreError> {
        let stored = StoredFile { id: random_token()?, parts: 0, bytes: 0 };
        Ok(Self { stored, ends_at, digest: String::new() })
    }

    pub fn bytes(&self) -> u64 {
        self.stored.bytes
    }

    pub(super) fn add(&mut self, store: &Store, part: &[u8]) -> Result<(), StoreError> {
        store.add_upload_part((&self.stored.id, self.stored.parts), part, self.ends_at)?;
        self.stored.parts += 1;
        self.stored.bytes += part.len() as u64;
        self.digest = sha256_hex(format!("{}{}", self.digest, sha256_hex(part)).as_bytes());
        Ok(())
    }
}

impl StoredFile {
    pub(super) fn from_disk(
        store: &Store,
        path: &Path,
        ends_at: Timestamp,
    ) -> Result<Self, Failure> {
        let mut file = File::open(path).map_err(Failure::internal)?;
        let mut incoming = IncomingFile::new(ends_at)?;
        loop {
            let mut part = Vec::new();
            (&mut file)
                .take(PART_BYTES as u64)
                .read_to_end(&mut part)
                .map_err(Failure::internal)?;
            if part.is_empty() {
                return Ok(incoming.stored);
            }
            incoming.add(store, &part)?;
        }
    }

    pub(super) fn to_disk(
        &self,
        store: &Store,
        path: &Path,
        progress: &dyn Fn(f64),
    ) -> Result<(), Failure> {
        let no_room = |error| {
            Failure::internal(format!(
                "the server's temporary folder cannot take the file: {error}"
            ))
        };
        let mut file = File::create(path).map_err(no_room)?;
        for number in 0..self.parts {
            let gone = || {
                Failure::refused(ErrorCode::NotFound, "the file is no longer kept; upload it again")
            };
            file.write_all(&self.part(store, number)?.ok_or_else(gone)?).map_err(no_room)?;
            progress(f64::from(number) / f64::from(self.parts));
        }
        Ok(())
    }

    pub(super) fn part(&self, store: &Store, number: u32) -> Result<Option<Vec<u8>>, StoreError> {
        store.upload_part(&self.id, number)
    }

    /// Should this fail, the parts go when they expire.
    pub(super) fn delete(&self, store: &Store) {
        let _ = store.delete_upload_parts(&self.id, self.parts);
    }
}

pub const PART_BYTES: usize = 1 << 20;
pub const MAX_UPLOAD_BYTES: u64 = 2 << 30;
