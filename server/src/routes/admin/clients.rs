//! OpenID clients that an operator vouches for.

use actix_web::HttpResponse;
use actix_web::web::Path;
use serde::Serialize;
use utoipa::ToSchema;

use super::Caller;
use crate::routes::body::{Body, SMALL};
use crate::routes::{Answer, Shared};
use crate::rules::Refusal;
use crate::rules::oidc::clients::{self, ClientMetadata, Registration};
use crate::store::Scope;

/// Add or replace an OpenID client
///
/// A client with a secret gets a new one, which is shown only in this answer. Scope: `readers`.
#[utoipa::path(put, path = "/v1/clients/{client_id}", tag = "clients", operation_id = "put_client", params(("client_id" = String, Path)),
    request_body = ClientMetadata, responses((status = 200, description = "Replaced", body = Registration), (status = 201, description = "Added", body = Registration)))]
pub async fn put(caller: Caller, id: Path<String>, body: Body) -> Answer {
    let caller = caller.with_scopes(&[Scope::Readers]).await?;
    let metadata = body.json(SMALL).await?;
    let (registration, is_new) = caller
        .run("client.put", move |app| clients::register_by_operator(app, &id, metadata))
        .await?;
    Ok(if is_new { HttpResponse::Created() } else { HttpResponse::Ok() }.json(registration))
}

/// Read an OpenID client
///
/// Scope: `readers`.
#[utoipa::path(get, path = "/v1/clients/{client_id}", tag = "clients", operation_id = "get_client", params(("client_id" = String, Path)),
    responses((status = 200, description = "The client, without its secret", body = Registration)))]
pub async fn get(app: Shared, caller: Caller, id: Path<String>) -> Answer {
    let caller = caller.with_scopes(&[Scope::Readers]).await?;
    let client = app.store.client(&id, app.clock.now()).await?;
    let client = caller.run("client.read", |_| Ok(client)).await?;
    Ok(HttpResponse::Ok().json(Registration::from(client.ok_or_else(no_client)?)))
}

/// Delete an OpenID client
///
/// Its codes become useless. Scope: `readers`.
#[utoipa::path(delete, path = "/v1/clients/{client_id}", tag = "clients", operation_id = "delete_client", params(("client_id" = String, Path)),
    responses((status = 204, description = "Deleted")))]
pub async fn delete(caller: Caller, id: Path<String>) -> Answer {
    let caller = caller.with_scopes(&[Scope::Readers]).await?;
    let existed = caller.run("client.delete", move |app| Ok(app.store.delete_client(&id)?)).await?;
    if existed { Ok(HttpResponse::NoContent().finish()) } else { Err(no_client()) }
}

/// List the clients that operators registered
///
/// Scope: `readers`.
#[utoipa::path(get, path = "/v1/clients", tag = "clients", operation_id = "list_clients", responses((status = 200, description = "The clients", body = Clients)))]
pub async fn list(caller: Caller) -> Answer {
    let caller = caller.with_scopes(&[Scope::Readers]).await?;
    let mut clients = caller.run("client.list", |app| Ok(app.store.operators_clients()?)).await?;
    clients.sort_by(|a, b| a.id.cmp(&b.id));
    Ok(HttpResponse::Ok().json(Clients { clients: clients.into_iter().map(Into::into).collect() }))
}

#[derive(Serialize, ToSchema)]
pub struct Clients {
    clients: Vec<Registration>,
}

fn no_client() -> Refusal {
    Refusal::NotFound("there is no such client".into())
}
