//! What every part of the register works with.

use std::sync::Arc;

use mdoc_core::{Catalog, DocumentType};
use mdoc_kit::Failure;
use mdoc_service::rate::RateLimit;
use mdoc_store::Store;

use super::validation::Validator;
use crate::access::Gate;
use crate::config::Config;
use crate::database::Database;
use crate::error::Refusal;
use crate::keys::Mandate;
use crate::names::document_type;
use crate::rates::Rates;
use crate::repository::Repository;
use crate::time::LocalClock;

pub struct Register {
    pub(super) store: Arc<Store>,
    pub(super) gate: Gate,
    pub(super) catalog: Arc<Catalog>,
    pub(super) clock: LocalClock,
    /// By admin key or person.
    pub(super) searches: RateLimit,
    pub(super) guards_imports: bool,
    /// All that the register needs of the keys. They change when the keys are reloaded.
    mandates: Vec<Mandate>,
}

impl Register {
    /// For a command. It reads the signers' certificates, and opens none of their keys.
    pub fn open(
        config: &Config,
        catalog: &Arc<Catalog>,
        clock: &LocalClock,
    ) -> Result<Self, Failure> {
        let database = Database::open(config)?;
        let now = clock.now();
        let trust = Repository::preview(config, Some(&database.store), now)?.contents().trust();
        let mandates = Mandate::of_configured(config, catalog, &trust, now)?;
        let searches = Rates::new().limited_by(config).searches;
        Ok(Self::new(config, catalog, (mandates, searches), &database, clock))
    }

    pub(crate) fn new(
        config: &Config,
        catalog: &Arc<Catalog>,
        (mandates, searches): (Vec<Mandate>, RateLimit),
        database: &Database,
        clock: &LocalClock,
    ) -> Self {
        Self {
            store: Arc::clone(&database.store),
            gate: Gate::new(database, &clock.source),
            catalog: Arc::clone(catalog),
            clock: clock.clone(),
            searches,
            guards_imports: config.documents.guard_imports,
            mandates,
        }
    }

    pub fn document_types(&self) -> &[DocumentType] {
        self.catalog.types()
    }

    pub fn document_type(&self, id: &str) -> Result<&DocumentType, Refusal> {
        document_type(&self.catalog, id)
    }

    pub(super) fn validator<'a>(&'a self, schema: &'a DocumentType) -> Validator<'a> {
        Validator {
            schema,
            store: &self.store,
            mandates: self.mandates.clone(),
            now: self.clock.local_now(),
        }
    }
}
