//! Signed files for the repository.

use actix_web::HttpResponse;
use mdoc_authority::Publisher;
use mdoc_authority::access::Operation;
use serde::Serialize;
use utoipa::ToSchema;

use super::caller::Caller;
use crate::http::body::Body;
use crate::http::problem::{Answer, Problem};
use crate::http::subject::Shared;

/// Publish a certificate, a CRL or a trust list
///
/// It is recognised by its content, and must verify under a configured root. Scope: `repository`.
#[utoipa::path(post, path = "/v1/repository", tag = "repository", request_body(content = String, content_type = "application/octet-stream"), responses(
    (status = 200, description = "It was published already", body = Uploaded),
    (status = 201, description = "It is published, and reaches every replica within seconds", body = Uploaded),
    (status = 409, description = "A newer one is published, and stays", body = Problem, content_type = "application/problem+json"),
))]
pub async fn upload(publisher: Shared<Publisher>, caller: Caller, body: Body) -> Answer {
    let principal = caller.allowed_to(Operation::UPLOAD).await?;
    let file = body.bytes(MAX_FILE_BYTES).await?;
    let accepted = publisher.call(move |publisher| publisher.upload(&principal, &file)).await?;
    let mut response = if accepted.is_new { HttpResponse::Created() } else { HttpResponse::Ok() };
    Ok(response.json(Uploaded { path: accepted.path }))
}

#[derive(Serialize, ToSchema)]
pub struct Uploaded {
    /// Its name in the repository.
    path: String,
}

const MAX_FILE_BYTES: usize = 32 << 20;
