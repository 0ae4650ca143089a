//! One request of someone who is signed in: their rights, their form, and the page that they get.

use std::net::IpAddr;
use std::pin::Pin;
use std::time::Duration;

use actix_web::http::{Method, StatusCode, header};
use actix_web::web::{self, Data};
use actix_web::{FromRequest, HttpRequest, HttpResponse, dev};
use jiff::Timestamp;
use maud::{Markup, html};
use mdoc_authority::access::{Attempt, Operation, Principal, Session, Sessions};
use mdoc_authority::config::Config;
use mdoc_authority::{LocalClock, Refusal};
use mdoc_crypto::hash::sha256_hex;
use mdoc_crypto::random_token;
use mdoc_service::http::peer_address;

use super::form::{Form, address};
use super::layout::{Document, emblem};
use super::page_error::{PageError, status_of};
use super::receipt::{FAREWELL, Receipt};
use super::welcome::{Interruption, SESSION_COOKIE, check_same_origin, cookie_name, sign_in_page};
use super::widgets::{Tone, alert, hidden, message, theirs};
use super::words::{capitalised, explain};
use crate::http::body::Body;
use crate::http::headers::cookies;
use crate::http::subject::Shared;

/// For the argument of every page that needs a session.
#[derive(Clone)]
pub struct Visit {
    pub session: Session,
    pub sessions: Shared<Sessions>,
    pub config: Data<Config>,
    pub clock: Data<LocalClock>,
    /// The page's own, without the name of a receipt.
    pub address: String,
    pub query: Form,
    pub has_form: bool,
    /// If its form is multipart.
    pub boundary: Option<String>,
    pub receipt: Option<Receipt>,
    from: Option<IpAddr>,
}

/// What surrounds a page's content.
pub struct Frame {
    /// The entry of the navigation that it belongs under.
    pub section: &'static str,
    /// Browsers keep it in their history, so it names no holder.
    pub title: String,
    /// In the title's place.
    pub heading: Option<Markup>,
    /// The words and the address of a link to the page above.
    pub back: Option<(&'static str, String)>,
    pub status: StatusCode,
    pub has_own_search: bool,
    pub has_script: bool,
}

impl Frame {
    pub fn new(section: &'static str, title: &str) -> Self {
        Self {
            section,
            title: title.into(),
            heading: None,
            back: None,
            status: StatusCode::OK,
            has_own_search: false,
            has_script: false,
        }
    }

    pub fn back(self, words: &'static str, address: &str) -> Self {
        Self { back: Some((words, address.into())), ..self }
    }

    /// For a form that is shown again.
    pub fn refused(self, refusal: Option<&Refusal>) -> Self {
        Self { status: refusal.map_or(self.status, status_of), ..self }
    }
}

impl Visit {
    pub fn may(&self, operation: Operation) -> bool {
        self.session.principal.may(operation)
    }

    pub fn principal(&self) -> Principal {
        self.session.principal.clone()
    }

    /// The operation checks the rights itself. Asking first keeps a page from whoever could not use it.
    pub async fn require(&self, operation: Operation) -> Result<(), PageError> {
        let is_on_holder = self.address.starts_with("/console/holders");
        let holder = Some(self.query.get("id")).filter(|_| is_on_holder);
        let attempt = Attempt { operation, holder, from: self.from };
        self.sessions.require(&self.session, attempt).await.map_err(|refusal| self.refuse(refusal))
    }

    /// The first step of a page with a form. Gives the form, if it has been sent.
    pub async fn enter(&self, operation: Operation, body: Body) -> Result<Option<Form>, PageError> {
        self.require(operation).await?;
        if !self.has_form {
            return Ok(None);
        }
        let read = async {
            let form = match self.boundary.clone() {
                Some(boundary) => {
                    Form::parse_multipart(body.bytes(MAX_FORM_BYTES).await?, boundary).await?
                }
                None => Form::parse(&body.bytes(MAX_PLAIN_FORM_BYTES).await?),
            };
            self.check_csrf(&form).map(|()| Some(form))
        };
        read.await.map_err(|refusal| self.refuse(refusal))
    }

    /// Hashes are compared, so that the time taken says nothing.
    pub fn check_csrf(&self, form: &Form) -> Result<(), Refusal> {
        match sha256_hex(form.get("csrf").as_bytes()) == sha256_hex(self.session.csrf.as_bytes()) {
            true => Ok(()),
            false => Err(Refusal::Forbidden(
                "that page is from before you last signed in; open it again".into(),
            )),
        }
    }

    /// Calls a subject as whoever is signed in.
    pub async fn call<T: Send + Sync + 'static, R: Send + 'static>(
        &self,
        subject: &Shared<T>,
        work: impl FnOnce(&T, &Principal) -> Result<R, Refusal> + Send + 'static,
    ) -> Result<R, PageError> {
        let principal = self.principal();
        let outcome = subject.call(move |subject| work(subject, &principal)).await;
        outcome.map_err(|refusal| self.refuse(refusal))
    }

