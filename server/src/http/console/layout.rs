//! What all of the console's pages share.

use actix_web::http::{StatusCode, header};
use actix_web::{HttpResponse, HttpResponseBuilder};
use jiff::Timestamp;
use maud::{DOCTYPE, Markup, html};
use mdoc_authority::access::{Operation, Session};

pub fn page(session: &Session, title: &str, content: &Markup) -> HttpResponse {
    page_with_status(session, StatusCode::OK, title, content)
}

pub fn page_with_status(
    session: &Session,
    status: StatusCode,
    title: &str,
    content: &Markup,
) -> HttpResponse {
    respond(status, title, &signed_in(session, title, content))
}

pub fn sign_in(status: StatusCode, alert: &Markup) -> HttpResponse {
    let body = html! {
        main.gate {
            form.card method="post" action="/console/sign-in" {
                h1 { "mdoc-server" }
                p.soft { "Sign in with an admin key. You can do what its scopes allow." }
                (alert)
                input hidden name="user" value="admin key" autocomplete="username";
                label { "Admin key" input type="password" name="key" required autofocus autocomplete="current-password"; }
                button.primary { "Sign in" }
            }
        }
    };
    respond(status, "Sign in", &body)
}

pub async fn style() -> HttpResponse {
    HttpResponse::Ok()
        .content_type("text/css; charset=utf-8")
        .insert_header((header::CACHE_CONTROL, "max-age=300"))
        .body(include_str!("style.css"))
}

pub fn see_other(location: &str) -> HttpResponseBuilder {
    let mut response = HttpResponse::SeeOther();
    response.insert_header((header::LOCATION, location));
    response
}

/// A form that changes something.
pub fn post(session: &Session, path: &str, hidden: &[(&str, &str)], content: &Markup) -> Markup {
    html! {
        form method="post" action=(path) {
            input type="hidden" name="csrf" value=(session.csrf);
            @for (name, value) in hidden { input type="hidden" name=(name) value=(value); }
            (content)
        }
    }
}

/// A button for what cannot be undone, which shows only once its warning has.
pub fn confirmed(label: &str, warning: &str, action: &str) -> Markup {
    html! {
        details.confirm {
            summary { (label) "…" }
            p { (warning) }
            button.danger name="do" value=(action) { "Yes, " (label.to_lowercase()) }
        }
    }
}

/// `empty` stands in the table's place when there is no row.
pub fn table<const N: usize>(
    heading: [&str; N],
    rows: impl IntoIterator<Item = [Markup; N]>,
    empty: &str,
) -> Markup {
    let rows: Vec<_> = rows.into_iter().collect();
    html! {
        @if rows.is_empty() { p.soft { (empty) } } @else {
            div.scroll tabindex="0" {
                table {
                    thead { tr { @for name in heading { th scope="col" { (name) } } } }
                    tbody { @for row in rows { tr { @for cell in row { td { (cell) } } } } }
                }
            }
        }
    }
}

pub fn text(value: impl std::fmt::Display) -> Markup {
    html! { (value) }
}

pub fn code(value: &str) -> Markup {
    html! { code { (value) } }
}

pub fn time(at: Timestamp) -> Markup {
    html! { time datetime=(at) { (at.strftime("%Y-%m-%d %H:%M UTC")) } }
}

fn signed_in(session: &Session, title: &str, content: &Markup) -> Markup {
    html! {
        a.skip href="#content" { "Skip to the content" }
        header {
            strong { "mdoc-server" }
            nav aria-label="Console" {
                @for (name, path, _) in PAGES.iter().filter(|(.., operation)| operation.is_none_or(|operation| session.principal.may(operation))) {
                    a href=(path) aria-current=[(*name == title).then_some("page")] { (name) }
                }
            }
            (post(session, "/console/sign-out", &[], &html! { span { @if let Some(key) = session.principal.admin_key() { (key.name) } } button { "Sign out" } }))
        }
        main #content tabindex="-1" { h1 { (title) } (content) }
    }
}

fn respond(status: StatusCode, title: &str, body: &Markup) -> HttpResponse {
    let page = html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) " · mdoc-server" }
                link rel="stylesheet" href="/console/style.css";
                link rel="icon" href="data:,";
            }
            body { (body) }
        }
    };
    HttpResponse::build(status)
        .content_type("text/html; charset=utf-8")
        .insert_header((header::CONTENT_SECURITY_POLICY, POLICY))
        .insert_header((header::REFERRER_POLICY, "no-referrer"))
        .body(page.into_string())
}

const POLICY: &str = "default-src 'none'; style-src 'self'; img-src data:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'";
const PAGES: [(&str, &str, Option<Operation>); 7] = [
    ("Overview", "/", None),
    ("Holders", "/console/holders", Some(Operation::READ_HOLDER)),
    ("Import", "/console/import", Some(Operation::TRY_UPLOAD)),
    ("Trust", "/console/trust", None),
    ("Readers", "/console/readers", Some(Operation::VIEW_READERS)),
    ("Keys", "/console/keys", Some(Operation::LIST_KEYS)),
    ("Audit", "/console/audit", Some(Operation::READ_AUDIT)),
];
