//! Registering an OpenID client, and withdrawing one.

use maud::{Markup, html};
use mdoc_authority::access::Operation;
use mdoc_authority::retrieval::{ClientMetadata, OpenIdClients};
use mdoc_authority::{AuthMethod, Client, Refusal};
use serde_json::json;

use super::page::method_name;
use crate::http::body::Body;
use crate::http::console::frame::confirmation::{Confirmation, check_acknowledged};
use crate::http::console::frame::field::{Field, choice};
use crate::http::console::frame::form::{Form, short_digest};
use crate::http::console::frame::once::once;
use crate::http::console::frame::page_error::Page;
use crate::http::console::frame::receipt::{Receipt, Secret};
use crate::http::console::frame::visit::{Frame, Visit};
use crate::http::console::frame::widgets::{alert_of, code, text, theirs};
use crate::http::subject::Shared;

pub async fn register(clients: Shared<OpenIdClients>, visit: Visit, body: Body) -> Page {
    let sent = visit.enter(Operation::PUT_CLIENT, body).await?;
    let mut refusal = None;
    if let Some(form) = &sent {
        match once(&visit, form, add(clients, visit.clone(), form.clone())).await {
            Ok(done) => return Ok(done),
            Err(cause) => refusal = Some(cause),
        }
    }
    let content = html! { (alert_of(refusal.as_ref())) div.card.narrow { (visit.form(&fields(&sent.unwrap_or_default()))) } };
    Ok(visit.page(frame("Register an OpenID client").refused(refusal.as_ref()), &content))
}

pub async fn withdraw(clients: Shared<OpenIdClients>, visit: Visit, body: Body) -> Page {
    let sent = visit.enter(Operation::DELETE_CLIENT, body).await?;
    let mut refusal = None;
    if let Some(form) = &sent {
        match once(&visit, form, withdraw_as_shown(clients.clone(), visit.clone(), form.clone()))
            .await
        {
            Ok(done) => return Ok(done),
            Err(cause) => refusal = Some(cause),
        }
    }
    let (all, _) = visit.call(&clients, OpenIdClients::overview).await?;
    let client = chosen(&all, visit.query.get("id")).map_err(|refusal| visit.refuse(refusal))?;
    let confirmation = Confirmation {
        title: "Withdraw this client?".into(),
        subject: html! { (code(&client.id)) small { (theirs(client.name.as_deref().unwrap_or_default())) } },
        effects: vec![
            text(
                "It is refused from now on, and the codes that it has not yet exchanged become useless.",
            ),
            text(
                "If you register it again, it gets a new secret. What it has retrieved already, it still has.",
            ),
        ],
        button: "Yes, withdraw the client".into(),
        is_final: true,
        version: version_of(client),
        ..Confirmation::default()
    };
    Ok(confirmation.show(&visit, frame(""), refusal.as_ref()))
}

pub fn chosen<'a>(all: &'a [Client], id: &str) -> Result<&'a Client, Refusal> {
    let gone = || Refusal::NotFound("there is no such client; it may have been withdrawn".into());
    all.iter().find(|client| client.id == id).ok_or_else(gone)
}

pub fn frame(title: &str) -> Frame {
    Frame::new("Readers", title).back("Back to the readers", PATH)
}

async fn add(clients: Shared<OpenIdClients>, visit: Visit, form: Form) -> Result<Receipt, Refusal> {
    let not_json = |error| Refusal::BadValue(format!("the public keys are {error}"));
    let metadata = ClientMetadata {
        redirect_uris: form.get("redirects").split_whitespace().map(Into::into).collect(),
        client_name: form.filled("name").map(Into::into),
        token_endpoint_auth_method: serde_json::from_value(json!(form.get("method"))).ok(),
        jwks: form
            .filled("jwks")
            .map(|it| mdoc_core::json::parse(it.as_bytes()))
            .transpose()
            .map_err(not_json)?,
        retains: Some(form.filled("keeps_nothing").is_none()),
        ..ClientMetadata::default()
    };
    let made = clients
        .call(move |clients| clients.add(&visit.principal(), form.get("id").trim(), metadata))
        .await?;
    let words = format!(
        "The client {} was registered. Its ID tokens are signed with {}.",
        made.client.id, made.algorithm
    );
    Ok(Receipt::done(PATH, words)
        .with_secret(made.secret.map(|it| Secret::Text("client's secret".into(), it))))
}

async fn withdraw_as_shown(
    clients: Shared<OpenIdClients>,
    visit: Visit,
    form: Form,
) -> Result<Receipt, Refusal> {
    check_acknowledged(&form)?;
    let withdraw = move |clients: &OpenIdClients| {
        let principal = visit.principal();
        let (all, _) = clients.overview(&principal)?;
        let client = chosen(&all, visit.query.get("id"))?;
        if version_of(client) != form.get("version") {
            return Err(Refusal::PreconditionFailed);
        }
        clients.delete(&principal, &client.id)?;
        Ok(Receipt::done(PATH, format!("The client {} was withdrawn.", client.id)))
    };
    clients.call_urgently(withdraw).await
}

fn version_of(client: &Client) -> String {
    short_digest(&json!(client))
}

fn fields(form: &Form) -> Markup {
    let methods = METHODS
        .map(|method| (json!(method).as_str().unwrap_or_default().to_owned(), method_name(method)));
    html! {
        (Field::of(form, "id", "Client id").hint("Letters, digits, dots, hyphens and underscores. A policy names the client by it.").required(true).input("text"))
        (Field::of(form, "name", "Name").hint("Holders see it when they are asked for their consent.").input("text"))
        (Field::of(form, "redirects", "Redirect addresses").hint("One on each line, such as https://shop.example/back.").required(true).lines())
        (Field::of(form, "method", "It proves itself by").select(methods))
        (Field::of(form, "jwks", "Its public keys").hint("A JWK set, and only if it proves itself by its own key.").lines())
        (choice("checkbox", ("keeps_nothing", "yes"), form.filled("keeps_nothing").is_some(), "It keeps nothing beyond the transaction"))
        p.actions { button.primary { "Register the client" } a.button href=(PATH) { "Cancel" } }
    }
}

const METHODS: [AuthMethod; 4] = [
    AuthMethod::ClientSecretBasic,
    AuthMethod::ClientSecretPost,
    AuthMethod::PrivateKeyJwt,
    AuthMethod::None,
];
const PATH: &str = "/console/readers";
