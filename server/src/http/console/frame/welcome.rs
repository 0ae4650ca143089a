//! The page for signing in, and the cookies that signing in leaves.

use actix_web::HttpRequest;
use actix_web::http::{StatusCode, header};
use maud::{Markup, html};
use mdoc_authority::Refusal;
use mdoc_authority::access::Sessions;
use mdoc_authority::config::AdminConfig;
use serde::{Deserialize, Serialize};

use super::form::address;
use super::layout::Document;
use super::page_error::bare_page;
use super::widgets::hidden;

/// Where someone was when they were asked to sign in. It travels sealed, so it cannot lead elsewhere.
#[derive(Serialize, Deserialize)]
pub struct Interruption {
    pub address: String,
    /// Whether they had sent a form, which was not carried out.
    pub had_form: bool,
}

impl Interruption {
    pub fn seal(&self, sessions: &Sessions) -> String {
        let is_short = self.address.len() <= MAX_ADDRESS_BYTES;
        sessions.seal(PURPOSE, self).ok().filter(|_| is_short).unwrap_or_default()
    }

    pub fn open(sessions: &Sessions, sealed: &str) -> Option<Self> {
        sessions.open(PURPOSE, sealed)
    }
}

/// `then` is a sealed [`Interruption`], or empty.
pub fn sign_in_page(
    config: &AdminConfig,
    status: StatusCode,
    then: &str,
    news: &Markup,
) -> Document {
    let has_provider = config.oidc.is_some();
    let by_key = html! {
        form method="post" action="/console/sign-in" {
            (hidden("then", then))
            input hidden name="user" value="admin key" autocomplete="username";
            div.field {
                label for="key" { "Admin key" }
                input #key type="password" name="key" required autofocus[!has_provider] autocomplete="current-password";
            }
            button.primary[!has_provider] { @if has_provider { "Sign in with the key" } @else { "Sign in" } }
        }
    };
    let content = html! {
        (news)
        @match (has_provider, config.key_sign_in) {
            (true, takes_keys) => {
                p { a.button.primary.wide href=(address("/console/sign-in/oidc", &[("then", then)])) { "Sign in with your work account" } }
                p { a href=(address("/console/sign-in/oidc", &[("then", then), ("again", "1")])) { "Use another account" } }
                @if takes_keys { details { summary { "In an emergency: use an admin key" } (by_key) } }
            }
            (false, true) => { p.soft { "You can do what the key's scopes allow." } (by_key) }
            (false, false) => p { "Signing in is turned off on this server." },
        }
    };
    bare_page(status, "Sign in", &content)
}

/// Over HTTPS its prefix keeps other hosts of the same domain from setting it.
pub fn cookie_name(config: &AdminConfig, name: &str) -> String {
    format!("{}{name}", if config.is_https() { "__Host-" } else { "" })
}

/// `same_site` must be `Lax` for one that has to arrive with a browser that comes from the provider.
pub fn set_cookie(
    config: &AdminConfig,
    (name, value): (&str, &str),
    seconds: i64,
    same_site: &str,
) -> (header::HeaderName, String) {
    let name = cookie_name(config, name);
    let secure = if config.is_https() { "; Secure" } else { "" };
    let cookie = format!(
        "{name}={value}; Path=/; Max-Age={seconds}; HttpOnly; SameSite={same_site}{secure}"
    );
    (header::SET_COOKIE, cookie)
}

/// `SameSite` does not tell one port of a host from another, and signing in has no token yet.
pub fn check_same_origin(request: &HttpRequest) -> Result<(), Refusal> {
    match request.headers().get("sec-fetch-site") {
        Some(site) if site != "same-origin" => {
            Err(Refusal::Forbidden("that form was sent from another site".into()))
        }
        _ => Ok(()),
    }
}

pub const SESSION_COOKIE: &str = "mdoc_console";
const PURPOSE: &str = "interruption";
/// It must fit in a cookie.
const MAX_ADDRESS_BYTES: usize = 1200;
