//! What the project's tests share: the corpus, and a sample licence.
#![allow(missing_docs, clippy::unwrap_used, clippy::indexing_slicing, reason = "test support")]

use std::io::Write;
use std::path::PathBuf;

use serde_json::{Value as Json, json};

use crate::{Catalog, DocumentType, MDL_DOCTYPE, MDL_NAMESPACE};

/// A folder of the corpus; without `MDOC_CORPUS` it says that the test is skipped.
pub fn corpus(folder: &str) -> Option<PathBuf> {
    let root = std::env::var_os("MDOC_CORPUS");
    if root.is_none() {
        let test = std::thread::current().name().unwrap_or_default().to_owned();
        // Written past the test harness, which hides what passing tests print.
        let _ = writeln!(std::io::stderr(), "skipped {test}: MDOC_CORPUS is not set");
    }
    Some(PathBuf::from(root?).join(folder))
}

pub fn licence_schema() -> DocumentType {
    Catalog::built_in().unwrap().get(MDL_DOCTYPE).unwrap().clone()
}

/// A fictional licence's `namespaces`, with `changes` applied; `null` removes an element.
pub fn licence(changes: Json) -> Json {
    let mut elements = json!({
        "family_name": "Specimen",
        "given_name": "Test",
        "birth_date": "1996-06-15",
        "issue_date": "2025-01-01",
        "expiry_date": "2035-01-01",
        "issuing_country": "NL",
        "issuing_authority": "Test Authority",
        "document_number": "TEST-0001",
        "portrait": "_9j_4AAC_9k",
        "driving_privileges": [{"vehicle_category_code": "B", "issue_date": "2015-07-01"}],
        "un_distinguishing_sign": "NL",
    });
    for (id, value) in changes.as_object().unwrap() {
        elements[id] = value.clone();
    }
    elements.as_object_mut().unwrap().retain(|_, value| !value.is_null());
    json!({MDL_NAMESPACE: elements})
}
