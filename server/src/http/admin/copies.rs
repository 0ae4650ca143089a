//! The signed copies of a document.

use actix_web::HttpResponse;
use actix_web::web::Path;
use mdoc_authority::DocumentRef;
use mdoc_authority::access::Operation;
use mdoc_authority::wallets::Copies;
use serde_json::json;

use super::caller::Caller;
use super::conditions::Conditions;
use super::paths::DocumentPath;
use crate::http::problem::Answer;
use crate::http::subject::Shared;
use crate::http::wire::copies::Batches;

/// List the batches of signed copies that are neither revoked nor expired
///
/// Scope: `read`, `lookup` or `wallets`.
#[utoipa::path(get, path = "/v1/holders/{holder}/documents/{doctype}/copies", tag = "issuance", operation_id = "list_copies",
    params(DocumentPath), responses((status = 200, description = "The batches", body = Batches)))]
pub async fn list(copies: Shared<Copies>, caller: Caller, path: Path<DocumentPath>) -> Answer {
    let principal = caller.allowed_to(Operation::LIST_COPIES).await?;
    let live =
        copies.call(move |copies| copies.list(&principal, &path.holder, &path.doctype)).await?;
    Ok(HttpResponse::Ok().json(Batches::from(live)))
}

/// Revoke every signed copy of a document
///
/// The document keeps its status, so an enrolled wallet can fetch new ones. Scope: `status` or `wallets`.
#[utoipa::path(delete, path = "/v1/holders/{holder}/documents/{doctype}/copies", tag = "issuance", operation_id = "revoke_copies",
    params(DocumentPath, Conditions), responses((status = 204, description = "Revoked"),
    (status = 200, description = "Revoked, but for batches whose rows are damaged: `{\"warning\"}`")))]
pub async fn revoke_all(
    copies: Shared<Copies>,
    caller: Caller,
    path: Path<DocumentPath>,
    conditions: Conditions,
) -> Answer {
    revoke(&copies, caller, conditions.on(&path), None).await
}

/// Revoke one batch of signed copies
///
/// Scope: `status` or `wallets`.
#[utoipa::path(delete, path = "/v1/holders/{holder}/documents/{doctype}/copies/{id}", tag = "issuance", operation_id = "revoke_batch",
    params(DocumentPath, ("id" = String, Path), Conditions), responses((status = 204, description = "Revoked")))]
pub async fn revoke_one(
    copies: Shared<Copies>,
    caller: Caller,
    path: Path<(String, String, String)>,
    conditions: Conditions,
) -> Answer {
    let (holder, doctype, id) = path.into_inner();
    revoke(&copies, caller, conditions.on(&DocumentPath { holder, doctype }), Some(id)).await
}

async fn revoke(
    copies: &Shared<Copies>,
    caller: Caller,
    document: DocumentRef,
    batch_id: Option<String>,
) -> Answer {
    let principal = caller.allowed_to(Operation::REVOKE_COPIES).await?;
    let warning = copies
        .call_urgently(move |copies| copies.revoke(&principal, &document, batch_id.as_deref()))
        .await?;
    Ok(match warning {
        Some(warning) => HttpResponse::Ok().json(json!({"warning": warning})),
        None => HttpResponse::NoContent().finish(),
    })
}
