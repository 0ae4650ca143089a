//! Who is signed in, and ending their sessions.

use maud::{Markup, html};
use mdoc_authority::access::{Operation, Session, Sessions};
use mdoc_authority::{Refusal, Scope};

use super::frame::confirmation::{Confirmation, check_acknowledged};
use super::frame::field::choice;
use super::frame::form::{Form, address};
use super::frame::once::once;
use super::frame::page_error::Page;
use super::frame::receipt::Receipt;
use super::frame::visit::{Frame, Visit};
use super::frame::widgets::{Tone, badge, card, code, grave_action, table, text, theirs};
use super::frame::words::count;
use crate::http::body::Body;

pub async fn page(visit: Visit) -> Page {
    let all = visit.call(&visit.sessions, Sessions::list).await?;
    let row = |session: &Session| {
        let is_own = session.id == visit.session.id;
        let end = grave_action(
            "End",
            &format!("the session of {}", name_of(session)),
            &address(END, &[("id", &session.id)]),
        );
        [
            html! { (owner(session)) },
            visit.time(session.started_at),
            visit.time(session.last_used_at),
            text(session.from.map(|from| from.to_string()).unwrap_or_default()),
            if is_own { badge(Tone::Soft, "This is you") } else { end },
        ]
    };
    let admin = &visit.config.admin;
    let role = |(group, role): (&String, &String)| {
        [
            code(group),
            text(role),
            text(Scope::list(admin.scopes_of(role).unwrap_or_default()).replace(',', ", ")),
        ]
    };
    let content = html! {
        p.soft { "A session ends after " (count(admin.idle_minutes.into(), "idle minute", "idle minutes")) ", and at the latest after " (count(admin.session_hours.into(), "hour", "hours")) "." }
        (card("Signed in now", table(["Who", "Since", "Last active", "From", ""], all.iter().map(row), "")))
        (card("Roles", table(
            ["Group at your provider", "Role", "Scopes"],
            admin.oidc.iter().flat_map(|oidc| &oidc.roles).map(role),
            "Personal sign-in is not set up, so everyone signs in with a key. The manual says how to add [admin.oidc].",
        )))
    };
    Ok(visit.page(Frame::new("Sessions", "Sessions"), &content))
}

pub async fn end(visit: Visit, body: Body) -> Page {
    let sent = visit.enter(Operation::END_SESSION, body).await?;
    let mut refusal = None;
    if let Some(form) = &sent {
        match once(&visit, form, end_chosen(visit.clone(), form.clone())).await {
            Ok(done) => return Ok(done),
            Err(cause) => refusal = Some(cause),
        }
    }
    let all = visit.call(&visit.sessions, Sessions::list).await?;
    let session = all.iter().find(|session| session.id == visit.query.get("id"));
    let session = session
        .ok_or_else(|| visit.refuse(Refusal::NotFound("that session has ended already".into())))?;
    let way_back = match session.principal.person() {
        Some(_) => {
            "They can sign in again, unless you also take them out of their group at your provider."
        }
        None => "Whoever has the key can sign in again, unless you also revoke it.",
    };
    let is_anothers = session.principal.identity() != visit.session.principal.identity();
    let confirmation = Confirmation {
        title: "End this session?".into(),
        subject: owner(session),
        effects: vec![
            text(
                "They are signed out at once, on every replica. An import that they have begun goes on.",
            ),
            text(way_back),
        ],
        fields: html! { @if is_anothers { (choice("checkbox", ("others", "yes"), true, "End their other sessions too")) } },
        button: "Yes, end the session".into(),
        is_final: true,
        ..Confirmation::default()
    };
    Ok(confirmation.show(
        &visit,
        Frame::new("Sessions", "").back("Back to the sessions", PATH),
        refusal.as_ref(),
    ))
}

async fn end_chosen(visit: Visit, form: Form) -> Result<Receipt, Refusal> {
    check_acknowledged(&form)?;
    let sessions = visit.sessions.clone();
    let is_own = visit.query.get("id") == visit.session.id;
    let end = move |all: &Sessions| {
        all.end(&visit.principal(), visit.query.get("id"), form.filled("others").is_some())
    };
    let ended = sessions.call_urgently(end).await?;
    Ok(Receipt::done(PATH, format!("{} ended.", count(ended, "session was", "sessions were")))
        .ending_session(is_own))
}

fn owner(session: &Session) -> Markup {
    let rights =
        session.principal.person().map_or("admin key".into(), |person| person.roles.join(", "));
    html! { (theirs(name_of(session))) small { (rights) } }
}

fn name_of(Session { principal, .. }: &Session) -> &str {
    let of_key = principal.admin_key().map(|key| &key.name);
    principal.person().map(|person| &person.name).or(of_key).map_or("", String::as_str)
}

const PATH: &str = "/console/sessions";
const END: &str = "/console/sessions/end";
