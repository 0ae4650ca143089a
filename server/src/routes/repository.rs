//! The public, signed files, and OCSP.

use actix_web::http::header;
use actix_web::web::{self, Bytes, Path};
use actix_web::{HttpRequest, HttpResponse, Resource};
use mdoc_core::encoding::from_any_base64;
use mdoc_crypto::hash::sha256_hex;
use mdoc_crypto::x509::ocsp;

use super::body::Body;
use super::problem::Problem;
use super::{Answer, Shared};
use crate::rules::Refusal;

pub fn routes(routes: &mut web::ServiceConfig) {
    routes
        .service(readable("/iaca/{key_id}.cer", root))
        .service(readable("/iaca/{key_id}/link.cer", link))
        .service(readable("/crl/{key_id}.crl", crl))
        .service(web::resource(["/ocsp", "/ocsp/"]).post(ocsp_by_post))
        .service(web::resource("/ocsp/{request:.+}").get(ocsp_by_get))
        .configure(super::lists::routes)
        .configure(super::offline::routes);
}

/// A root certificate
#[utoipa::path(get, path = "/iaca/{key_id}.cer", tag = "repository", params(("key_id" = String, Path, description = KEY_ID)), responses(
    (status = 200, description = "DER", content_type = "application/pkix-cert"),
    (status = 304, description = "Unchanged"),
    (status = 404, description = "No such root", body = Problem, content_type = "application/problem+json"),
))]
pub async fn root(app: Shared, request: HttpRequest, id: Path<String>) -> Answer {
    let contents = app.repository.contents();
    let root = contents.authority(&id).and_then(|authority| authority.root());
    Ok(file(&request, CERTIFICATE, "public, max-age=86400", root.ok_or_else(absent)?.der()))
}

/// The link certificate from this root to its successor
#[utoipa::path(get, path = "/iaca/{key_id}/link.cer", tag = "repository", params(("key_id" = String, Path, description = KEY_ID)), responses(
    (status = 200, description = "DER", content_type = "application/pkix-cert"),
    (status = 304, description = "Unchanged"),
    (status = 404, description = "No such link", body = Problem, content_type = "application/problem+json"),
))]
pub async fn link(app: Shared, request: HttpRequest, id: Path<String>) -> Answer {
    let contents = app.repository.contents();
    let link = contents.authority(&id).and_then(|authority| authority.link.as_ref());
    Ok(file(&request, CERTIFICATE, SHORTLY, link.ok_or_else(absent)?.der()))
}

/// A root's latest CRL
#[utoipa::path(get, path = "/crl/{key_id}.crl", tag = "repository", params(("key_id" = String, Path, description = KEY_ID)), responses(
    (status = 200, description = "DER", content_type = "application/pkix-crl"),
    (status = 304, description = "Unchanged"),
    (status = 404, description = "No such CRL", body = Problem, content_type = "application/problem+json"),
))]
pub async fn crl(app: Shared, request: HttpRequest, id: Path<String>) -> Answer {
    let contents = app.repository.contents();
    let crl = contents.authority(&id).and_then(|authority| authority.crl.as_ref());
    Ok(file(&request, "application/pkix-crl", SHORTLY, crl.ok_or_else(absent)?.der()))
}

/// Ask for a certificate's status (RFC 6960)
#[utoipa::path(post, path = "/ocsp", tag = "repository", request_body(content = String, content_type = "application/ocsp-request"), responses(
    (status = 200, description = "An OCSP response, which may itself report an error", content_type = "application/ocsp-response"),
))]
pub async fn ocsp_by_post(app: Shared, body: Body) -> Answer {
    answer_ocsp(&app, body.bytes(MAX_OCSP_BYTES).await?).await
}

/// Ask for a certificate's status (RFC 6960, A.1)
#[utoipa::path(get, path = "/ocsp/{request}", tag = "repository", params(("request" = String, Path, description = "The request in base64")), responses(
    (status = 200, description = "An OCSP response, which may itself report an error", content_type = "application/ocsp-response"),
))]
pub async fn ocsp_by_get(app: Shared, request: Path<String>) -> Answer {
    answer_ocsp(&app, from_any_base64(request.trim_start_matches('/')).unwrap_or_default().into())
        .await
}

async fn answer_ocsp(app: &Shared, request: Bytes) -> Answer {
    let respond = move |app: &crate::app::App| {
        Ok::<_, Refusal>(ocsp::respond(
            &request,
            &app.signers().responders(&app.repository.contents()),
            app.clock.now(),
        ))
    };
    Ok(HttpResponse::Ok()
        .content_type("application/ocsp-response")
        .body(app.blocking(respond).await?))
}

pub fn readable<F, Arguments>(path: &str, handler: F) -> Resource
where
    F: actix_web::Handler<Arguments, Output = Answer>,
    Arguments: actix_web::FromRequest + 'static,
{
    web::resource(path).get(handler.clone()).head(handler)
}

fn file(request: &HttpRequest, media_type: &str, caching: &str, content: &[u8]) -> HttpResponse {
    let tag = format!("\"{}\"", sha256_hex(content));
    let mut response =
        if is_unchanged(request, &tag) { HttpResponse::NotModified() } else { HttpResponse::Ok() };
    response
        .insert_header((header::ETAG, tag.as_str()))
        .insert_header((header::CACHE_CONTROL, caching));
    if is_unchanged(request, &tag) {
        response.finish()
    } else {
        response.content_type(media_type).body(content.to_vec())
    }
}

pub fn is_unchanged(request: &HttpRequest, tag: &str) -> bool {
    let mut known =
        request.headers().get_all(header::IF_NONE_MATCH).filter_map(|value| value.to_str().ok());
    known.any(|list| {
        list.split(',')
            .map(|each| each.trim().trim_start_matches("W/"))
            .any(|each| each == tag || each == "*")
    })
}

pub fn absent() -> Refusal {
    Refusal::NotFound("nothing is published under this name".into())
}

/// Long enough to shield the server, and short against the 48 hours in which a revocation is due.
pub const SHORTLY: &str = "public, max-age=60";
const CERTIFICATE: &str = "application/pkix-cert";
const KEY_ID: &str = "The root's subject key identifier, in hexadecimal";
const MAX_OCSP_BYTES: usize = 8 << 10;
