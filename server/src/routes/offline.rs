//! What the verifier of an offline credential fetches.

use std::sync::Arc;

use actix_web::http::header::{self, Accept, Header};
use actix_web::web::{self, Bytes, Path};
use actix_web::{HttpRequest, HttpResponse};
use mdoc_credentials::status_list::{CWT, JWT};

use super::problem::Problem;
use super::repository::{SHORTLY, readable};
use super::{Answer, Shared};
use crate::{code_keys, status_lists};

pub fn routes(routes: &mut web::ServiceConfig) {
    routes
        .service(readable("/status/{list}", status_list))
        .service(readable("/.well-known/jwks.json", jwks));
}

/// A status list
///
/// It is a CWT, unless `Accept` prefers the JWT and the signer's curve has a JOSE algorithm.
#[utoipa::path(
    get, path = "/status/{list}", tag = "repository", params(("list" = String, Path)),
    responses(
        (status = 200, description = "A Status List Token", content(("application/statuslist+cwt"), ("application/statuslist+jwt"))),
        (status = 404, description = "No such list", body = Problem, content_type = "application/problem+json"),
    )
)]
pub async fn status_list(app: Shared, request: HttpRequest, id: Path<String>) -> Answer {
    let list = status_lists::current(&app, id.into_inner()).await?;
    let asked = Accept::parse(&request).map(|accept| accept.ranked()).unwrap_or_default();
    let preferred = asked
        .iter()
        .find_map(|each| [CWT, JWT].into_iter().find(|ours| *ours == each.essence_str()));
    let (media_type, body) = list
        .jwt
        .as_ref()
        .filter(|_| preferred == Some(JWT))
        .map_or((CWT, &list.cwt), |jwt| (JWT, jwt));
    Ok(HttpResponse::Ok()
        .content_type(media_type)
        .insert_header((
            header::CACHE_CONTROL,
            format!("public, max-age={}", status_lists::TTL_SECONDS),
        ))
        .insert_header((header::VARY, "Accept"))
        .insert_header((header::ACCESS_CONTROL_ALLOW_ORIGIN, "*"))
        .body(Bytes::from_owner(Arc::clone(body))))
}

/// The keys that sign Claim 169 codes
#[utoipa::path(
    get, path = "/.well-known/jwks.json", tag = "repository", operation_id = "claim169_keys",
    responses((status = 200, description = "A JWK set", body = Object))
)]
pub async fn jwks(app: Shared) -> Answer {
    Ok(HttpResponse::Ok()
        .insert_header((header::CACHE_CONTROL, SHORTLY))
        .json(code_keys::jwks(&app)))
}
