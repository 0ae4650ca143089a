//! The document around every page, and its policy.

use actix_web::http::{StatusCode, header};
use actix_web::{HttpResponse, HttpResponseBuilder};
use maud::{DOCTYPE, Markup, html};

/// A whole page, which can be kept in an error until it is sent.
#[derive(Debug, Clone)]
pub struct Document {
    status: StatusCode,
    has_script: bool,
    html: String,
}

impl Document {
    pub fn new(status: StatusCode, title: &str, has_script: bool, body: &Markup) -> Self {
        let page = html! {
            (DOCTYPE)
            html lang="en" {
                head {
                    meta charset="utf-8";
                    meta name="viewport" content="width=device-width, initial-scale=1";
                    title { (title) " · mdoc-server" }
                    link rel="stylesheet" href={ "/console/style.css?" (env!("CARGO_PKG_VERSION")) };
                    link rel="icon" href="data:,";
                    @if has_script { script src="/console/imports.js" defer {} }
                }
                body { (body) }
            }
        };
        Self { status, has_script, html: page.into_string() }
    }

    pub fn response(self) -> HttpResponse {
        let for_script =
            if self.has_script { "; script-src 'self'; connect-src 'self'" } else { "" };
        HttpResponse::build(self.status)
            .content_type("text/html; charset=utf-8")
            .insert_header((header::CONTENT_SECURITY_POLICY, format!("{POLICY}{for_script}")))
            .insert_header((header::REFERRER_POLICY, "no-referrer"))
            .body(self.html)
    }
}

pub async fn style() -> HttpResponse {
    asset("text/css; charset=utf-8", STYLE)
}

pub async fn script() -> HttpResponse {
    asset("text/javascript; charset=utf-8", include_str!("../assets/imports.js"))
}

pub fn see_other(location: &str) -> HttpResponseBuilder {
    let mut response = HttpResponse::SeeOther();
    response.insert_header((header::LOCATION, location));
    response
}

/// `name` is one of our own.
pub fn attachment(name: &str) -> HttpResponseBuilder {
    let mut response = HttpResponse::Ok();
    response
        .content_type("application/octet-stream")
        .insert_header((header::CONTENT_DISPOSITION, format!("attachment; filename=\"{name}\"")));
    response
}

pub fn emblem() -> Markup {
    html! {
        svg.emblem viewBox="0 0 32 32" aria-hidden="true" {
            rect x="2" y="6" width="28" height="20" rx="3.5" {}
            circle cx="11" cy="14" r="2.6" {}
            path d="M6.5 22c.6-2.4 2.3-3.4 4.5-3.4s3.9 1 4.5 3.4M19 13h7M19 17h7M19 21h4" {}
        }
    }
}

fn asset(media_type: &str, content: &'static str) -> HttpResponse {
    HttpResponse::Ok()
        .content_type(media_type)
        .insert_header((header::CACHE_CONTROL, "max-age=300"))
        .body(content)
}

pub const STYLE: &str = include_str!("../assets/style.css");
const POLICY: &str = "default-src 'none'; style-src 'self'; img-src data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";