    /// For a page that may have to convert a picture, which must not hold up other requests.
    pub async fn render_aside<T: Send + 'static>(
        &self,
        render: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> Result<T, PageError> {
        let visit = self.clone();
        let rendered = web::block(move || render(&visit)).await;
        rendered.map_err(|_| self.refuse(Refusal::Upstream("this page")))
    }

    pub fn refuse(&self, refusal: Refusal) -> PageError {
        let way_out = match refusal {
            Refusal::NotFound(_) | Refusal::MissingScope(_) => ("Go to the overview", "/"),
            _ => ("Open the page again", self.address.as_str()),
        };
        self.refuse_towards(refusal, way_out)
    }

    pub fn refuse_towards(&self, refusal: Refusal, (words, address): (&str, &str)) -> PageError {
        let title = match refusal {
            _ if self.has_form => "Nothing was done",
            Refusal::NotFound(_) => "Not found",
            Refusal::MissingScope(_) => "Not allowed",
            _ => "This page cannot be shown",
        };
        let content = html! { (alert(explain(&refusal))) p.actions { a.button.primary href=(address) { (words) } } };
        PageError(self.document(Frame::new("", title).refused(Some(&refusal)), &content))
    }

    pub fn page(&self, frame: Frame, content: &Markup) -> HttpResponse {
        self.document(frame, content).response()
    }

    /// What every form carries: the session's token, and a name of its own by which a repeat is known.
    pub fn tokens(&self) -> Markup {
        html! { (hidden("csrf", &self.session.csrf)) (hidden("form", &random_token().unwrap_or_default())) }
    }

    /// One that is sent to this very page.
    pub fn form(&self, content: &Markup) -> Markup {
        html! { form method="post" action=(self.address) { (self.tokens()) (content) } }
    }

    /// In the authority's time zone.
    pub fn time(&self, at: Timestamp) -> Markup {
        html! { time datetime=(format!("{at:.0}")) { (self.clock.local(at).strftime("%-d %b %Y, %H:%M")) } }
    }

    pub fn search_box(&self, value: &str, has_focus: bool) -> Markup {
        let may_search = self.may(Operation::SEARCH);
        let words = if may_search { "Id, number, or name and birth date" } else { "Holder id" };
        html! {
            @if may_search || self.may(Operation::READ_HOLDER) {
                form.search role="search" method="post" action="/console/search" {
                    (hidden("csrf", &self.session.csrf))
                    input type="search" name="text" value=(value) aria-label="Find a holder" placeholder=(words) required
                        maxlength="300" autofocus[has_focus && self.receipt.is_none()] autocomplete="off" spellcheck="false";
                    button { "Find" }
                }
            }
        }
    }

    pub fn document(&self, frame: Frame, content: &Markup) -> Document {
        let body = html! {
            a.skip href="#content" { "Skip to the content" }
            (self.header(&frame))
            main #content tabindex="-1" {
                @if let Some((words, address)) = &frame.back { a.back href=(address) { (words) } }
                h1 { @match &frame.heading { Some(heading) => (heading), None => (frame.title) } }
                @if let Some(receipt) = &self.receipt { (receipt.show(&self.clock)) }
                (content)
            }
            footer { "Times are in " (self.config.issuer.time_zone) ". mdoc-server " (env!("CARGO_PKG_VERSION")) }
        };
        Document::new(frame.status, &frame.title, frame.has_script, &body)
    }

    fn header(&self, frame: &Frame) -> Markup {
        let principal = &self.session.principal;
        let (name, rights) = match (principal.person(), principal.admin_key()) {
            (Some(person), _) => (person.name.as_str(), person.roles.join(", ").replace('-', " ")),
            (None, key) => (key.map_or("", |key| &key.name), "admin key".into()),
        };
        let is_open =
            |any_of: &[Operation]| any_of.is_empty() || any_of.iter().any(|it| self.may(*it));
        html! {
            header {
                div.bar {
                    a.brand href="/" { (emblem()) span { strong { "mdoc-server" } small { (self.config.issuer.url.host_str().unwrap_or_default()) } } }
                    @if !frame.has_own_search { (self.search_box("", false)) }
                    form.account method="post" action="/console/sign-out" {
                        (hidden("csrf", &self.session.csrf))
                        span { (theirs(name)) small { (capitalised(&rights)) } }
                        button { "Sign out" }
                    }
                }
                nav aria-label="Console" {
                    @for (section, path, _) in SECTIONS.iter().filter(|(.., any_of)| is_open(any_of)) {
                        a href=(path) aria-current=[(*section == frame.section).then_some("true")] { (section) }
                    }
                }
            }
        }
    }

