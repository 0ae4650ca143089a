//! Admin keys. Whoever can make one can give it any scope, so this takes them all.

use clap::ValueEnum;
use maud::{Markup, html};

use super::layout::{self, Page, code, confirmed, post, see_other, table, text, time};
use super::session::Session;
use crate::routes::body::Body;
use crate::rules::admin_keys;
use crate::store::{AdminKey, Scope};

pub async fn page(session: Session) -> Page {
    show(&session, html! {}).await
}

pub async fn act(session: Session, body: Body) -> Page {
    let form = session.form(body).await?;
    if form.get("do") == "revoke" {
        let (id, action) =
            (form.get("id").to_owned(), session.action("key.revoke").about("key", form.get("id")));
        session
            .run(&[Scope::All], move |app| {
                Ok(action
                    .carry_out(&app.store, app.clock.now(), || app.store.revoke_admin_key(&id))?)
            })
            .await?;
        return Ok(see_other(PATH).finish());
    }
    let scopes: Vec<Scope> =
        form.all("scope").filter_map(|name| Scope::from_str(name, false).ok()).collect();
    let (name, action) = (form.get("name").to_owned(), session.action("key.create"));
    let (secret, _) = session
        .run(&[Scope::All], move |app| {
            admin_keys::create_audited(&app.store, action, &name, &scopes, app.clock.now())
        })
        .await?;
    show(&session, html! { p.notice role="status" { "Copy the new key now; it cannot be shown again. " code.secret { (secret) } } }).await
}

async fn show(session: &Session, notice: Markup) -> Page {
    let keys = session.run(&[Scope::All], |app| Ok(app.store.admin_keys()?)).await?;
    let row = |key: &AdminKey| {
        let warning = if key.id == session.key.id {
            "You are signed in with it."
        } else {
            "It stops working at once."
        };
        [
            text(&key.name),
            code(&key.id),
            text(Scope::list(&key.scopes)),
            time(key.created_at),
            post(session, PATH, &[("id", &key.id)], &confirmed("Revoke", warning, "revoke")),
        ]
    };
    let new = html! {
        label { "Name" input name="name" required maxlength="100" autocomplete="off"; }
        fieldset {
            legend { "Scopes" }
            @for scope in Scope::value_variants().iter().filter_map(Scope::to_possible_value) {
                label.choice {
                    input type="checkbox" name="scope" value=(scope.get_name());
                    code { (scope.get_name()) }
                    span.soft { @if let Some(help) = scope.get_help() { (help) } }
                }
            }
        }
        button.primary name="do" value="create" { "Make the key" }
    };
    let content = html! {
        (notice)
        section.card { h2 { "Admin keys" } (table(["Name", "Id", "Scopes", "Made", ""], keys.iter().map(row), "")) }
        section.card.stacked { h2 { "A new key" } (post(session, PATH, &[], &new)) }
    };
    layout::page(session, "Keys", &content)
}

const PATH: &str = "/console/keys";
