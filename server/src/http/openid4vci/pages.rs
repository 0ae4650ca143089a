//! What the holder's browser sees. No page has a script.

use actix_web::http::StatusCode;
use actix_web::http::header::{self, AcceptLanguage, Header};
use actix_web::web::{Bytes, Path};
use actix_web::{HttpRequest, HttpResponse, HttpResponseBuilder};
use maud::{DOCTYPE, Markup, PreEscaped, html};
use mdoc_authority::config::Color;
use mdoc_authority::openid4vci::{ConsentPage, CredentialIssuer, JOURNEY_SECONDS, Language, Step};
use mdoc_authority::{Parameters, Refusal};
use mdoc_core::encoding::base64;
use mdoc_core::qr::QrCode;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};

use super::endpoints::{admit, form};
use super::values;
use crate::http::body::Body;
use crate::http::headers::cookies;
use crate::http::problem::{Answer, response_for};
use crate::http::subject::Shared;

/// The documents that a holder can get by signing in.
pub async fn start(issuer: Shared<CredentialIssuer>, request: HttpRequest) -> HttpResponse {
    let visit = Visit::new(&issuer, &request);
    let types: Vec<_> =
        issuer.types().filter(|schema| issuer.sign_in_offer(schema.id()).is_some()).collect();
    if types.is_empty() {
        return visit.refuse(&no_offer());
    }
    let address = |id| {
        format!(
            "{}/offers/{}",
            issuer.config.path_prefix(),
            utf8_percent_encode(id, NON_ALPHANUMERIC)
        )
    };
    let links = html! { @for schema in types { a.button href=(address(schema.id())) { (visit.language.name_of(schema)) } } };
    visit.page(HttpResponse::Ok(), &visit.language.display.texts.choose, &links)
}

/// As a code for a wallet on another device, and as a link for one on this.
pub async fn offer(
    issuer: Shared<CredentialIssuer>,
    doc_type: Path<String>,
    request: HttpRequest,
) -> HttpResponse {
    let visit = Visit::new(&issuer, &request);
    let page = || {
        admit(&issuer, &request)?;
        let schema = issuer.types().find(|schema| schema.id() == *doc_type);
        let (schema, link) = schema.zip(issuer.sign_in_offer(&doc_type)).ok_or_else(no_offer)?;
        let code = QrCode::new(&link).map_err(|error| Refusal::BadValue(error.to_string()))?;
        let texts = &visit.language.display.texts;
        let content = html! {
            p { (texts.scan) }
            img.code alt="QR" src={ "data:image/svg+xml;base64," (base64(code.to_svg())) };
            a.button href=(link) { (texts.open) }
        };
        Ok(visit.page(HttpResponse::Ok(), visit.language.name_of(schema), &content))
    };
    page().unwrap_or_else(|refusal| visit.refuse(&refusal))
}

pub async fn authorize(issuer: Shared<CredentialIssuer>, request: HttpRequest) -> HttpResponse {
    let step = async { issuer.authorize(&query(&issuer, &request)?).await };
    Visit::new(&issuer, &request).take(step.await)
}

pub async fn callback(issuer: Shared<CredentialIssuer>, request: HttpRequest) -> HttpResponse {
    let step =
        async { issuer.return_from_sign_in(journey(&request), &query(&issuer, &request)?).await };
    Visit::new(&issuer, &request).take(step.await)
}

pub async fn ask(issuer: Shared<CredentialIssuer>, request: HttpRequest) -> HttpResponse {
    let step = async {
        admit(&issuer, &request)?;
        issuer.ask(journey(&request)).await
    };
    Visit::new(&issuer, &request).take(step.await)
}

pub async fn decide(
    issuer: Shared<CredentialIssuer>,
    request: HttpRequest,
    body: Body,
) -> HttpResponse {
    let step =
        async { issuer.decide(journey(&request), &form(&issuer, &request, body).await?).await };
    Visit::new(&issuer, &request).take(step.await)
}

pub async fn logo(issuer: Shared<CredentialIssuer>, id: Path<String>) -> Answer {
    let logo = issuer.looks.logo(&id).cloned().ok_or_else(Refusal::not_published)?;
    Ok(HttpResponse::Ok()
        .content_type(logo.media_type)
        .insert_header((header::CACHE_CONTROL, "public, max-age=31536000, immutable"))
        .insert_header((header::ACCESS_CONTROL_ALLOW_ORIGIN, "*"))
        // An SVG picture can hold a script.
        .insert_header((
            header::CONTENT_SECURITY_POLICY,
            "default-src 'none'; style-src 'unsafe-inline'; sandbox",
        ))
        .body(Bytes::from_owner(logo.bytes)))
}

struct Visit<'a> {
    issuer: &'a CredentialIssuer,
    language: &'a Language,
}

impl<'a> Visit<'a> {
    fn new(issuer: &'a CredentialIssuer, request: &HttpRequest) -> Self {
        let wanted =
            AcceptLanguage::parse(request).map(|accepted| accepted.ranked()).unwrap_or_default();
        let wanted: Vec<String> = wanted.iter().map(ToString::to_string).collect();
        Self { issuer, language: issuer.looks.language(&wanted) }
    }

