//! Admin keys.

use maud::{Markup, html};
use mdoc_authority::access::{AdminKeys, Principal};
use mdoc_authority::{AdminKey, Refusal, Scope};
use mdoc_kit::command::parse_time;

use super::layout::{self, code, confirmed, post, see_other, table, text, time};
use super::page_error::Page;
use super::session::SignedIn;
use crate::http::body::Body;
use crate::http::subject::Shared;

pub async fn page(admin_keys: Shared<AdminKeys>, session: SignedIn) -> Page {
    show(&admin_keys, &session, html! {}).await
}

pub async fn act(admin_keys: Shared<AdminKeys>, session: SignedIn, body: Body) -> Page {
    let form = session.form(body).await?;
    if form.get("do") == "revoke" {
        let id = form.get("id").to_owned();
        let revoke =
            move |keys: &AdminKeys, principal: &Principal| match keys.revoke(principal, &id) {
                // The list that follows shows that it is gone.
                Err(Refusal::NotFound(_)) => Ok(()),
                outcome => outcome,
            };
        session.call_urgently(&admin_keys, revoke).await?;
        return Ok(see_other(PATH).finish());
    }
    let scopes: Vec<Scope> = form.all("scope").filter_map(Scope::named).collect();
    let name = form.get("name").to_owned();
    let expires_at =
        Some(form.get("expires")).filter(|day| !day.is_empty()).map(parse_time).transpose();
    let expires_at = expires_at
        .map_err(|_| session.refuse(Refusal::BadValue("the key's end must be a date".into())))?;
    let new = session
        .call(&admin_keys, move |keys, principal| {
            keys.create(principal, &name, &scopes, expires_at)
        })
        .await?;
    let notice = html! { p.notice role="status" { "Copy the new key now; it cannot be shown again. " code.secret { (new.secret) } } };
    show(&admin_keys, &session, notice).await
}

async fn show(admin_keys: &Shared<AdminKeys>, session: &SignedIn, notice: Markup) -> Page {
    let keys = session.call(admin_keys, AdminKeys::list).await?;
    let row = |key: &AdminKey| {
        let warning = if session.principal.admin_key().is_some_and(|own| own.id == key.id) {
            "You are signed in with it."
        } else {
            "It stops working at once."
        };
        [
            text(&key.name),
            code(&key.id),
            text(Scope::list(&key.scopes)),
            time(key.created_at),
            key.expires_at.map_or_else(|| text("Never"), time),
            post(session, PATH, &[("id", &key.id)], &confirmed("Revoke", warning, "revoke")),
        ]
    };
    let new = html! {
        label { "Name" input name="name" required maxlength="100" autocomplete="off"; }
        label { "Expires at the start of this day (UTC), or never" input type="date" name="expires"; }
        fieldset {
            legend { "Scopes" }
            @for scope in Scope::EACH {
                label.choice {
                    input type="checkbox" name="scope" value=(scope.name());
                    code { (scope.name()) }
                    span.soft { (scope.description()) }
                }
            }
        }
        button.primary name="do" value="create" { "Make the key" }
    };
    let content = html! {
        (notice)
        section.card { h2 { "Admin keys" } (table(["Name", "Id", "Scopes", "Made", "Expires", ""], keys.iter().map(row), "")) }
        section.card.stacked { h2 { "A new key" } (post(session, PATH, &[], &new)) }
    };
    Ok(layout::page(session, "Keys", &content))
}

const PATH: &str = "/console/keys";
