//! An OAuth request's parameters.

use std::collections::BTreeMap;

use mdoc_core::DocRequest;
use mdoc_store::Client;

use crate::error::Refusal;

/// A query or a form. It has no `Debug`, as it holds tokens and secrets.
pub struct Parameters {
    pub(super) values: BTreeMap<String, String>,
    repeated: Vec<String>,
}

impl Parameters {
    /// An empty value counts as absent (RFC 6749, 3.1).
    pub fn parse(encoded: &[u8]) -> Self {
        let mut values = BTreeMap::new();
        let mut repeated = Vec::new();
        for (name, value) in
            url::form_urlencoded::parse(encoded).filter(|(_, value)| !value.is_empty())
        {
            repeated.extend(
                values.insert(name.to_string(), value.into_owned()).map(|_| name.into_owned()),
            );
        }
        Self { values, repeated }
    }

    /// A repeated parameter has no value, since two parties might each take another.
    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.values
            .get(name)
            .filter(|_| !self.repeated.iter().any(|each| each == name))
            .map(String::as_str)
    }

    pub(super) fn check_none_repeats(&self) -> Result<(), Refusal> {
        require(self.repeated.is_empty(), "invalid_request", "a parameter is repeated")
    }
}

pub(super) fn require(
    holds: bool,
    code: &'static str,
    description: &'static str,
) -> Result<(), Refusal> {
    if holds { Ok(()) } else { Err(Refusal::OAuth(code, description)) }
}

/// OpenID Connect cannot declare retention, so every client but one registered otherwise retains.
pub(super) fn doc_request<'a>(
    doc_type: &str,
    elements: impl IntoIterator<Item = &'a str>,
    client: &Client,
) -> DocRequest {
    let add = if client.retains { DocRequest::retained_element } else { DocRequest::element };
    let elements = elements.into_iter().filter_map(|scope| scope.rsplit_once(':'));
    elements.fold(DocRequest::new(doc_type), |request, (namespace, id)| add(request, namespace, id))
}
