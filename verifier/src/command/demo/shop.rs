//! A shop that sells only to adults. It knows the verifier by its API alone, as any site would.

use std::sync::Arc;

use actix_web::http::{StatusCode, header};
use actix_web::web::{self, Data};
use actix_web::{HttpRequest, HttpResponse};
use jiff::SignedDuration;
use mdoc_kit::{Clock, SystemClock};
use mdoc_presentation::Sessions;
use mdoc_service::http::{Body, SMALL_BODY, cookies};
use parking_lot::Mutex;
use serde_json::{Map, Value as Json, json};

use super::calls::Api;
use crate::http::{ANSWER_BODY, Answer};
use crate::refusal::Refusal;

#[derive(Clone)]
pub struct Shop {
    api: Api,
    answer_command: String,
    /// By the browser's cookie.
    visits: Arc<Mutex<Sessions<Visit>>>,
}

#[derive(Clone)]
struct Visit {
    cookie: String,
    presentation: String,
    /// The verifier gives a result once, so the shop remembers it for a reload.
    result: Option<Json>,
}

impl Shop {
    pub fn new(api: Api, answer_command: String) -> Self {
        let visits = Sessions::new(10_000, SignedDuration::from_hours(1));
        Self { api, answer_command, visits: Arc::new(visits.into()) }
    }

    pub fn routes(&self, routes: &mut web::ServiceConfig) {
        let file = |path, media_type: &'static str, text: &'static str| {
            web::resource(path).get(move || async move {
                let mut response = HttpResponse::Ok();
                response.insert_header((header::CONTENT_SECURITY_POLICY, POLICY));
                response.insert_header((header::REFERRER_POLICY, "no-referrer"));
                response.content_type(format!("{media_type}; charset=utf-8")).body(text)
            })
        };
        routes
            .app_data(Data::new(self.clone()))
            .service(file("/", "text/html", include_str!("../../../web/demo/shop.html")))
            .service(file("/shop.css", "text/css", include_str!("../../../web/demo/shop.css")))
            .service(file("/shop.js", "text/javascript", include_str!("../../../web/demo/shop.js")))
            .service(web::resource("/verify/start").post(start))
            .service(web::resource("/verify/{route:dc-api|result}").post(finish));
    }

    async fn call(
        &self,
        path: &str,
        body: Vec<u8>,
    ) -> Result<(StatusCode, Map<String, Json>), Refusal> {
        let response = self.api.send(path, body).await.map_err(|_| Refusal::Overloaded)?;
        let status = StatusCode::from_u16(response.status).unwrap_or(StatusCode::BAD_GATEWAY);
        Ok((status, serde_json::from_slice(&response.body).unwrap_or_default()))
    }
}

/// The shop says what is asked for. It lets the page choose a QR code, so as to show one; a shop that does
/// so accepts that a visitor can have anyone answer for them.
async fn start(shop: Data<Shop>, body: Body) -> Answer {
    let wish: Json = body.json(SMALL_BODY).await?;
    let order =
        json!({"query": "age", "cross_device": wish.get("cross_device") == Some(&true.into())});
    let (status, mut started) = shop.call("/v1/presentations", order.to_string().into()).await?;
    let Some(Json::String(presentation)) = started.shift_remove("id") else {
        return Ok(HttpResponse::build(status).json(started));
    };
    let begin = |cookie: &str| Ok(Visit { cookie: cookie.into(), presentation, result: None });
    let visit =
        shop.visits.lock().start(SystemClock.now(), begin).cloned().map_err(Refusal::from)?;
    started.insert("answer_command".into(), shop.answer_command.clone().into());
    let cookie = format!("{COOKIE}={}; Path=/; Secure; HttpOnly; SameSite=Lax", visit.cookie);
    Ok(HttpResponse::Ok().insert_header((header::SET_COOKIE, cookie)).json(started))
}

/// The session is the one in this browser's cookie, which with the response code makes a forwarded link useless.
async fn finish(
    shop: Data<Shop>,
    request: HttpRequest,
    route: web::Path<String>,
    body: Body,
) -> Answer {
    let cookie = cookies(&request, COOKIE).next().unwrap_or_default();
    let visit = shop.visits.lock().get(cookie, SystemClock.now()).cloned();
    let visit = visit.map_err(|_| Refusal::NoSession)?;
    let path = format!("/v1/presentations/{}/{route}", visit.presentation);
    let (status, result) = shop.call(&path, body.bytes(ANSWER_BODY).await?.into()).await?;
    let is_erased =
        status == StatusCode::NOT_FOUND || result.get("state") == Some(&"expired".into());
    if let Some(earlier) = visit.result.filter(|_| is_erased) {
        return Ok(HttpResponse::Ok().json(earlier));
    }
    if status != StatusCode::OK {
        return Ok(HttpResponse::build(status).json(result));
    }
    let result = for_the_page(&result.into());
    if result.get("state") != Some(&"waiting".into())
        && let Ok(visit) = shop.visits.lock().get(cookie, SystemClock.now())
    {
        visit.result = Some(result.clone());
    }
    Ok(HttpResponse::Ok().json(result))
}

/// The documents stay in the back end. That they are verified does not say that the holder is an adult.
fn for_the_page(result: &Json) -> Json {
    let is_adult = result.pointer("/is_over/18").and_then(Json::as_bool);
    let message = is_adult.map(|is_adult| match is_adult {
        true => "Verified: you are 18 or older.",
        false => "Verified: you are under 18, so we cannot sell this to you.",
    });
    let [state, code, error] = ["state", "code", "error"].map(|name| result.get(name));
    json!({"state": state, "code": code, "error": error, "message": message, "is_adult": is_adult})
}

const COOKIE: &str = "__Host-shop";
const POLICY: &str = "default-src 'self'; img-src data:; frame-ancestors 'none'; base-uri 'none'; form-action 'none'";
