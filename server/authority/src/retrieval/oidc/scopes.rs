//! From a client's scopes to what it asks for.

use mdoc_core::DocRequest;
use mdoc_store::Client;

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
