//! The document types that readers can retrieve.

use std::sync::Arc;

use mdoc_core::{Catalog, DocRequest, DocumentType};

use crate::config::RetrievalConfig;

pub(crate) struct RetrievableTypes {
    pub catalog: Arc<Catalog>,
    pub config: RetrievalConfig,
}

impl RetrievableTypes {
    pub fn get(&self, doc_type: &str) -> Option<&DocumentType> {
        self.catalog.get(doc_type).filter(|schema| self.config.allows(schema))
    }

    pub fn all(&self) -> impl Iterator<Item = &DocumentType> {
        self.catalog.types().iter().filter(|schema| self.config.allows(schema))
    }

    /// The document types of which a portrait or another byte string is asked for.
    pub fn with_large(&self, wanted: &[DocRequest]) -> Vec<String> {
        let needs_large = |request: &&DocRequest| {
            self.get(request.doc_type()).is_some_and(|schema| {
                let mut elements = request
                    .elements()
                    .iter()
                    .filter_map(|each| schema.element(&each.namespace, &each.id));
                elements.any(|element| element.is_bytes())
            })
        };
        wanted.iter().filter(needs_large).map(|request| request.doc_type().to_owned()).collect()
    }
}
