//! Signing in and out.

use actix_web::http::{Method, StatusCode};
use actix_web::web::Data;
use actix_web::{HttpRequest, HttpResponse};
use maud::html;
use mdoc_authority::access::{NotSignedIn, Operation, Sessions};
use mdoc_authority::config::Config;
use mdoc_authority::{LocalClock, Parameters, Refusal};
use mdoc_service::http::peer_address;

use super::frame::form::{Form, address};
use super::frame::layout::see_other;
use super::frame::once::lead_to;
use super::frame::page_error::{Page, PageError, status_of};
use super::frame::receipt::Receipt;
use super::frame::visit::Visit;
use super::frame::welcome::{
    Interruption, SESSION_COOKIE, check_same_origin, cookie_name, set_cookie, sign_in_page,
};
use super::frame::widgets::{Tone, alert, message};
use super::frame::words::explain;
use crate::http::body::{Body, SMALL_BODY};
use crate::http::headers::cookies;
use crate::http::subject::Shared;

type Entrance = (Shared<Sessions>, Data<Config>, Data<LocalClock>);

pub async fn with_key(entrance: Entrance, request: HttpRequest, body: Body) -> Page {
    let (sessions, config, _) = &entrance;
    if request.method() != Method::POST {
        return Ok(see_other("/").finish());
    }
    check_same_origin(&request)?;
    let form = Form::parse(&body.bytes(SMALL_BODY).await?);
    let then = form.get("then");
    match sessions.start_with_key(form.get("key").trim().into(), peer_address(&request)).await {
        Ok(ticket) => Ok(admit(&entrance, (&ticket, "Strict"), then).await),
        Err(Refusal::BadAdminKey) => {
            let news = alert("That key is unknown, expired or revoked.");
            Ok(sign_in_page(&config.admin, StatusCode::FORBIDDEN, then, &news).response())
        }
        Err(refusal) => Err(turn_away(config, refusal.into(), then)),
    }
}

pub async fn go_to_provider((sessions, config, _): Entrance, request: HttpRequest) -> Page {
    if config.admin.oidc.is_none() {
        return Ok(see_other("/").finish());
    }
    let query = Form::parse(request.query_string().as_bytes());
    let then = Some(query.get("then")).filter(|it| Interruption::open(&sessions, it).is_some());
    let then = then.unwrap_or_default();
    // A browser must get the cookie where the provider sends it back to. Only once, as a proxy may change the host.
    let console = config.admin.console_url();
    let is_elsewhere = !console.ends_with(&format!("//{}", request.connection_info().host()));
    if is_elsewhere
        && query.filled("moved").is_none()
        && request.headers().contains_key("sec-fetch-mode")
    {
        let there = [("then", then), ("again", query.get("again")), ("moved", "1")];
        return Ok(see_other(&address(&format!("{console}/console/sign-in/oidc"), &there)).finish());
    }
    let begun = sessions.begin_sign_in(then.into(), query.filled("again").is_some()).await;
    let begun = begun.map_err(|cause| turn_away(&config, cause, then))?;
    let cookie = (&*attempt_cookie(&begun.state), &*begun.sealed);
    let cookie = set_cookie(&config.admin, cookie, Sessions::SIGN_IN_SECONDS, "Lax");
    Ok(see_other(&begun.url).insert_header(cookie).finish())
}

pub async fn return_from_provider(entrance: Entrance, request: HttpRequest) -> Page {
    let (sessions, config, _) = &entrance;
    let query = request.query_string().as_bytes();
    let name = attempt_cookie(Form::parse(query).get("state"));
    let full_name = cookie_name(&config.admin, &name);
    let sealed = cookies(&request, &full_name).next().unwrap_or_default();
    let then = sessions.after_sign_in(sealed).unwrap_or_default();
    let finished =
        sessions.finish_sign_in(sealed, &Parameters::parse(query), peer_address(&request)).await;
    let ticket = finished.map_err(|cause| turn_away(config, cause, &then))?;
    let mut response = admit(&entrance, (&ticket, "Lax"), &then).await;
    add_cookie(&mut response, set_cookie(&config.admin, (&name, ""), 0, "Lax"));
    Ok(response)
}

