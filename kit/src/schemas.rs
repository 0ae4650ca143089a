//! Document types from the operator's schema files.

use std::path::PathBuf;

use mdoc_core::Catalog;

use crate::Failure;
use crate::files::{self, InFile};

/// The built-in document types, and what some schema files add to them.
pub fn catalog(schemas: &[PathBuf]) -> Result<Catalog, Failure> {
    let mut catalog = Catalog::built_in().map_err(Failure::internal)?;
    for file in schemas {
        catalog.add(&files::read_text(file)?).in_file(file)?;
    }
    Ok(catalog)
}
