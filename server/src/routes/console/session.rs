//! Signing in with an admin key. The session is a sealed cookie, so any replica can take it.

use std::pin::Pin;

use actix_web::http::header;
use actix_web::{FromRequest, HttpRequest, HttpResponse, dev};
use jiff::Timestamp;
use mdoc_core::encoding::{base64url, from_base64url};
use mdoc_crypto::hash::sha256_hex;
use mdoc_crypto::random_token;
use serde::{Deserialize, Serialize};

use super::layout::{Page, Refused, see_other};
use crate::app::App;
use crate::routes::Shared;
use crate::routes::body::{Body, SMALL};
use crate::rules::audit::Action;
use crate::rules::{Refusal, admin_keys, later};
use crate::store::{AdminKey, Scope};

/// Someone who is signed in with a key that is still good.
#[derive(Clone)]
pub struct Session {
    pub key: AdminKey,
    /// Every form carries it. It also names the session when that is ended.
    pub csrf: String,
    app: Shared,
}

impl Session {
    /// The only way from a session to the server, so that no page can forget its scopes.
    pub async fn run<T: Send + 'static>(
        &self,
        needed: &[Scope],
        work: impl FnOnce(&App) -> Result<T, Refusal> + Send + 'static,
    ) -> Result<T, Refused> {
        self.app(needed)?.blocking(work).await.map_err(|refusal| self.refuse(refusal))
    }

    pub fn app(&self, needed: &[Scope]) -> Result<&Shared, Refused> {
        admin_keys::require(&self.key, needed)
            .map(|()| &self.app)
            .map_err(|refusal| self.refuse(refusal))
    }

    pub fn action(&self, name: &'static str) -> Action {
        Action::by_key(&self.key, name).about("via", "console")
    }

    pub fn refuse(&self, refusal: Refusal) -> Refused {
        Refused(refusal, Some(Box::new(self.clone())))
    }

    pub async fn form(&self, body: Body) -> Result<Form, Refused> {
        let form = Form::parse(&body.bytes(SMALL).await.map_err(|refusal| self.refuse(refusal))?);
        self.check_csrf(form.get("csrf")).map(|()| form)
    }

    /// Hashes are compared, so that the time taken says nothing.
    pub fn check_csrf(&self, given: &str) -> Result<(), Refused> {
        match sha256_hex(given.as_bytes()) == sha256_hex(self.csrf.as_bytes()) {
            true => Ok(()),
            false => Err(self.refuse(Refusal::Forbidden(
                "this form is from another session; load the page again".into(),
            ))),
        }
    }
}

impl FromRequest for Session {
    type Error = actix_web::Error;
    type Future = Pin<Box<dyn Future<Output = Result<Self, Self::Error>>>>;

    fn from_request(request: &HttpRequest, _: &mut dev::Payload) -> Self::Future {
        let request = request.clone();
        Box::pin(async move {
            let app = Shared::extract(&request).await?;
            Ok(resume(app, &request).await.map_err(|refusal| Refused(refusal, None))?)
        })
    }
}

/// The fields of a form, or of a query.
pub struct Form(Vec<(String, String)>);

impl Form {
    pub fn parse(encoded: &[u8]) -> Self {
        Self(url::form_urlencoded::parse(encoded).into_owned().collect())
    }

    pub fn get(&self, name: &str) -> &str {
        self.all(name).next().unwrap_or_default()
    }

    pub fn all(&self, name: &str) -> impl Iterator<Item = &str> {
        self.0.iter().filter(move |(each, _)| each == name).map(|(_, value)| value.as_str())
    }
}

pub async fn sign_in(app: Shared, request: HttpRequest, body: Body) -> Page {
    let outcome = async {
        check_same_origin(&request)?;
        let secret = Form::parse(&body.bytes(SMALL).await?).get("key").trim().to_owned();
        app.blocking(move |app| start(app, secret)).await
    };
    let cookie = outcome.await.map_err(|refusal| match refusal {
        Refusal::BadAdminKey => {
            Refused(Refusal::Forbidden("That key is unknown or revoked.".into()), None)
        }
        other => Refused(other, None),
    })?;
    Ok(with_cookie(&app, &cookie, LIFE_SECONDS))
}

pub async fn sign_out(session: Session, body: Body) -> Page {
    session.form(body).await?;
    let id = ended(&session.csrf);
    session
        .run(&[], move |app| Ok(app.store.use_once(&id, later(app.clock.now(), LIFE_SECONDS))?))
        .await?;
    Ok(with_cookie(&session.app, "", 0))
}

#[derive(Serialize, Deserialize)]
struct Cookie {
    secret: String,
    csrf: String,
    ends_at: Timestamp,
}

fn start(app: &App, secret: String) -> Result<String, Refusal> {
    let (key, now) = (admin_keys::authorize(&app.store, &secret, &[])?, app.clock.now());
    let cookie = Cookie { secret, csrf: random_token()?, ends_at: later(now, LIFE_SECONDS) };
    Ok(base64url(
        Action::by_key(&key, "console.sign-in")
            .carry_out(&app.store, now, || app.store.seal_for_client(NAME, &cookie))?,
    ))
}

async fn resume(app: Shared, request: &HttpRequest) -> Result<Session, Refusal> {
    if request.method() == "POST" {
        check_same_origin(request)?;
    }
    let mut pairs = request
        .headers()
        .get_all(header::COOKIE)
        .filter_map(|line| line.to_str().ok())
        .flat_map(|line| line.split(';'));
    let cookie = pairs.find_map(|pair| {
        app.store.open_from_client::<Cookie>(
            NAME,
            &from_base64url(pair.trim().strip_prefix(NAME)?.strip_prefix('=')?)?,
        )
    });
    let Cookie { secret, csrf, .. } =
        cookie.filter(|cookie| app.clock.now() < cookie.ends_at).ok_or(Refusal::BadAdminKey)?;
    let id = ended(&csrf);
    let key = app.blocking(move |app| {
        if app.store.is_used(&id)? {
            Err(Refusal::BadAdminKey)
        } else {
            admin_keys::authorize(&app.store, &secret, &[])
        }
    });
    Ok(Session { key: key.await?, csrf, app })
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

fn with_cookie(app: &App, value: &str, seconds: i64) -> HttpResponse {
    let secure = if app.config.admin.tls.is_some() { "; Secure" } else { "" };
    see_other("/")
        .insert_header((
            header::SET_COOKIE,
            format!("{NAME}={value}; Path=/; Max-Age={seconds}; HttpOnly; SameSite=Strict{secure}"),
        ))
        .finish()
}

fn ended(csrf: &str) -> String {
    format!("session {csrf}")
}

const NAME: &str = "mdoc_console";
const LIFE_SECONDS: i64 = 8 * 3600;
