//! What the project's tests share: the corpus, and a sample licence.
#![allow(missing_docs, clippy::unwrap_used, clippy::indexing_slicing, reason = "test support")]

use std::io::Write;
use std::path::PathBuf;

use serde_json::{Value as Json, json};

use crate::{Catalog, DocumentType, Element, MDL_DOCTYPE, MDL_NAMESPACE, Role, Shape, ValueType};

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

/// A record of `schema` with every element, and every member of every map.
pub fn full_record(schema: &DocumentType) -> Json {
    let mut record = json!({});
    for (namespace, element) in schema.elements() {
        for id in element.usual_ids() {
            record[namespace][id] = sample(element, element.value_type());
        }
    }
    record
}

fn sample(element: &Element, value_type: ValueType) -> Json {
    let expects = element.expects();
    let by_form = [
        ("ISO 3166-1", "NL"),
        ("ISO 3166-2", "NL-ZH"),
        ("three digits", "037"),
        ("eight digits", "00000000"),
        ("country code", "+31 20 555 0100"),
        ("plus sign", "+31600000000"),
        ("e-mail", "specimen@example.com"),
        ("a URL", "https://example.com/anchor"),
    ];
    match value_type.shape() {
        Shape::Text => match (
            expects.strip_prefix("one of "),
            by_form.iter().find(|(form, _)| expects.contains(form)),
        ) {
            (Some(choices), _) => json!(choices.split(',').next()),
            (_, Some((_, text))) => json!(text),
            _ => json!(format!("Spécimen {}", element.id())),
        },
        Shape::Bytes => json!("f2EA_w"),
        Shape::Image => json!("_9j_4AAC_9k"),
        Shape::Uint | Shape::Flag => json!(1),
        Shape::Bool => json!(!element.id().ends_with("65")),
        _ if element.role() == Some(Role::ExpiryDate) => json!("2099-12-31"),
        Shape::Date => json!("1996-06-15"),
        Shape::Time | Shape::DateOrTime => json!("2020-02-29T23:59:59Z"),
        Shape::Array(items) => json!([sample(element, items), sample(element, items)]),
        Shape::Map(members) => {
            members.iter().map(|each| (each.id(), sample(each, each.value_type()))).collect()
        }
        Shape::Any => json!({"resourceType": "Immunization", "doses": [1, 0.5, true]}),
    }
}
