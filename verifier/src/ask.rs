//! The three ways in which a back end, or the configuration, says what it wants.

use std::collections::BTreeMap;

use mdoc_core::{Catalog, DocRequest, MDL_DOCTYPE};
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
            _ => return Err("give one of query, dcql, or elements with doctype and retain".into()),
        };
        let query = query.map_err(|error| match error {
            Error::Malformed(why) => why,
            other => other.to_string(),
        })?;
        check_spelling(&query, catalog).map(|()| query)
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

/// A wallet declines what it does not have, so a slip would look like every customer saying no.
fn check_spelling(query: &Query, catalog: &Catalog) -> Result<(), String> {
    for request in query.documents() {
        let Some(schema) = catalog.get(request.doc_type()) else { continue };
        let slips =
            request.elements().iter().filter(|it| schema.is_near_miss(&it.namespace, &it.id));
        if let Some(problem) =
            slips.filter_map(|it| schema.check_name(&it.namespace, &it.id)).next()
        {
            return Err(problem.to_string());
        }
    }
    Ok(())
}

const MAX_ELEMENTS: usize = 256;
