//! What readers call.

use std::time::Duration;

use actix_web::http::header;
use actix_web::{HttpRequest, HttpResponse, web};
use mdoc_authority::Refusal;
use mdoc_authority::retrieval::{Readers, Retrieval};
use mdoc_core::ServerRequest;

use super::body::{Body, SMALL_BODY};
use super::problem::{Answer, Problem};
use super::sender::Peer;
use super::subject::Shared;
use super::wire::retrieval::{RetrievalRequest, RetrievalResponse};

pub fn routes(routes: &mut web::ServiceConfig) {
    routes.service(web::resource("/identity").post(identity));
}

/// Retrieve documents by WebAPI
///
/// Spends the token. Only a 200 does so; it is given also when nothing is released.
#[utoipa::path(post, path = "/identity", tag = "issuer", request_body = RetrievalRequest, responses(
    (status = 200, description = "JSON, under the media type that ISO/IEC 18013-5 prescribes",
        body = RetrievalResponse, content_type = "application/jwt"),
    (status = 202, description = "The holder is being asked. Repeat the very same request after Retry-After; with `Prefer: wait=N` it is held until the holder answers"),
    (status = 400, description = "The request is malformed", body = Problem, content_type = "application/problem+json"),
    (status = 401, description = "The token is unknown, expired, spent or withdrawn", body = Problem, content_type = "application/problem+json"),
    (status = 403, description = "The client certificate or the policy refuses this reader", body = Problem, content_type = "application/problem+json"),
    (status = 429, description = "Too many requests; see Retry-After", body = Problem, content_type = "application/problem+json"),
))]
pub async fn identity(
    readers: Shared<Readers>,
    retrieval: Shared<Retrieval>,
    Peer(sender): Peer,
    http: HttpRequest,
    body: Body,
) -> Answer {
    let reader = readers.admit(&sender)?;
    let request = ServerRequest::parse(&body.bytes(SMALL_BODY).await?).map_err(Refusal::from)?;
    let wait = preferred_wait(&http).unwrap_or_default().min(MAX_WAIT);
    Ok(match retrieval.by_web_api(&reader, &request, wait).await? {
        Some(response) => {
            HttpResponse::Ok().content_type("application/jwt").body(response.to_json())
        }
        // A reader whose request we hold need not pause as well.
        None => HttpResponse::Accepted()
            .insert_header((header::RETRY_AFTER, if wait.is_zero() { "1" } else { "0" }))
            .finish(),
    })
}

/// RFC 7240.
fn preferred_wait(request: &HttpRequest) -> Option<Duration> {
    let preferences = request.headers().get("prefer")?.to_str().ok()?;
    let seconds = preferences.split(',').find_map(|each| each.trim().strip_prefix("wait="))?;
    seconds.parse().ok().map(Duration::from_secs)
}

const MAX_WAIT: Duration = Duration::from_secs(30);
