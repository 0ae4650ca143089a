//! The routes of a site's back end.

use std::pin::Pin;

use actix_web::web::{self, Data, Path};
use actix_web::{FromRequest, HttpRequest, HttpResponse, dev};
use mdoc_service::http::{Body, SMALL_BODY, credentials, parse_query};

use super::problem::{Answer, ApiError};
use super::wallet::ANSWER_BODY;
use super::wire::{
    BrowserMessage, Presentation, PresentationOrder, ResultOrder, RetrievalOrder,
    VerificationOptions,
};
use crate::keys::ApiKey;
use crate::outcome::Outcome;
use crate::refusal::Refusal;
use crate::service::Service;

pub fn routes(routes: &mut web::ServiceConfig) {
    routes
        .service(web::resource("/v1/presentations").post(start))
        .service(web::resource("/v1/presentations/{id}/dc-api").post(from_browser))
        .service(web::resource("/v1/presentations/{id}/result").post(result))
        .service(web::resource("/v1/retrievals").post(retrieve))
        .service(web::resource("/v1/verifications").post(verify))
        .service(web::resource("/v1/health").get(health));
}

/// Ask a wallet
///
/// Gives a link and the requests for the browser's API. The first valid answer spends them all.
#[utoipa::path(
    post, path = "/v1/presentations", tag = "presentations", request_body = PresentationOrder,
    responses((status = 201, description = "The session is waiting", body = Presentation)),
)]
pub async fn start(service: Data<Service>, Caller(key): Caller, body: Body) -> Answer {
    let order: PresentationOrder = body.json(SMALL_BODY).await?;
    Ok(HttpResponse::Created().json(Presentation::from(service.start(key, order.into()).await?)))
}

/// Verify what the browser gave
///
/// Unless the result is `refused`, it ends the session.
#[utoipa::path(
    post, path = "/v1/presentations/{id}/dc-api", tag = "presentations",
    params(("id" = String, Path)), request_body = BrowserMessage,
    responses((status = 200, description = "The verdict", body = Outcome)),
)]
pub async fn from_browser(
    service: Data<Service>,
    Caller(key): Caller,
    id: Path<String>,
    body: Body,
) -> Answer {
    let message: BrowserMessage = body.json(ANSWER_BODY).await?;
    Ok(HttpResponse::Ok()
        .json(service.answer_from_browser(&key, id.into_inner(), &message.into()).await?))
}

/// Collect what came by the link
///
/// An answer is given once, and then erased. Without its response code it is a 403, unless the session is `cross_device`.
#[utoipa::path(
    post, path = "/v1/presentations/{id}/result", tag = "presentations",
    params(("id" = String, Path)), request_body = Option<ResultOrder>,
    responses((status = 200, description = "How the session stands", body = Outcome)),
)]
pub async fn result(
    service: Data<Service>,
    Caller(key): Caller,
    id: Path<String>,
    body: Body,
) -> Answer {
    let ResultOrder { response_code } = body.optional_json(SMALL_BODY).await?;
    Ok(HttpResponse::Ok()
        .json(service.result(&key, id.into_inner(), response_code.as_deref()).await?))
}

/// Retrieve from the issuer, by a scanned code
///
/// It lasts up to `retrieval.max_wait_seconds`, since the issuer may be asking the holder. A code works once.
#[utoipa::path(
    post, path = "/v1/retrievals", tag = "documents", request_body = RetrievalOrder,
    responses((status = 200, description = "The verdict", body = Outcome)),
)]
pub async fn retrieve(service: Data<Service>, Caller(key): Caller, body: Body) -> Answer {
    let (code, ask) = body.json::<RetrievalOrder>(SMALL_BODY).await?.into_parts();
    Ok(HttpResponse::Ok().json(service.retrieve(&key, &code, &ask).await?))
}

/// Verify a signed document
///
/// The body is an mdoc, a JWT, or a Claim 169 code or a picture of one. It proves nothing of who brought it.
#[utoipa::path(
    post, path = "/v1/verifications", tag = "documents", params(VerificationOptions),
    request_body(content = String, content_type = "application/octet-stream"),
    responses((status = 200, description = "The verdict", body = Outcome)),
)]
pub async fn verify(
    service: Data<Service>,
    Caller(key): Caller,
    request: HttpRequest,
    body: Body,
) -> Answer {
    let options: VerificationOptions = parse_query(&request)?;
    let file = body.bytes(DOCUMENT_BODY).await?;
    Ok(HttpResponse::Ok().json(service.verify(&key, file.into(), options.into()).await?))
}

/// What works, what is at risk, and what to do
#[utoipa::path(
    get, path = "/v1/health", tag = "health",
    responses((status = 200, description = "`capabilities` and `findings`, as `mdoc-verifier check --json` gives them", body = Object)),
)]
pub async fn health(service: Data<Service>, _: Caller) -> HttpResponse {
    HttpResponse::Ok().json(service.judgement().await.to_json())
}

/// A handler that names this runs only for a valid key, and before its body has been read.
pub struct Caller(ApiKey);

impl FromRequest for Caller {
    type Error = ApiError;
    type Future = Pin<Box<dyn Future<Output = Result<Self, ApiError>>>>;

    fn from_request(request: &HttpRequest, _: &mut dev::Payload) -> Self::Future {
        let request = request.clone();
        Box::pin(async move {
            let both = request.app_data::<Data<Service>>().zip(credentials(&request, "bearer"));
            let (service, secret) = both.ok_or(Refusal::BadKey)?;
            Ok(Self(service.authenticate(secret).await?))
        })
    }
}

const DOCUMENT_BODY: usize = 8 << 20;
