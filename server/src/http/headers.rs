//! Headers that several kinds of route read or write.

use actix_web::http::header::{self, Accept, Header};
use actix_web::{HttpRequest, HttpResponse, HttpResponseBuilder};

/// What follows the scheme in the `Authorization` header.
pub fn credentials<'a>(request: &'a HttpRequest, scheme: &str) -> Option<&'a str> {
    let (given, rest) =
        request.headers().get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    given.eq_ignore_ascii_case(scheme).then_some(rest.trim())
}

/// Of the media types that we offer, the one that `Accept` prefers, if it names any.
pub fn preferred_type<'a>(request: &HttpRequest, offered: &[&'a str]) -> Option<&'a str> {
    let asked = Accept::parse(request).map(|accept| accept.ranked()).unwrap_or_default();
    asked.iter().find_map(|each| offered.iter().copied().find(|ours| *ours == each.essence_str()))
}

/// A 200 or a 304 with its `ETag` and `Cache-Control`, and whether it needs a body.
pub fn conditional(request: &HttpRequest, tag: &str, caching: &str) -> (HttpResponseBuilder, bool) {
    let tag = format!("\"{tag}\"");
    let is_unchanged = is_unchanged(request, &tag);
    let mut response = if is_unchanged { HttpResponse::NotModified() } else { HttpResponse::Ok() };
    response.insert_header((header::ETAG, tag)).insert_header((header::CACHE_CONTROL, caching));
    (response, !is_unchanged)
}

fn is_unchanged(request: &HttpRequest, tag: &str) -> bool {
    let mut known =
        request.headers().get_all(header::IF_NONE_MATCH).filter_map(|value| value.to_str().ok());
    known.any(|list| {
        list.split(',')
            .map(|each| each.trim().trim_start_matches("W/"))
            .any(|each| each == tag || each == "*")
    })
}

/// Long enough to shield the server, and short against the 48 hours in which a revocation is due.
pub const CACHE_BRIEFLY: &str = "public, max-age=60";
