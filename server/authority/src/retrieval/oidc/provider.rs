//! The parts of the OpenID provider. Each endpoint has a file of its own.

use std::sync::Arc;

use mdoc_kit::Clock;

use super::clients::OpenIdClients;
use super::discovery::Discovery;
use crate::database::Database;
use crate::retrieval::steps::Retrieval;

pub struct OpenIdProvider {
    pub(super) retrieval: Arc<Retrieval>,
    pub(super) clients: Arc<OpenIdClients>,
    pub(super) discovery: Arc<Discovery>,
    pub(super) database: Database,
    pub(super) clock: Arc<dyn Clock>,
}

impl OpenIdProvider {
    pub(crate) fn new(
        retrieval: &Arc<Retrieval>,
        clients: &Arc<OpenIdClients>,
        discovery: &Arc<Discovery>,
        database: &Database,
        clock: &Arc<dyn Clock>,
    ) -> Self {
        Self {
            retrieval: Arc::clone(retrieval),
            clients: Arc::clone(clients),
            discovery: Arc::clone(discovery),
            database: database.clone(),
            clock: Arc::clone(clock),
        }
    }
}