/// It is safe to send twice, and after the session has ended.
pub async fn sign_out(
    config: Data<Config>,
    request: HttpRequest,
    body: Body,
) -> Result<HttpResponse, actix_web::Error> {
    if request.method() != Method::POST {
        return Ok(see_other("/").finish());
    }
    match Visit::begin(&request, false).await {
        Ok(visit) => {
            visit.enter(Operation::SIGN_OUT, body).await?;
            let ending = visit.session.clone();
            let ended =
                visit.sessions.call_urgently(move |sessions| sessions.sign_out(&ending)).await;
            ended.map_err(|refusal| visit.refuse(refusal))?;
        }
        Err(error) if error.error_response().status() == StatusCode::UNAUTHORIZED => {}
        Err(error) => return Err(error),
    }
    let news = html! {
        "You are signed out."
        @if config.admin.oidc.is_some() { " On a shared computer, sign out of your work account too, or close the browser." }
    };
    let mut response =
        sign_in_page(&config.admin, StatusCode::OK, "", &message(Tone::Good, news)).response();
    add_cookie(&mut response, set_cookie(&config.admin, (SESSION_COOKIE, ""), 0, "Strict"));
    Ok(response)
}

/// Sets the session's cookie, and leads back to where its owner was.
async fn admit(
    (sessions, config, clock): &Entrance,
    (ticket, same_site): (&str, &str),
    then: &str,
) -> HttpResponse {
    let home = Interruption { address: "/".into(), had_form: false };
    let Interruption { address, had_form } = Interruption::open(sessions, then).unwrap_or(home);
    let mut response = see_other(&address).finish();
    if had_form && let Ok(session) = sessions.resume([ticket].into_iter(), false).await {
        let mut receipt = Receipt::doubtful(address, NOT_DONE);
        receipt.at = clock.now();
        let _ = sessions.keep_receipt(&session, "sign-in", receipt.clone()).await;
        response = lead_to(&receipt, "sign-in");
    }
    // It outlasts its session, so that its owner can be told that the session has ended.
    let seconds = (i64::from(config.admin.session_hours) + 4) * 3600;
    add_cookie(
        &mut response,
        set_cookie(&config.admin, (SESSION_COOKIE, ticket), seconds, same_site),
    );
    response
}

fn turn_away(config: &Config, cause: NotSignedIn, then: &str) -> PageError {
    let (status, words) = match cause {
        NotSignedIn::Stale => (
            StatusCode::BAD_REQUEST,
            "That sign-in was not begun in this browser, has been used, or took too long. Sign in again.".into(),
        ),
        NotSignedIn::Denied => (StatusCode::FORBIDDEN, "The sign-in was cancelled, or your organisation refused it.".into()),
        NotSignedIn::TooWeak => (
            StatusCode::FORBIDDEN,
            "This console needs a stronger or more recent sign-in, such as one with a second factor. Choose “Use another account” to sign in afresh.".into(),
        ),
        NotSignedIn::NoRole(name) => (
            StatusCode::FORBIDDEN,
            format!("Your organisation knows you as {name}, but none of your groups has a role in this console. Ask your administrator."),
        ),
        NotSignedIn::Refused(refusal) => (status_of(&refusal), explain(&refusal)),
    };
    PageError(sign_in_page(&config.admin, status, then, &alert(words)))
}

fn add_cookie(
    response: &mut HttpResponse,
    (name, cookie): (actix_web::http::header::HeaderName, String),
) {
    if let Ok(value) = cookie.parse() {
        response.headers_mut().append(name, value);
    }
}

/// One for each sign-in, since several tabs may each begin one.
fn attempt_cookie(state: &str) -> String {
    let start: String = state.chars().filter(char::is_ascii_alphanumeric).take(8).collect();
    format!("mdoc_sign_in_{start}")
}

const NOT_DONE: &str =
    "What you sent before you signed in was not done. Do it again here, if it is still needed.";
