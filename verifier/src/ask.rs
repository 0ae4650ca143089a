//! The three ways in which a back end, or the configuration, says what it wants.

use std::collections::BTreeMap;

use mdoc_core::encoding::quoted;
use mdoc_core::{Catalog, DocRequest, DocumentType, MDL_DOCTYPE, WantedElement, age_in_statement};
use mdoc_presentation::{Error, Query};
use serde::Deserialize;
use serde_json::Value as Json;

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Ask {
    /// The name of one in the configuration.
    pub query: Option<String>,
    pub doctype: Option<String>,
    pub elements: Option<BTreeMap<String, Vec<String>>>,
    pub retain: Option<bool>,
    /// An object, or its JSON text.
    pub dcql: Option<Json>,
}

impl Ask {
    /// The query's name, if that is all that it gives.
    pub fn name(&self) -> Option<&str> {
        let Self { query, doctype: None, elements: None, retain: None, dcql: None } = self else {
            return None;
        };
        query.as_deref()
    }

    /// For one that gives no name.
    pub fn to_query(&self, catalog: &Catalog) -> Result<Query, String> {
        let query = match self {
            Self { query: None, elements: Some(elements), dcql: None, .. } => {
                Query::all_of(&[self.request_for(elements)?])
            }
            Self { query: None, doctype: None, elements: None, retain: None, dcql: Some(dcql) } => {
                let text = dcql.as_str().map(|text| mdoc_core::json::parse(text.as_bytes()));
                let parsed = text.transpose().map_err(|why| format!("dcql: {why}"))?;
                Query::from_dcql(parsed.as_ref().unwrap_or(dcql))
            }
            Self { elements: None, .. } if self.doctype.is_some() || self.retain.is_some() => {
                return Err("doctype and retain go only with elements".into());
            }
            _ => return Err("give one of query, dcql and elements".into()),
        };
        let query = query.map_err(|error| match error {
            Error::Malformed(why) => why,
            other => other.to_string(),
        })?;
        let names = if self.dcql.is_some() { Names::AnyButSlips } else { Names::Known };
        check_spelling(&query, catalog, names).map(|()| query)
    }

    fn request_for(&self, elements: &BTreeMap<String, Vec<String>>) -> Result<DocRequest, String> {
        let named =
            elements.iter().flat_map(|(namespace, ids)| ids.iter().map(move |id| (namespace, id)));
        if !(1..=MAX_ELEMENTS).contains(&named.clone().count()) {
            return Err(format!("elements must name 1 to {MAX_ELEMENTS} elements"));
        }
        let empty = DocRequest::new(self.doctype.as_deref().unwrap_or(MDL_DOCTYPE));
        Ok(named.fold(empty, |request, (namespace, id)| match self.retain {
            Some(true) => request.retained_element(namespace, id),
            _ => request.element(namespace, id),
        }))
    }
}

/// Which elements may be asked for, in a namespace that we know.
#[derive(Clone, Copy, PartialEq)]
enum Names {
    Known,
    /// An issuer may know more than we do.
    AnyButSlips,
}

/// A wallet declines what it does not have, so a slip would look like every customer saying no.
fn check_spelling(query: &Query, catalog: &Catalog, names: Names) -> Result<(), String> {
    for request in query.documents() {
        let doc_type = request.doc_type();
        let Some(schema) = catalog.get(doc_type) else {
            let is_meant = |it: &&DocumentType| {
                it.id().eq_ignore_ascii_case(doc_type.trim()) || it.main_namespace() == doc_type
            };
            match catalog.types().iter().find(is_meant) {
                Some(meant) => return Err(slip("document type", doc_type, meant.id())),
                None => continue,
            }
        };
        request.elements().iter().try_for_each(|element| check_element(schema, element, names))?;
    }
    check_age_values(query.as_dcql())
}

fn check_element(
    schema: &DocumentType,
    WantedElement { namespace, id, .. }: &WantedElement,
    names: Names,
) -> Result<(), String> {
    let is_known = schema.namespaces().any(|(known, _)| known == namespace);
    let is_like =
        |meant: &&str| namespace == schema.id() || meant.eq_ignore_ascii_case(namespace.trim());
    if let Some(meant) = schema.namespace_of(id).filter(|meant| !is_known && is_like(meant)) {
        return Err(slip("namespace", namespace, meant));
    }
    match schema.check_name(namespace, id) {
        Some(problem) if schema.is_near_miss(namespace, id) => Err(problem.to_string()),
        Some(problem) if is_known && names == Names::Known => {
            Err(format!("{problem} (to ask for it all the same, use dcql)"))
        }
        _ => Ok(()),
    }
}

fn check_age_values(dcql: &Json) -> Result<(), String> {
    fn items<'a>(object: &'a Json, name: &str) -> impl Iterator<Item = &'a Json> {
        object.get(name).and_then(Json::as_array).into_iter().flatten()
    }
    let is_an_age = |claim: &&Json| {
        claim.pointer("/path/1").and_then(Json::as_str).and_then(age_in_statement).is_some()
    };
    let ages = items(dcql, "credentials").flat_map(|it| items(it, "claims")).filter(is_an_age);
    match ages.flat_map(|claim| items(claim, "values")).all(Json::is_boolean) {
        true => Ok(()),
        false => Err("the values of an age statement are true or false, without quotes".into()),
    }
}

fn slip(what: &str, given: &str, meant: &str) -> String {
    format!("there is no {what} {}; did you mean {meant}?", quoted(given))
}

const MAX_ELEMENTS: usize = 256;
