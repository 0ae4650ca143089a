//! The JSON records in a wallet's storage. Each has a format version.

use std::fmt::Display;
use std::sync::{MutexGuard, PoisonError};

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value as Json, json};

use super::Wallet;
use crate::Error;

pub(super) trait Record: Serialize + DeserializeOwned + Default {
    const NAME: &str;
    /// The newest that this release reads.
    const FORMAT: u64 = 1;

    /// The oldest that can hold this content.
    fn format(&self) -> u64 {
        Self::FORMAT
    }
}

impl Wallet {
    /// An absent one is empty.
    pub(super) fn record<R: Record>(&self) -> Result<R, Error> {
        let Some(file) = self.read(R::NAME)? else { return Ok(R::default()) };
        let mut content = mdoc_core::json::parse(&file).map_err(unusable(R::NAME))?;
        let format = content.as_object_mut().and_then(|members| members.shift_remove("format"));
        match format.as_ref().and_then(Json::as_u64) {
            Some(known) if known <= R::FORMAT => {
                serde_json::from_value(content).map_err(unusable(R::NAME))
            }
            Some(newer) => Err(unusable(R::NAME)(format!(
                "format {newer} needs a newer release; this one reads {}",
                R::FORMAT
            ))),
            None => Err(unusable(R::NAME)("it has no format")),
        }
    }

    /// It writes only if something has changed.
    pub(super) fn change<R: Record, T>(
        &self,
        change: impl FnOnce(&mut R) -> T,
    ) -> Result<T, Error> {
        #[derive(Serialize)]
        struct Versioned<'a, R> {
            format: u64,
            #[serde(flatten)]
            record: &'a R,
        }
        let written = |record: &R| json!(Versioned { format: record.format(), record });
        let _turn = self.record_turn();
        let mut record: R = self.record()?;
        let before = written(&record);
        let outcome = change(&mut record);
        let after = written(&record);
        if after != before {
            self.write(R::NAME, format!("{after:#}\n").as_bytes())?;
        }
        Ok(outcome)
    }

    pub(super) fn record_turn(&self) -> MutexGuard<'_, ()> {
        self.0.record_turn.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn read(&self, name: &str) -> Result<Option<Vec<u8>>, Error> {
        self.0.storage.read(name).map_err(failed(name))
    }

    pub(super) fn write(&self, name: &str, content: &[u8]) -> Result<(), Error> {
        self.0.storage.write(name, content).map_err(failed(name))
    }
}

pub(super) fn failed(name: &str) -> impl FnOnce(std::io::Error) -> Error {
    move |cause| Error::Storage { name: name.into(), cause: cause.to_string() }
}

pub(super) fn unusable<E: Display>(name: &str) -> impl FnOnce(E) -> Error {
    move |cause| Error::Stored { name: name.into(), cause: cause.to_string() }
}
