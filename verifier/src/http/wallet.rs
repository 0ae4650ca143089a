//! The public routes: a wallet's two, and the script for a site's pages.

use actix_web::http::header;
use actix_web::web::{self, Data, Path};
use actix_web::{HttpRequest, HttpResponse, ResponseError};
use mdoc_presentation::annex_b::REQUEST_TYPE;
use mdoc_service::http::{Body, SMALL_BODY, sender_address};
use serde_json::{Map, json};

use super::problem::{Answer, ApiError};
use crate::presentations::Reply;
use crate::service::Service;

pub fn routes(routes: &mut web::ServiceConfig) {
    routes
        .service(web::resource("/wallet/{token}/request").get(request_object).post(request_object))
        .service(web::resource("/wallet/{token}/response").post(response))
        .service(web::resource("/mdoc-verify.js").get(script));
}

async fn request_object(
    service: Data<Service>,
    request: HttpRequest,
    token: Path<String>,
    body: Body,
) -> HttpResponse {
    in_oauths_words(async {
        admit(&service, &request)?;
        let form = body.bytes(SMALL_BODY).await?;
        let object = service.request_object(token.into_inner(), form.into()).await?;
        Ok(HttpResponse::Ok().content_type(REQUEST_TYPE).body(object))
    })
    .await
}

async fn response(
    service: Data<Service>,
    request: HttpRequest,
    token: Path<String>,
    body: Body,
) -> HttpResponse {
    in_oauths_words(async {
        admit(&service, &request)?;
        Ok(match service.answer(token.into_inner(), &body.bytes(ANSWER_BODY).await?).await? {
            Reply::Openid4vp(uri) => HttpResponse::Ok()
                .json(Map::from_iter(uri.map(|uri| ("redirect_uri".into(), uri.into())))),
            Reply::AnnexA(message) => {
                HttpResponse::Ok().content_type("application/cbor").body(message)
            }
        })
    })
    .await
}

/// A page that pins it by `integrity` fetches it as any other origin's data.
async fn script() -> HttpResponse {
    HttpResponse::Ok()
        .content_type("text/javascript; charset=utf-8")
        .insert_header((header::CACHE_CONTROL, "public, max-age=3600"))
        .insert_header((header::ACCESS_CONTROL_ALLOW_ORIGIN, "*"))
        .body(include_str!("../../web/mdoc-verify.js"))
}

fn admit(service: &Service, request: &HttpRequest) -> Result<(), ApiError> {
    let setup = service.setup();
    let is_proxy = |hop| setup.config.public.as_ref().is_some_and(|public| public.is_proxy(hop));
    Ok(service.admit_wallet(sender_address(request, is_proxy))?)
}

/// The public is not told what is wrong with our database or our keys.
async fn in_oauths_words(work: impl Future<Output = Answer>) -> HttpResponse {
    work.await.unwrap_or_else(|error| {
        let status = error.status_code();
        let mut response = HttpResponse::build(status);
        let body = if status.is_server_error() {
            response.insert_header((header::RETRY_AFTER, "2"));
            json!({"error": "temporarily_unavailable", "code": error.code()})
        } else {
            json!({"error": "invalid_request", "error_description": error.to_string(), "code": error.code()})
        };
        error.complete(response.json(body))
    })
}

pub const ANSWER_BODY: usize = 1 << 20;
