//! What we hand out under seal, and so need not store. A restore voids them all.

use std::sync::Arc;

use jiff::Timestamp;
use mdoc_core::encoding::{base64url, from_base64url};
use mdoc_store::{Store, StoreError};
use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::time::later;

pub(super) struct Tickets {
    store: Arc<Store>,
    restore: String,
}

pub(super) trait Ticket: Serialize + DeserializeOwned {
    /// No kind opens as another.
    const KIND: &str;
    const SECONDS: i64;
}

impl Tickets {
    pub fn new(store: &Arc<Store>, restore: &str) -> Self {
        Self { store: Arc::clone(store), restore: restore.into() }
    }

    pub fn seal<T: Ticket>(&self, ticket: &T, now: Timestamp) -> Result<String, StoreError> {
        let end = later(now, T::SECONDS).as_second();
        self.store.seal_for_client(&self.label::<T>(), &(end, ticket)).map(base64url)
    }

    /// `None` unless it is ours, of this kind, and still good.
    pub fn open<T: Ticket>(&self, text: &str, now: Timestamp) -> Option<T> {
        let (end, ticket): (i64, T) =
            self.store.open_from_client(&self.label::<T>(), &from_base64url(text)?)?;
        (now.as_second() < end).then_some(ticket)
    }

    fn label<T: Ticket>(&self) -> String {
        format!("openid4vci {} {}", T::KIND, self.restore)
    }
}
