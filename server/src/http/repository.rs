//! The public, signed files, and OCSP.

use actix_web::web::{self, Bytes, Path};
use actix_web::{HttpRequest, HttpResponse, Resource};
use mdoc_authority::repository::Repository;
use mdoc_authority::{Publisher, Refusal};
use mdoc_core::encoding::from_any_base64;
use mdoc_crypto::hash::sha256_hex;

use super::body::Body;
use super::headers::{CACHE_BRIEFLY, conditional};
use super::problem::{Answer, Problem};
use super::subject::Shared;

pub fn routes(routes: &mut web::ServiceConfig) {
    routes
        .service(get_or_head("/iaca/{key_id}.cer", root))
        .service(get_or_head("/iaca/{key_id}/link.cer", link))
        .service(get_or_head("/crl/{key_id}.crl", crl))
        .service(web::resource(["/ocsp", "/ocsp/"]).post(ocsp_by_post))
        .service(web::resource("/ocsp/{request:.+}").get(ocsp_by_get));
}

/// A root certificate
#[utoipa::path(get, path = "/iaca/{key_id}.cer", tag = "repository", params(("key_id" = String, Path, description = KEY_ID)), responses(
    (status = 200, description = "DER", content_type = "application/pkix-cert"),
    (status = 304, description = "Unchanged"),
    (status = 404, description = "No such root", body = Problem, content_type = "application/problem+json"),
))]
pub async fn root(
    repository: Shared<Repository>,
    request: HttpRequest,
    id: Path<String>,
) -> Answer {
    let contents = repository.contents();
    let root = contents.authority(&id).and_then(|authority| authority.root());
    Ok(file(
        &request,
        CERTIFICATE,
        "public, max-age=86400",
        root.ok_or_else(Refusal::not_published)?.der(),
    ))
}

/// The link certificate from this root to its successor
#[utoipa::path(get, path = "/iaca/{key_id}/link.cer", tag = "repository", params(("key_id" = String, Path, description = KEY_ID)), responses(
    (status = 200, description = "DER", content_type = "application/pkix-cert"),
    (status = 304, description = "Unchanged"),
    (status = 404, description = "No such link", body = Problem, content_type = "application/problem+json"),
))]
pub async fn link(
    repository: Shared<Repository>,
    request: HttpRequest,
    id: Path<String>,
) -> Answer {
    let contents = repository.contents();
    let link = contents.authority(&id).and_then(|authority| authority.link.as_ref());
    Ok(file(&request, CERTIFICATE, CACHE_BRIEFLY, link.ok_or_else(Refusal::not_published)?.der()))
}

/// A root's latest CRL
#[utoipa::path(get, path = "/crl/{key_id}.crl", tag = "repository", params(("key_id" = String, Path, description = KEY_ID)), responses(
    (status = 200, description = "DER", content_type = "application/pkix-crl"),
    (status = 304, description = "Unchanged"),
    (status = 404, description = "No such CRL", body = Problem, content_type = "application/problem+json"),
))]
pub async fn crl(repository: Shared<Repository>, request: HttpRequest, id: Path<String>) -> Answer {
    let contents = repository.contents();
    let crl = contents.authority(&id).and_then(|authority| authority.crl.as_ref());
    Ok(file(
        &request,
        "application/pkix-crl",
        CACHE_BRIEFLY,
        crl.ok_or_else(Refusal::not_published)?.der(),
    ))
}

/// Ask for a certificate's status (RFC 6960)
#[utoipa::path(post, path = "/ocsp", tag = "repository", request_body(content = String, content_type = "application/ocsp-request"), responses(
    (status = 200, description = "An OCSP response, which may itself report an error", content_type = "application/ocsp-response"),
))]
pub async fn ocsp_by_post(publisher: Shared<Publisher>, body: Body) -> Answer {
    answer_ocsp(&publisher, body.bytes(MAX_OCSP_BYTES).await?).await
}

/// Ask for a certificate's status (RFC 6960, A.1)
#[utoipa::path(get, path = "/ocsp/{request}", tag = "repository", params(("request" = String, Path, description = "The request in base64")), responses(
    (status = 200, description = "An OCSP response, which may itself report an error", content_type = "application/ocsp-response"),
))]
pub async fn ocsp_by_get(publisher: Shared<Publisher>, request: Path<String>) -> Answer {
    answer_ocsp(
        &publisher,
        from_any_base64(request.trim_start_matches('/')).unwrap_or_default().into(),
    )
    .await
}

async fn answer_ocsp(publisher: &Shared<Publisher>, request: Bytes) -> Answer {
    let response = publisher.call(move |publisher| Ok(publisher.answer_ocsp(&request))).await?;
    Ok(HttpResponse::Ok().content_type("application/ocsp-response").body(response))
}

fn file(request: &HttpRequest, media_type: &str, caching: &str, content: &[u8]) -> HttpResponse {
    match conditional(request, &sha256_hex(content), caching) {
        (mut response, true) => response.content_type(media_type).body(content.to_vec()),
        (mut response, false) => response.finish(),
    }
}

pub fn get_or_head<F, Arguments>(path: &str, handler: F) -> Resource
where
    F: actix_web::Handler<Arguments, Output = Answer>,
    Arguments: actix_web::FromRequest + 'static,
{
    web::resource(path).get(handler.clone()).head(handler)
}

const CERTIFICATE: &str = "application/pkix-cert";
const KEY_ID: &str = "The root's subject key identifier, in hexadecimal";
const MAX_OCSP_BYTES: usize = 8 << 10;
