//! Signing in and out. The session's ticket is kept in a cookie.

use std::net::IpAddr;
use std::ops::Deref;
use std::pin::Pin;

use actix_web::http::header;
use actix_web::web::Data;
use actix_web::{FromRequest, HttpRequest, HttpResponse, dev};
use mdoc_authority::Refusal;
use mdoc_authority::access::{Attempt, Operation, Principal, Session, Sessions};
use mdoc_authority::config::Config;
use mdoc_crypto::hash::sha256_hex;
use mdoc_service::http::peer_address;

use super::form::Form;
use super::layout::see_other;
use super::page_error::{Page, PageError};
use crate::http::body::{Body, SMALL_BODY};
use crate::http::headers::cookies;
use crate::http::subject::Shared;

/// For the argument of every page that needs a session.
pub struct SignedIn {
    session: Session,
    sessions: Shared<Sessions>,
    from: Option<IpAddr>,
}

impl SignedIn {
    /// Calls a subject as whoever is signed in.
    pub async fn call<T: Send + Sync + 'static, R: Send + 'static>(
        &self,
        subject: &Shared<T>,
        work: impl FnOnce(&T, &Principal) -> Result<R, Refusal> + Send + 'static,
    ) -> Result<R, PageError> {
        let principal = self.principal.clone();
        subject
            .call(move |subject| work(subject, &principal))
            .await
            .map_err(|refusal| self.refuse(refusal))
    }

    /// For a call that ends or suspends something.
    pub async fn call_urgently<T: Send + Sync + 'static, R: Send + 'static>(
        &self,
        subject: &Shared<T>,
        work: impl FnOnce(&T, &Principal) -> Result<R, Refusal> + Send + 'static,
    ) -> Result<R, PageError> {
        let principal = self.principal.clone();
        let outcome = subject.call_urgently(move |subject| work(subject, &principal)).await;
        outcome.map_err(|refusal| self.refuse(refusal))
    }

    /// For a page that would be of no use without the right, or that has an upload to read first.
    pub async fn require(&self, operation: Operation) -> Result<(), PageError> {
        self.require_for(operation, None).await
    }

    pub async fn require_for(
        &self,
        operation: Operation,
        holder: Option<&str>,
    ) -> Result<(), PageError> {
        let attempt = Attempt { operation, holder, from: self.from };
        self.sessions.require(&self.session, attempt).await.map_err(|refusal| self.refuse(refusal))
    }

    pub fn refuse(&self, refusal: Refusal) -> PageError {
        PageError(refusal, Some(Box::new(self.session.clone())))
    }

    pub async fn form(&self, body: Body) -> Result<Form, PageError> {
        let form =
            Form::parse(&body.bytes(SMALL_BODY).await.map_err(|refusal| self.refuse(refusal))?);
        self.check_csrf(form.get("csrf")).map(|()| form)
    }

    /// Hashes are compared, so that the time taken says nothing.
    pub fn check_csrf(&self, given: &str) -> Result<(), PageError> {
        match sha256_hex(given.as_bytes()) == sha256_hex(self.csrf.as_bytes()) {
            true => Ok(()),
            false => Err(self.refuse(Refusal::Forbidden(
                "this form is from another session; load the page again".into(),
            ))),
        }
    }
}

impl Deref for SignedIn {
    type Target = Session;

    fn deref(&self) -> &Session {
        &self.session
    }
}

impl FromRequest for SignedIn {
    type Error = actix_web::Error;
    type Future = Pin<Box<dyn Future<Output = Result<Self, Self::Error>>>>;

    fn from_request(request: &HttpRequest, _: &mut dev::Payload) -> Self::Future {
        let request = request.clone();
        Box::pin(async move {
            let sessions = Shared::<Sessions>::extract(&request).await?;
            let session =
                resume(&sessions, &request).await.map_err(|refusal| PageError(refusal, None))?;
            Ok(Self { session, sessions, from: peer_address(&request) })
        })
    }
}

pub async fn sign_in(
    sessions: Shared<Sessions>,
    config: Data<Config>,
    request: HttpRequest,
    body: Body,
) -> Page {
    let outcome = async {
        check_same_origin(&request)?;
        let secret = Form::parse(&body.bytes(SMALL_BODY).await?).get("key").trim().to_owned();
        sessions.start(secret, peer_address(&request)).await
    };
    let ticket = outcome.await.map_err(|refusal| match refusal {
        Refusal::BadAdminKey => {
            PageError(Refusal::Forbidden("That key is unknown, expired or revoked.".into()), None)
        }
        other => PageError(other, None),
    })?;
    Ok(with_cookie(&config, &ticket, Sessions::LIFE_SECONDS))
}

pub async fn sign_out(
    sessions: Shared<Sessions>,
    config: Data<Config>,
    session: SignedIn,
    body: Body,
) -> Page {
    session.form(body).await?;
    let ending = session.session.clone();
    session.call(&sessions, move |sessions, _| sessions.end(&ending)).await?;
    Ok(with_cookie(&config, "", 0))
}

async fn resume(sessions: &Sessions, request: &HttpRequest) -> Result<Session, Refusal> {
    if request.method() == "POST" {
        check_same_origin(request)?;
    }
    sessions.resume(cookies(request, COOKIE)).await
}

/// `SameSite` does not tell one port of a host from another, and signing in has no token yet.
fn check_same_origin(request: &HttpRequest) -> Result<(), Refusal> {
    match request.headers().get("sec-fetch-site") {
        Some(site) if site != "same-origin" => {
            Err(Refusal::Forbidden("That form was sent from another site.".into()))
        }
        _ => Ok(()),
    }
}

fn with_cookie(config: &Config, value: &str, seconds: i64) -> HttpResponse {
    let secure = if config.admin.tls.is_some() { "; Secure" } else { "" };
    see_other("/")
        .insert_header((
            header::SET_COOKIE,
            format!(
                "{COOKIE}={value}; Path=/; Max-Age={seconds}; HttpOnly; SameSite=Strict{secure}"
            ),
        ))
        .finish()
}

const COOKIE: &str = "mdoc_console";
