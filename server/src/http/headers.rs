//! Headers that several kinds of route read or write.

use actix_web::http::Method;
use actix_web::http::header::{self, Accept, Header};
use actix_web::{HttpRequest, HttpResponse, HttpResponseBuilder, Resource, web};
pub use mdoc_service::http::{cookies, credentials};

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

/// A route that scripts of any origin may read. It takes no credentials, and its answer is public.
pub fn for_any_site(route: Resource) -> Resource {
    let preflight = async || {
        HttpResponse::NoContent()
            .insert_header((header::ACCESS_CONTROL_ALLOW_ORIGIN, "*"))
            .insert_header((header::ACCESS_CONTROL_ALLOW_METHODS, "GET"))
            .insert_header((header::ACCESS_CONTROL_ALLOW_HEADERS, "*"))
            .finish()
    };
    route.route(web::method(Method::OPTIONS).to(preflight))
}

/// The answer of a route that is [`for_any_site`].
pub fn public_json(document: impl AsRef<[u8]> + Send + 'static) -> HttpResponse {
    HttpResponse::Ok()
        .insert_header((header::CACHE_CONTROL, CACHE_BRIEFLY))
        .insert_header((header::ACCESS_CONTROL_ALLOW_ORIGIN, "*"))
        .content_type(header::ContentType::json())
        .body(web::Bytes::from_owner(document))
}

/// Long enough to shield the server, and short against the 48 hours in which a revocation is due.
pub const CACHE_BRIEFLY: &str = "public, max-age=60";
