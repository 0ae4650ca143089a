//! The public, signed files of our CAs.

use std::sync::Arc;

use actix_web::web::{self, Bytes, Path};
use actix_web::{HttpRequest, Resource};
use mdoc_authority::Refusal;
use mdoc_authority::repository::{Repository, ServedFile};

use super::headers::{CACHE_BRIEFLY, conditional};
use super::ocsp;
use super::problem::{Answer, Problem};
use super::subject::Shared;

pub fn routes(routes: &mut web::ServiceConfig) {
    routes_of_roots(routes, "");
    routes.service(get_or_head("/crl/{key_id}.crl", crl)).configure(ocsp::routes);
}

/// What a wallet needs to follow a rollover.
pub fn routes_of_roots(routes: &mut web::ServiceConfig, prefix: &str) {
    routes
        .service(get_or_head(&format!("{prefix}/iaca/{{key_id}}.cer"), root))
        .service(get_or_head(&format!("{prefix}/iaca/{{key_id}}/link.cer"), link));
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
    let root = contents.authority(&id).and_then(|authority| authority.root_file());
    file(&request, CERTIFICATE, "public, max-age=86400", root)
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
    let link = contents.authority(&id).and_then(|authority| authority.link_file());
    file(&request, CERTIFICATE, CACHE_BRIEFLY, link)
}

/// A root's latest CRL
#[utoipa::path(get, path = "/crl/{key_id}.crl", tag = "repository", params(("key_id" = String, Path, description = KEY_ID)), responses(
    (status = 200, description = "DER", content_type = "application/pkix-crl"),
    (status = 304, description = "Unchanged"),
    (status = 404, description = "No such CRL", body = Problem, content_type = "application/problem+json"),
))]
pub async fn crl(repository: Shared<Repository>, request: HttpRequest, id: Path<String>) -> Answer {
    let contents = repository.contents();
    let crl = contents.authority(&id).and_then(|authority| authority.crl_file());
    file(&request, "application/pkix-crl", CACHE_BRIEFLY, crl)
}

fn file(
    request: &HttpRequest,
    media_type: &str,
    caching: &str,
    file: Option<&ServedFile>,
) -> Answer {
    let file = file.ok_or_else(Refusal::not_published)?;
    let body = Bytes::from_owner(Arc::clone(&file.bytes));
    Ok(match conditional(request, &file.sha256, caching) {
        (mut response, true) => response.content_type(media_type).body(body),
        (mut response, false) => response.finish(),
    })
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
