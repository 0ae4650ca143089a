//! What both halves of a renewal start from.

use std::sync::Arc;

use jiff::Timestamp;
use mdoc_core::Catalog;
use mdoc_crypto::x509::Profile;
use mdoc_kit::{Clock, Failure};
use serde::{Deserialize, Serialize};

use crate::access::Gate;
use crate::config::Config;
use crate::database::Database;
use crate::keys::KeptKey;
use crate::repository::Repository;

/// It needs no running server, and is not disturbed by one.
pub struct Renewal<'a> {
    pub(super) config: &'a Config,
    pub(super) catalog: Catalog,
    pub(super) database: Database,
    pub(super) gate: Gate,
    pub(super) clock: Arc<dyn Clock>,
}

/// A key that waits for its certificate.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct RequestedKey {
    pub profile: Profile,
    /// That of its public key, in hexadecimal.
    pub key_id: String,
    pub key: KeptKey,
    pub made_at: Timestamp,
    /// The key id of the root that the server was under then.
    pub made_under: String,
}

impl<'a> Renewal<'a> {
    pub fn open(config: &'a Config, clock: &Arc<dyn Clock>) -> Result<Self, Failure> {
        let database = Database::open_existing(config)?;
        let gate = Gate::new(&database, clock);
        Ok(Self { config, catalog: config.catalog()?, database, gate, clock: Arc::clone(clock) })
    }

    /// As a server that started now would have it.
    pub(super) fn repository(&self) -> Result<Arc<Repository>, Failure> {
        Repository::preview(self.config, Some(&self.database.store), self.clock.now()).map(Arc::new)
    }
}
