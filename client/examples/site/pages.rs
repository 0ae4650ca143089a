//! The site's pages.

use actix_web::HttpResponse;
use maud::{DOCTYPE, Markup, html};

use crate::visits::{DOMAIN, Site};

pub async fn home() -> HttpResponse {
    let buttons = html! {
        p { "Your wallet tells us only that, and your issuer is not told." }
        form method="post" action="/start/a" { button { "Use my wallet (Annex A)" } }
        form method="post" action="/start/b" { button { "Use my wallet (Annex B, OpenID4VP)" } }
    };
    page("Prove that you are over 18", &buttons)
}

pub fn link(site: &Site, link: &str) -> HttpResponse {
    let content = html! {
        p { a #wallet href=(link) { "Open my wallet" } }
        p { "With the demo's wallet, run this in its place:" }
        pre { "mdoc-client holder answer '" (link) "' --wallet " (site.demo.join("wallet").display()) " --site-ca " (site.demo.join("site-ca.pem").display()) " --origin " (DOMAIN) }
        p { a href="/result" { "I have answered" } }
    };
    page("Waiting for your wallet", &content)
}

pub fn result(title: &str, detail: &str) -> HttpResponse {
    page(title, &html! { p { (detail) } p { a href="/" { "Start again" } } })
}

fn page(title: &str, content: &Markup) -> HttpResponse {
    let whole = html! {
        (DOCTYPE)
        html lang="en" {
            meta name="viewport" content="width=device-width";
            title { (title) }
            style { (STYLE) }
            main { h1 { (title) } (content) }
        }
    };
    HttpResponse::Ok()
        .content_type("text/html; charset=utf-8")
        .insert_header((
            "content-security-policy",
            "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'",
        ))
        .insert_header(("cache-control", "no-store"))
        .body(whole.into_string())
}

const STYLE: &str = ":root{color-scheme:light dark}body{font:1.1rem/1.5 system-ui}main{max-width:38rem;margin:3rem auto;padding:1rem}\
    button{font:inherit;padding:.6rem 1rem;margin-top:.6rem}pre{white-space:pre-wrap;overflow-wrap:anywhere;font-size:.8rem;user-select:all}";
