//! What readers call.

use actix_web::{HttpResponse, web};
use mdoc_core::ServerRequest;

use super::body::{Body, SMALL};
use super::problem::Problem;
use super::{Answer, Shared, openapi};
use crate::readers::{self, Sender};
use crate::rules::{Refusal, retrieval};

pub fn routes(routes: &mut web::ServiceConfig) {
    routes.service(web::resource("/identity").post(identity));
}

/// Retrieve documents by WebAPI
///
/// Spends the token. Only a 200 does so; it is given also when nothing is released.
#[utoipa::path(post, path = "/identity", tag = "issuer", request_body = openapi::RetrievalRequest, responses(
    (status = 200, description = "JSON, under the media type that ISO/IEC 18013-5 prescribes",
        body = openapi::RetrievalResponse, content_type = "application/jwt"),
    (status = 400, description = "The request is malformed", body = Problem, content_type = "application/problem+json"),
    (status = 401, description = "The token is unknown, expired, spent or withdrawn", body = Problem, content_type = "application/problem+json"),
    (status = 403, description = "The client certificate or the policy refuses this reader", body = Problem, content_type = "application/problem+json"),
    (status = 429, description = "Too many requests; see Retry-After", body = Problem, content_type = "application/problem+json"),
))]
pub async fn identity(app: Shared, sender: Sender, body: Body) -> Answer {
    let reader = readers::admit(&app, &sender)?;
    let request = ServerRequest::parse(&body.bytes(SMALL).await?)
        .map_err(|error| Refusal::Malformed(error.to_string()))?;
    let response = retrieval::retrieve(&app, reader, request).await?;
    Ok(HttpResponse::Ok().content_type("application/jwt").body(response.to_json()))
}
