//! Admin keys.

use jiff::civil::Date;
use maud::{Markup, html};
use mdoc_authority::access::{AdminKeys, Operation};
use mdoc_authority::{AdminKey, Refusal, Scope};

use super::frame::confirmation::{Confirmation, check_acknowledged};
use super::frame::field::{Field, choice};
use super::frame::form::{Form, address};
use super::frame::once::once;
use super::frame::page_error::Page;
use super::frame::receipt::{Receipt, Secret};
use super::frame::visit::{Frame, Visit};
use super::frame::widgets::{
    Tone, alert_of, badge, card, code, grave_action, table, text, theirs, with_code,
};
use crate::http::body::Body;
use crate::http::subject::Shared;

pub async fn page(admin_keys: Shared<AdminKeys>, visit: Visit, body: Body) -> Page {
    let needed = if visit.has_form { Operation::CREATE_KEY } else { Operation::LIST_KEYS };
    let sent = visit.enter(needed, body).await?;
    let mut refusal = None;
    if let Some(form) = &sent {
        match once(&visit, form, create(admin_keys.clone(), visit.clone(), form.clone())).await {
            Ok(done) => return Ok(done),
            Err(cause) => refusal = Some(cause),
        }
    }
    let keys = visit.call(&admin_keys, AdminKeys::list).await?;
    let row = |key: &AdminKey| {
        [
            html! { (theirs(&key.name)) small { (code(&key.id)) } },
            text(Scope::list(&key.scopes).replace(',', ", ")),
            visit.time(key.created_at),
            html! {
                @match key.expires_at { Some(end) => (visit.time(end)), None => "Never" }
                @if !is_live(&visit, key) { " " (badge(Tone::Bad, "Expired")) }
            },
            grave_action("Revoke", &key.name, &address("/console/keys/revoke", &[("id", &key.id)])),
        ]
    };
    let content = html! {
        (alert_of(refusal.as_ref()))
        (card("Admin keys", table(["Name", "Scopes", "Made", "Expires", ""], keys.iter().map(row), "There is no key.")))
        (card("A new key", visit.form(&fields(&sent.unwrap_or_default(), refusal.is_some()))))
    };
    Ok(visit.page(Frame::new("Keys", "Keys").refused(refusal.as_ref()), &content))
}

pub async fn revoke(admin_keys: Shared<AdminKeys>, visit: Visit, body: Body) -> Page {
    let sent = visit.enter(Operation::REVOKE_KEY, body).await?;
    let mut refusal = None;
    if let Some(form) = &sent {
        match once(&visit, form, revoke_as_shown(admin_keys.clone(), visit.clone(), form.clone()))
            .await
        {
            Ok(done) => return Ok(done),
            Err(cause) => refusal = Some(cause),
        }
    }
    let keys = visit.call(&admin_keys, AdminKeys::list).await?;
    let (key, is_last) = chosen(&visit, &keys).map_err(|refusal| visit.refuse(refusal))?;
    let mut effects = vec![text("The key stops working at once, for programs and in the console.")];
    if visit.session.principal.admin_key().is_some_and(|own| own.id == key.id) {
        effects.push(html! { strong { "You are signed in with it, so you will be signed out." } });
    }
    if is_last {
        effects.push(html! {
            strong { "This is the last key with the scope all." } " "
            @if visit.config.admin.oidc.is_some() { "While your organisation's sign-in is away, nobody could manage keys or sessions here. " }
            @else { "Nobody will be able to manage keys here. " }
            "Only someone on the server's own machine could then make one, with " (code("mdoc-server key create")) "."
        });
    }
    let confirmation = Confirmation {
        title: "Revoke this key?".into(),
        subject: html! { (theirs(&key.name)) small { (code(&key.id)) ", with " (Scope::list(&key.scopes)) } },
        effects,
        button: "Yes, revoke the key".into(),
        is_final: true,
        version: is_last.to_string(),
        ..Confirmation::default()
    };
    Ok(confirmation.show(
        &visit,
        Frame::new("Keys", "").back("Back to the keys", PATH),
        refusal.as_ref(),
    ))
}

async fn create(
    admin_keys: Shared<AdminKeys>,
    visit: Visit,
    form: Form,
) -> Result<Receipt, Refusal> {
    let scopes: Vec<Scope> = form.all("scope").filter_map(Scope::named).collect();
    let start_of = |day: &str| {
        let start =
            day.parse::<Date>().and_then(|day| day.to_zoned_datetime(visit.clock.zone().clone()));
        start
            .map(|it| it.timestamp())
            .map_err(|_| Refusal::BadValue("the key's end must be a date".into()))
    };
    let expires_at = form.filled("expires").map(start_of).transpose()?;
    let new = admin_keys
        .call(move |keys| {
            keys.create(&visit.principal(), form.get("name").trim(), &scopes, expires_at)
        })
        .await?;
    let receipt = Receipt::done(PATH, format!("The key “{}” was made.", new.key.name));
    Ok(receipt.with_secret(Some(Secret::Text("key".into(), new.secret))))
}

async fn revoke_as_shown(
    admin_keys: Shared<AdminKeys>,
    visit: Visit,
    form: Form,
) -> Result<Receipt, Refusal> {
    check_acknowledged(&form)?;
    let revoke = move |admin_keys: &AdminKeys| {
        let principal = visit.principal();
        let keys = admin_keys.list(&principal)?;
        let (key, is_last) = chosen(&visit, &keys)?;
        if is_last && form.get("version") != "true" {
            return Err(Refusal::PreconditionFailed);
        }
        admin_keys.revoke(&principal, &key.id)?;
        let is_own = principal.admin_key().is_some_and(|own| own.id == key.id);
        let receipt = Receipt::done(PATH, format!("The key “{}” was revoked.", key.name));
        Ok(receipt.ending_session(is_own))
    };
    admin_keys.call_urgently(revoke).await
}

/// The key that the address names, and whether no other can do everything.
fn chosen<'a>(visit: &Visit, keys: &'a [AdminKey]) -> Result<(&'a AdminKey, bool), Refusal> {
    let key = keys.iter().find(|key| key.id == visit.query.get("id"));
    let key = key.ok_or_else(|| {
        Refusal::NotFound("there is no such key; it may have been revoked already".into())
    })?;
    let is_master = |key: &AdminKey| key.scopes.contains(&Scope::All) && is_live(visit, key);
    Ok((key, is_master(key) && keys.iter().filter(|key| is_master(key)).count() == 1))
}

fn is_live(visit: &Visit, key: &AdminKey) -> bool {
    key.expires_at.is_none_or(|end| visit.clock.now() < end)
}

fn fields(form: &Form, is_refused: bool) -> Markup {
    let lacks_name = is_refused && form.get("name").trim().is_empty();
    let name =
        Field::of(form, "name", "Name").hint("Say which program or person has it.").required(true);
    html! {
        div.fields {
            (name.error(lacks_name.then_some("Give a name that is not blank.")).input("text"))
            (Field::of(form, "expires", "Expires").hint("At the start of this day. Leave it empty for never.").input("date"))
        }
        fieldset {
            legend { "Scopes" }
            @if is_refused && form.filled("scope").is_none() { p.error { "Tick at least one scope." } }
            @for scope in Scope::EACH {
                @let words = html! { (code(scope.name())) " " span.soft { (with_code(scope.description())) } };
                (choice("checkbox", ("scope", scope.name()), form.all("scope").any(|it| it == scope.name()), words))
            }
        }
        button.primary { "Make the key" }
    }
}

const PATH: &str = "/console/keys";
