//! Retrieval by OpenID Connect: an authorization code flow in which the holder's token stands in
//! for a login, and the elements come in the ID token.

pub mod authorize;
mod client_auth;
pub mod clients;
pub mod discovery;
pub mod exchange;
mod redirect;

use std::collections::BTreeMap;

use mdoc_core::DocRequest;

use super::Refusal;
use crate::store::Client;

/// A query or a form. It has no `Debug`, as it holds tokens and secrets.
pub struct Parameters {
    values: BTreeMap<String, String>,
    repeated: Vec<String>,
}

impl Parameters {
    /// An empty value counts as absent (RFC 6749, 3.1).
    pub fn parse(encoded: &[u8]) -> Self {
        let (mut values, mut repeated) = (BTreeMap::new(), Vec::new());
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
    fn get(&self, name: &str) -> Option<&str> {
        self.values
            .get(name)
            .filter(|_| !self.repeated.iter().any(|each| each == name))
            .map(String::as_str)
    }

    fn check_none_repeats(&self) -> Result<(), Refusal> {
        require(self.repeated.is_empty(), "invalid_request", "a parameter is repeated")
    }
}

fn require(holds: bool, code: &'static str, description: &'static str) -> Result<(), Refusal> {
    if holds { Ok(()) } else { Err(Refusal::OAuth(code, description)) }
}

/// OpenID Connect cannot declare retention, so every client but one registered otherwise retains.
fn doc_request<'a>(
    doc_type: &str,
    elements: impl IntoIterator<Item = &'a str>,
    client: &Client,
) -> DocRequest {
    let add = if client.retains { DocRequest::retained_element } else { DocRequest::element };
    let elements = elements.into_iter().filter_map(|scope| scope.rsplit_once(':'));
    elements.fold(DocRequest::new(doc_type), |request, (namespace, id)| add(request, namespace, id))
}

/// The first character of a code that will need the portrait, so that one lookup reads enough.
const LARGE_CODE: char = 'L';
