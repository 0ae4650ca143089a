//! The names by which callers point at a holder or a document type.

use mdoc_core::{Catalog, DocumentType};
use mdoc_store::HolderId;

use crate::error::Refusal;

pub fn holder_id(text: &str) -> Result<HolderId, Refusal> {
    HolderId::new(text).ok_or_else(|| Refusal::BadValue(HolderId::RULE.into()))
}

pub(crate) fn document_type<'a>(
    catalog: &'a Catalog,
    id: &str,
) -> Result<&'a DocumentType, Refusal> {
    catalog.find(id).map_err(|problem| Refusal::NotFound(problem.to_string()))
}
