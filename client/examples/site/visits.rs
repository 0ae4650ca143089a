//! The exchanges with a wallet, and the release of their result to the right browser.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, PoisonError};

use actix_web::error::{ErrorBadRequest, ErrorNotFound, ErrorServiceUnavailable};
use actix_web::web::{self, Bytes, Data, Path};
use actix_web::{HttpRequest, HttpResponse, Result};
use jiff::{SignedDuration, Timestamp};
use mdoc_client::presentation::annex_b::{self, Draft18};
use mdoc_client::presentation::{
    BrowserBinding, Error, ReaderIdentity, ReaderSession, Sessions, annex_a,
};
use mdoc_client::{
    Checks, Clock, Curve, DocRequest, MDL_DOCTYPE, MDL_NAMESPACE, Reader, SystemClock,
    VerifiedDocument,
};
use mdoc_crypto::hash::sha256_hex;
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
    link: String,
    link_ends_at: Timestamp,
    binding: BrowserBinding<Verdict>,
    /// What the browser may be told by its cookie alone. So a result that it has once seen survives a reload.
    news: Option<Verdict>,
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
        .route("/waiting", web::get().to(waiting))
        .route("/result", web::get().to(result));
}

async fn start(site: Data<Site>, annex: Path<String>) -> Result<HttpResponse> {
    let mut cookie = String::new();
    let make = |id: &str| {
        let uri = format!("{}/{annex}/{id}", site.url);
        let (link, step, binding) = if *annex == "a" {
            let invitation = annex_a::Invitation::new(&uri, DOMAIN, Curve::P256)?;
            (invitation.link(), Step::InvitedByA(invitation.into()), BrowserBinding::by_cookie()?)
        } else {
            let invitation = annex_b::Invitation::new(&Draft18, &site.identity, &uri, &wanted())?;
            (
                invitation.link(&uri),
                Step::InvitedByB(invitation),
                BrowserBinding::by_cookie_and_code()?,
            )
        };
        cookie =
            format!("{COOKIE}={id}.{}; Path=/; Secure; HttpOnly; SameSite=Lax", binding.cookie());
        let link_ends_at = SystemClock.now() + LINK_LIFE;
        Ok(Arc::new(Visit { step, link, link_ends_at, binding, news: None }.into()))
    };
    site.sessions
        .lock()
        .unwrap_or_else(PoisonError::into_inner)
        .start(SystemClock.now(), make)
        .map_err(ErrorServiceUnavailable)?;
    // A redirect, so that Back and reload begin no second visit.
    Ok(HttpResponse::SeeOther()
        .insert_header(("set-cookie", cookie))
        .insert_header(("location", "/waiting"))
        .finish())
}