    fn take(&self, step: Result<Step, Refusal>) -> HttpResponse {
        match step {
            Ok(Step::Go { location, journey }) => {
                with_journey(StatusCode::SEE_OTHER, journey.as_deref())
                    .insert_header((header::LOCATION, location))
                    .insert_header((header::REFERRER_POLICY, "no-referrer"))
                    .finish()
            }
            Ok(Step::Ask(question)) => self.page(
                HttpResponse::Ok(),
                &self.language.display.texts.question,
                &self.question(&question),
            ),
            Ok(Step::Stop { message, back }) => {
                let content = html! { p lang="en" role="alert" { (message) } a.button #back lang="en" href=(back) { "Back to your wallet" } };
                self.page(with_journey(StatusCode::FORBIDDEN, None), NOTHING_ISSUED, &content)
            }
            Err(refusal) => self.refuse(&refusal),
        }
    }

    fn question(&self, page: &ConsentPage) -> Markup {
        let ConsentPage { wallet_name, wallet_host, documents, form_token } = page;
        let texts = &self.language.display.texts;
        html! {
            @for schema in self.issuer.types() {
                @if let Some(document) = documents.iter().find(|it| it.doc_type == schema.id()) {
                    h2 { (self.language.name_of(schema)) }
                    (values::table(schema, &document.record, self.language))
                }
            }
            p {
                (texts.wallet) " " strong #wallet { bdi { (wallet_name) } }
                @if let Some(host) = wallet_host { " (" strong #host { (host) } ")" }
            }
            form method="post" action={ (self.issuer.config.path_prefix()) "/consent" } {
                input type="hidden" name="token" value=(form_token);
                button.button name="answer" value="agree" { (texts.agree) }
                button.plain name="answer" value="decline" { (texts.decline) }
            }
        }
    }

    fn refuse(&self, refusal: &Refusal) -> HttpResponse {
        let usual = response_for(refusal);
        let mut response = HttpResponse::build(usual.status());
        if let Some(wait) = usual.headers().get(header::RETRY_AFTER) {
            response.insert_header((header::RETRY_AFTER, wait));
        }
        self.page(
            response,
            NOTHING_ISSUED,
            &html! { p lang="en" role="alert" { (refusal.public_message()) "." } },
        )
    }

    fn page(
        &self,
        mut response: HttpResponseBuilder,
        title: &str,
        content: &Markup,
    ) -> HttpResponse {
        let Language { display, logo_url } = self.language;
        let (background, text) = match (&display.background_color, &display.text_color) {
            (Some(background), Some(text)) => (background.as_str(), text.as_str()),
            (Some(background), None) => (background.as_str(), in_contrast_to(background)),
            (None, Some(text)) => (in_contrast_to(text), text.as_str()),
            (None, None) => (DARK, LIGHT),
        };
        let page = html! {
            (DOCTYPE)
            html lang=(display.locale) dir="auto" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    title { (title) " · " (display.name) }
                    link rel="icon" href="data:,";
                    style { ":root { --brand: " (background) "; --on-brand: " (text) " }" (PreEscaped(include_str!("style.css"))) }
                }
                body {
                    header { @if let Some(url) = logo_url { img alt="" src=(url); } (display.name) }
                    main { h1 { (title) } (content) }
                }
            }
        };
        response
            .content_type("text/html; charset=utf-8")
            .insert_header((header::CONTENT_SECURITY_POLICY, POLICY))
            .insert_header((header::REFERRER_POLICY, "no-referrer"))
            .body(page.into_string())
    }
}

fn query(issuer: &CredentialIssuer, request: &HttpRequest) -> Result<Parameters, Refusal> {
    admit(issuer, request).map(|()| Parameters::parse(request.query_string().as_bytes()))
}

fn journey(request: &HttpRequest) -> &str {
    cookies(request, COOKIE).next().unwrap_or_default()
}

/// `Lax`, since the browser comes back from the provider's site.
fn with_journey(status: StatusCode, journey: Option<&str>) -> HttpResponseBuilder {
    let seconds = journey.map_or(0, |_| JOURNEY_SECONDS);
    let value = journey.unwrap_or_default();
    let mut response = HttpResponse::build(status);
    response.insert_header((
        header::SET_COOKIE,
        format!("{COOKIE}={value}; Max-Age={seconds}; Path=/; Secure; HttpOnly; SameSite=Lax"),
    ));
    response
}

fn no_offer() -> Refusal {
    Refusal::NotFound(
        "This document cannot be had here by signing in. Ask the issuing authority for an offer"
            .into(),
    )
}

const COOKIE: &str = "__Host-issuance";
const NOTHING_ISSUED: &str = "Nothing was issued";
/// It has no `form-action`, which browsers would also apply to the redirect to the wallet.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; img-src 'self' data:; base-uri 'none'; frame-ancestors 'none'";

fn in_contrast_to(color: &Color) -> &'static str {
    if color.is_light() { DARK } else { LIGHT }
}

const DARK: &str = "#1d3557";
const LIGHT: &str = "#ffffff";
