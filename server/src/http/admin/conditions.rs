//! `If-Match` and `If-None-Match` on a write to a document (RFC 9110, section 13.1).

use actix_web::http::header::{self, HeaderMap, HeaderName};
use actix_web::{FromRequest, HttpRequest, dev};
use mdoc_authority::{DocumentRef, Precondition, Tags};
use utoipa::IntoParams;

use super::paths::DocumentPath;

#[derive(IntoParams)]
#[into_params(parameter_in = Header)]
pub struct Conditions {
    /// The `ETag` that the document must still have, or `*` if it must only exist
    #[param(rename = "If-Match", nullable = false)]
    if_match: Option<String>,
    /// `*` if the document must not exist yet
    #[param(rename = "If-None-Match", nullable = false)]
    if_none_match: Option<String>,
}

impl Conditions {
    pub fn on(&self, path: &DocumentPath) -> DocumentRef {
        let precondition = Precondition {
            must_match: self.if_match.as_deref().map(tags_in),
            // Only this one compares weakly.
            must_not_match: self
                .if_none_match
                .as_ref()
                .map(|list| tags_in(&list.replace("W/", ""))),
        };
        DocumentRef { precondition, ..DocumentRef::new(&path.holder, &path.doctype) }
    }
}

impl FromRequest for Conditions {
    type Error = actix_web::Error;
    type Future = std::future::Ready<Result<Self, Self::Error>>;

    fn from_request(request: &HttpRequest, _: &mut dev::Payload) -> Self::Future {
        std::future::ready(Ok(Self {
            if_match: joined(request.headers(), header::IF_MATCH),
            if_none_match: joined(request.headers(), header::IF_NONE_MATCH),
        }))
    }
}

pub fn etag(tag: &str) -> (HeaderName, String) {
    (header::ETAG, format!("\"{tag}\""))
}

/// A header that cannot be read is still a condition, which no document meets.
fn joined(headers: &HeaderMap, name: HeaderName) -> Option<String> {
    let lines: Vec<_> =
        headers.get_all(name).map(|line| String::from_utf8_lossy(line.as_bytes())).collect();
    (!lines.is_empty()).then(|| lines.join(","))
}

/// A shell often strips the quotation marks, so they may be left out.
fn tags_in(list: &str) -> Tags {
    match list.trim() {
        "*" => Tags::Any,
        _ => Tags::Listed(list.split(',').map(|tag| tag.trim().trim_matches('"').into()).collect()),
    }
}
