//! The exchanges with a wallet, and the release of their result to the right browser.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use actix_web::error::{ErrorBadRequest, ErrorNotFound, ErrorServiceUnavailable};
use actix_web::web::{self, Bytes, Data, Path};
use actix_web::{HttpRequest, HttpResponse, Result};
use mdoc_client::presentation::annex_b::{self, Draft18};
use mdoc_client::presentation::{
    BrowserBinding, Error, ReaderIdentity, ReaderSession, Sessions, annex_a,
};
use mdoc_client::{
    Checks, Clock, Curve, DocRequest, MDL_DOCTYPE, MDL_NAMESPACE, Reader, SystemClock,
    VerifiedDocument,
};
use serde_json::json;

use crate::pages;

pub struct Site {
    pub url: String,
    pub demo: PathBuf,
    pub reader: Reader,
    pub identity: ReaderIdentity,
    pub sessions: Mutex<Sessions<SharedVisit>>,
}

type SharedVisit = Arc<tokio::sync::Mutex<Visit>>;

pub struct Visit {
    step: Step,
    binding: BrowserBinding<Verdict>,
}

enum Step {
    InvitedByA(Box<annex_a::Invitation>),
    AskedByA(Box<ReaderSession>),
    InvitedByB(annex_b::Invitation),
    Over,
}

/// A title and a line for the browser.
type Verdict = (&'static str, String);

pub fn routes(routes: &mut web::ServiceConfig) {
    routes
        .route("/", web::get().to(pages::home))
        .route("/start/{annex:a|b}", web::post().to(start))
        .route("/a/{id}", web::post().to(exchange))
        .route("/b/{id}", web::get().to(request_object))
        .route("/b/{id}", web::post().to(response))
        .route("/result", web::get().to(result));
}

async fn start(site: Data<Site>, annex: Path<String>) -> Result<HttpResponse> {
    let mut link = String::new();
    let mut cookie = String::new();
    let make = |id: &str| {
        let uri = format!("{}/{annex}/{id}", site.url);
        let (step, binding) = if *annex == "a" {
            let invitation = annex_a::Invitation::new(&uri, DOMAIN, Curve::P256)?;
            link = invitation.link();
            (Step::InvitedByA(invitation.into()), BrowserBinding::by_cookie()?)
        } else {
            let invitation = annex_b::Invitation::new(&Draft18, &site.identity, &uri, &wanted())?;
            link = invitation.link(&uri);
            (Step::InvitedByB(invitation), BrowserBinding::by_cookie_and_code()?)
        };
        cookie =
            format!("{COOKIE}={id}.{}; Path=/; Secure; HttpOnly; SameSite=Lax", binding.cookie());
        Ok(Arc::new(Visit { step, binding }.into()))
    };
    site.sessions
        .lock()
        .unwrap_or_else(PoisonError::into_inner)
        .start(SystemClock.now(), make)
        .map_err(ErrorServiceUnavailable)?;
    let mut page = pages::link(&site, &link);
    page.headers_mut().insert(actix_web::http::header::SET_COOKIE, cookie.parse()?);
    Ok(page)
}

/// Annex A: the wallet's engagement, and then its response.
async fn exchange(site: Data<Site>, id: Path<String>, message: Bytes) -> Result<HttpResponse> {
    let visit = site.find(&id).map_err(ErrorNotFound)?;
    let Visit { step, binding } = &mut *visit.lock().await;
    let reply = match std::mem::replace(step, Step::Over) {
        Step::InvitedByA(invitation) => {
            let mut session = invitation.accept(&message).map_err(refuse)?;
            let request = session.request(&wanted(), Some(&site.identity)).map_err(refuse)?;
            *step = Step::AskedByA(session.into());
            request
        }
        Step::AskedByA(mut session) => {
            binding.deliver(judge(
                site.reader
                    .verify_with(
                        Checks::ONLINE,
                        |verifier| Ok(session.receive(&message, verifier)?),
                    )
                    .await,
            ));
            session.end(None)
        }
        Step::InvitedByB(_) | Step::Over => return Err(refuse(Error::Closed)),
    };
    Ok(HttpResponse::Ok().content_type("application/cbor").body(reply))
}

async fn request_object(site: Data<Site>, id: Path<String>) -> Result<HttpResponse> {
    match &site.find(&id).map_err(ErrorNotFound)?.lock().await.step {
        Step::InvitedByB(invitation) => Ok(HttpResponse::Ok()
            .content_type(annex_b::REQUEST_TYPE)
            .body(invitation.request_object().to_owned())),
        _ => Err(refuse(Error::Closed)),
    }
}

async fn response(site: Data<Site>, id: Path<String>, form: Bytes) -> Result<HttpResponse> {
    let visit = site.find(&id).map_err(ErrorNotFound)?;
    let Visit { step: Step::InvitedByB(invitation), binding } = &mut *visit.lock().await else {
        return Err(refuse(Error::Closed));
    };
    let outcome = site
        .reader
        .verify_with(Checks::ONLINE, |verifier| Ok(invitation.receive(&form, verifier)?))
        .await;
    // The response code goes only to whoever sent the one response that was opened.
    match outcome {
        Err(mdoc_client::Error::Presentation(error)) => Err(refuse(error)),
        outcome => Ok(HttpResponse::Ok().json(json!({"redirect_uri": format!("{}/result?code={}", site.url, binding.deliver(judge(outcome)).unwrap_or_default())}))),
    }
}

async fn result(site: Data<Site>, request: HttpRequest) -> HttpResponse {
    let cookies =
        request.headers().get("cookie").and_then(|line| line.to_str().ok()).unwrap_or_default();
    let (id, secret) = cookies
        .split("; ")
        .find_map(|pair| pair.strip_prefix(COOKIE)?.strip_prefix('=')?.split_once('.'))
        .unwrap_or_default();
    let claimed = async {
        site.find(id)?
            .lock()
            .await
            .binding
            .claim(secret, request.query_string().strip_prefix("code="))
    };
    match claimed.await {
        Ok(Some((title, detail))) => pages::result(title, &detail),
        Ok(None) | Err(_) => pages::result(
            "Nothing to show",
            "No answer has come for this browser. By Annex B, open the address that your wallet gives.",
        ),
    }
}

impl Site {
    fn find(&self, id: &str) -> Result<SharedVisit, Error> {
        self.sessions
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
            .get(id, SystemClock.now())
            .cloned()
    }
}

fn wanted() -> [DocRequest; 1] {
    [DocRequest::new(MDL_DOCTYPE).element(MDL_NAMESPACE, "age_over_18")]
}

fn judge(outcome: Result<Vec<VerifiedDocument>, mdoc_client::Error>) -> Verdict {
    match outcome.as_ref().map(|documents| {
        documents
            .first()
            .and_then(|document| Some((document.is_over(18)?, &document.authority().name)))
    }) {
        Ok(Some((true, authority))) => {
            ("You are over 18", format!("Verified, on the word of {authority}."))
        }
        Ok(Some((false, authority))) => {
            ("You are not over 18", format!("Verified, on the word of {authority}."))
        }
        Ok(None) => ("Nothing was shared", "Your wallet did not answer the question.".into()),
        Err(refusal) => ("Refused", refusal.to_string()),
    }
}

fn refuse(error: Error) -> actix_web::Error {
    ErrorBadRequest(json!({"error": "invalid_request", "error_description": error.to_string()}))
}

pub const DOMAIN: &str = "localhost";
const COOKIE: &str = "__Host-visit";