/// Annex A: the wallet's engagement, and then its response.
async fn exchange(site: Data<Site>, id: Path<String>, message: Bytes) -> Result<HttpResponse> {
    let visit = site.find_open(&id).await?;
    let Visit { step, news, .. } = &mut *visit.lock().await;
    let reply = match std::mem::replace(step, Step::Over) {
        Step::InvitedByA(invitation) => {
            let accepted = invitation.accept(&message);
            *news = accepted.as_ref().err().map(|refusal| ("Refused", refusal.to_string()));
            let mut session = accepted.map_err(refuse)?;
            let request = session.request(&wanted(), Some(&site.identity)).map_err(refuse)?;
            *step = Step::AskedByA(session.into());
            request
        }
        Step::AskedByA(mut session) => {
            *news = Some(judge(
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
    match &site.find_open(&id).await?.lock().await.step {
        Step::InvitedByB(invitation) => Ok(HttpResponse::Ok()
            .content_type(annex_b::REQUEST_TYPE)
            .body(invitation.request_object().to_owned())),
        _ => Err(refuse(Error::Closed)),
    }
}

async fn response(site: Data<Site>, id: Path<String>, form: Bytes) -> Result<HttpResponse> {
    let visit = site.find_open(&id).await?;
    let Visit { step: Step::InvitedByB(invitation), binding, news, .. } = &mut *visit.lock().await
    else {
        return Err(refuse(Error::Closed));
    };
    let outcome = site
        .reader
        .verify_with(Checks::ONLINE, |verifier| Ok(invitation.receive(&form, verifier)?))
        .await;
    if let Err(mdoc_client::Error::Presentation(error)) = &outcome
        && !matches!(
            error,
            Error::Document(_) | Error::UnexpectedDocument(_) | Error::OtherTranscript(_)
        )
    {
        return Err(refuse(error.clone()));
    }
    // Whoever forwarded the link has the cookie, and learns from it no more than this.
    *news = Some(match outcome {
        Ok(_) => ("Your wallet has answered", OPEN_THE_ADDRESS.into()),
        Err(_) => ("Refused", format!("Your wallet's answer was not accepted. {OPEN_THE_ADDRESS}")),
    });
    // The response code goes only to whoever sent the one response that was opened.
    let code = binding.deliver(judge(outcome)).unwrap_or_default();
    Ok(HttpResponse::Ok().json(json!({"redirect_uri": format!("{}/result?code={code}", site.url)})))
}

async fn waiting(site: Data<Site>, request: HttpRequest) -> HttpResponse {
    let Some(visit) = site.visit_of(&request).await else { return unknown_visit() };
    let visit = visit.lock().await;
    match visit.outcome() {
        Some((title, detail)) => pages::result(title, &detail),
        None => pages::link(&site, &visit.link),
    }
}

async fn result(site: Data<Site>, request: HttpRequest) -> HttpResponse {
    let Some(visit) = site.visit_of(&request).await else { return unknown_visit() };
    let mut visit = visit.lock().await;
    let cookie = visit.binding.cookie().to_owned();
    if let Ok(Some(verdict)) =
        visit.binding.claim(&cookie, request.query_string().strip_prefix("code="))
    {
        visit.news = Some(verdict);
    }
    let (title, detail) = visit.outcome().unwrap_or(("Nothing to show", NO_ANSWER.into()));
    pages::result(title, &detail)
}

fn unknown_visit() -> HttpResponse {
    pages::result("Nothing to show", "This browser has begun no check here in the last hour.")
}

impl Visit {
    /// `None` while the wallet may still answer.
    fn outcome(&self) -> Option<Verdict> {
        let too_late =
            ("The link has expired", "Your wallet did not answer within five minutes.".into());
        self.news.clone().or(self.has_expired().then_some(too_late))
    }

    fn has_expired(&self) -> bool {
        self.link_ends_at <= SystemClock.now()
    }
}

impl Site {
    /// The one that this browser began.
    async fn visit_of(&self, request: &HttpRequest) -> Option<SharedVisit> {
        let cookies = request.headers().get("cookie")?.to_str().ok()?;
        let (id, secret) = cookies
            .split("; ")
            .find_map(|pair| pair.strip_prefix(COOKIE)?.strip_prefix('=')?.split_once('.'))?;
        let visit = self.find(id).ok()?;
        // Hashes are compared, so that the time taken says nothing.
        let own = sha256_hex(visit.lock().await.binding.cookie().as_bytes());
        (own == sha256_hex(secret.as_bytes())).then_some(visit)
    }

    /// One that a wallet may still answer.
    async fn find_open(&self, id: &str) -> Result<SharedVisit> {
        let visit = self.find(id).map_err(ErrorNotFound)?;
        let has_expired = visit.lock().await.has_expired();
        if has_expired { Err(ErrorNotFound(Error::UnknownSession)) } else { Ok(visit) }
    }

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
const LINK_LIFE: SignedDuration = SignedDuration::from_mins(5);
const NO_ANSWER: &str = "No answer has come yet. Go back, and open the link in your wallet.";
const OPEN_THE_ADDRESS: &str =
    "For the result, open the address that your wallet gives, in this browser.";