    /// `is_use` is false for a request that a script makes by itself.
    pub async fn begin(request: &HttpRequest, is_use: bool) -> Result<Self, actix_web::Error> {
        let sessions = Shared::<Sessions>::extract(request).await?;
        let config = Data::<Config>::extract(request).await?;
        let clock = Data::<LocalClock>::extract(request).await?;
        let has_form = request.method() == Method::POST;
        if has_form {
            check_same_origin(request).map_err(PageError::from)?;
        }
        let name = cookie_name(&config.admin, SESSION_COOKIE);
        let address = own_address(request);
        let session = match sessions.resume(cookies(request, &name), is_use).await {
            Err(Refusal::BadAdminKey) => {
                let interruption = Interruption { address, had_form: has_form };
                return Err(ask_to_sign_in(request, (&sessions, &config, &clock), interruption)
                    .await
                    .into());
            }
            other => other.map_err(PageError::from)?,
        };
        let query = Form::parse(request.query_string().as_bytes());
        let receipt = match query.filled("done") {
            Some(form) => {
                sessions.receipt::<Receipt>(&session, form).await.map_err(PageError::from)?
            }
            None => None,
        };
        let media_type =
            request.headers().get(header::CONTENT_TYPE).and_then(|it| it.to_str().ok());
        Ok(Self {
            clock,
            boundary: media_type.and_then(|it| multer::parse_boundary(it).ok()),
            receipt: receipt.filter(|receipt| receipt.to == address),
            from: peer_address(request),
            session,
            sessions,
            config,
            address,
            query,
            has_form,
        })
    }
}

impl FromRequest for Visit {
    type Error = actix_web::Error;
    type Future = Pin<Box<dyn Future<Output = Result<Self, Self::Error>>>>;

    fn from_request(request: &HttpRequest, _: &mut dev::Payload) -> Self::Future {
        let request = request.clone();
        Box::pin(async move { Self::begin(&request, true).await })
    }
}

/// In one spelling, whatever the browser made of it.
fn own_address(request: &HttpRequest) -> String {
    let query: Vec<_> = url::form_urlencoded::parse(request.query_string().as_bytes()).collect();
    let kept = query.iter().filter(|(name, _)| name != "done");
    address(request.path(), &kept.map(|(name, value)| (&**name, &**value)).collect::<Vec<_>>())
}

async fn ask_to_sign_in(
    request: &HttpRequest,
    (sessions, config, clock): (&Shared<Sessions>, &Config, &LocalClock),
    mut interruption: Interruption,
) -> PageError {
    let name = cookie_name(&config.admin, SESSION_COOKIE);
    let had_session = cookies(request, &name).next().is_some();
    if had_session && interruption.had_form {
        // This may be the second click on a form that has just ended the session, and is still writing its receipt.
        tokio::time::sleep(Duration::from_millis(200)).await;
    }
    let farewell = sessions.receipt_by_ticket::<Receipt>(cookies(request, &name), FAREWELL).await;
    let farewell = farewell
        .ok()
        .flatten()
        .filter(|it| !interruption.had_form || it.to == interruption.address);
    let news = match farewell {
        Some(receipt) => {
            interruption = Interruption { address: "/".into(), had_form: false };
            receipt.show(clock)
        }
        None if interruption.had_form => {
            alert("Your session had ended, so nothing was done. Sign in to return to the page.")
        }
        None if had_session => {
            message(Tone::Warn, "Your session has ended. Sign in to go on where you were.")
        }
        None => html! {},
    };
    let status =
        if interruption.address == "/" { StatusCode::OK } else { StatusCode::UNAUTHORIZED };
    PageError(sign_in_page(&config.admin, status, &interruption.seal(sessions), &news))
}

/// Each with the operations of which one is needed to use it.
const SECTIONS: [(&str, &str, &[Operation]); 8] = [
    ("Overview", "/", &[]),
    (
        "Holders",
        "/console/holders",
        &[Operation::READ_HOLDER, Operation::SEARCH, Operation::PUT_DOCUMENT],
    ),
    ("Import", "/console/import", &[Operation::TRY_UPLOAD]),
    ("Readers", "/console/readers", &[Operation::VIEW_READERS]),
    ("Trust", "/console/trust", &[]),
    ("Audit", "/console/audit", &[Operation::READ_AUDIT]),
    ("Sessions", "/console/sessions", &[Operation::LIST_SESSIONS]),
    ("Keys", "/console/keys", &[Operation::LIST_KEYS]),
];
/// Room for a photograph from a phone.
const MAX_FORM_BYTES: usize = 24 << 20;
const MAX_PLAIN_FORM_BYTES: usize = 256 << 10;
