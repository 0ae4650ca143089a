//! Single documents: storing, reading and erasing them.

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use actix_web::web::Path;
use mdoc_authority::access::Operation;
use mdoc_authority::register::{Register, StoredDocument, Tagged};
use serde_json::json;

use super::caller::Caller;
use super::conditions::{Conditions, etag};
use super::paths::DocumentPath;
use crate::http::body::Body;
use crate::http::problem::Answer;
use crate::http::subject::Shared;
use crate::http::wire::documents::{Document, DocumentPatch, Reissue};

/// Add or replace a document
///
/// A new one is active; an existing one keeps its status. Scope: `write`. The answer has a body
/// only if a value looks wrong: `{"warnings": [{"namespace", "element", "message"}]}`.
#[utoipa::path(put, path = "/v1/holders/{holder}/documents/{doctype}", tag = "documents", operation_id = "put_document",
    params(DocumentPath, Conditions), request_body = Document, responses((status = 200, description = "Replaced"), (status = 201, description = "Added")))]
pub async fn put(
    register: Shared<Register>,
    caller: Caller,
    path: Path<DocumentPath>,
    conditions: Conditions,
    body: Body,
) -> Answer {
    let principal = caller.allowed_to(Operation::PUT_DOCUMENT).await?;
    let Document { namespaces } = body.json(MAX_DOCUMENT_BYTES).await?;
    let document = conditions.on(&path);
    let stored =
        register.call(move |register| register.put(&principal, &document, &namespaces)).await?;
    Ok(answer_for(&stored))
}

/// Change some elements of a document
///
/// The body is a JSON merge patch (RFC 7396) of what `GET` gives, so `null` removes an element. The
/// document keeps its status. Scope: `write`. Warnings are given as by `PUT`.
#[utoipa::path(patch, path = "/v1/holders/{holder}/documents/{doctype}", tag = "documents", operation_id = "patch_document",
    params(DocumentPath, Conditions), request_body(content((DocumentPatch = "application/merge-patch+json"), (DocumentPatch = "application/json"))),
    responses((status = 200, description = "Changed")))]
pub async fn patch(
    register: Shared<Register>,
    caller: Caller,
    path: Path<DocumentPath>,
    conditions: Conditions,
    body: Body,
) -> Answer {
    let principal = caller.allowed_to(Operation::PATCH_DOCUMENT).await?;
    let DocumentPatch { namespaces } = body.json(MAX_DOCUMENT_BYTES).await?;
    let document = conditions.on(&path);
    let stored =
        register.call(move |register| register.patch(&principal, &document, &namespaces)).await?;
    Ok(answer_for(&stored))
}

/// Read a document
///
/// Scope: `read` or `lookup`.
#[utoipa::path(get, path = "/v1/holders/{holder}/documents/{doctype}", tag = "documents", operation_id = "get_document",
    params(DocumentPath), responses((status = 200, description = "The record", body = Document,
    headers(("ETag" = String, description = "It changes with the document's values and its status")))))]
pub async fn get(register: Shared<Register>, caller: Caller, path: Path<DocumentPath>) -> Answer {
    let principal = caller.allowed_to(Operation::READ_DOCUMENT).await?;
    let Tagged { value: record, tag } = register
        .call(move |register| register.record(&principal, &path.holder, &path.doctype))
        .await?;
    Ok(HttpResponse::Ok().insert_header(etag(&tag)).json(Document { namespaces: json!(record) }))
}

/// Erase a document
///
/// Its tokens go with it, and so does the holder if it was the last. Scope: `erase`.
#[utoipa::path(delete, path = "/v1/holders/{holder}/documents/{doctype}", tag = "documents", operation_id = "erase_document",
    params(DocumentPath, Conditions), responses((status = 204, description = "Erased")))]
pub async fn erase(
    register: Shared<Register>,
    caller: Caller,
    path: Path<DocumentPath>,
    conditions: Conditions,
) -> Answer {
    let principal = caller.allowed_to(Operation::ERASE_DOCUMENT).await?;
    let document = conditions.on(&path);
    register.call(move |register| register.erase_document(&principal, &document)).await?;
    Ok(HttpResponse::NoContent().finish())
}

/// Replace a document, even a revoked one, with a new one
///
/// It is active, unless `keep_status` is set. The old one's tokens and copies end. Scopes: `write` and
/// `status`. Warnings are given as by `PUT`.
#[utoipa::path(post, path = "/v1/holders/{holder}/documents/{doctype}/reissue", tag = "documents", params(DocumentPath, Conditions),
    request_body = Reissue, responses((status = 201, description = "Reissued")))]
pub async fn reissue(
    register: Shared<Register>,
    caller: Caller,
    path: Path<DocumentPath>,
    conditions: Conditions,
    body: Body,
) -> Answer {
    let principal = caller.allowed_to(Operation::REISSUE).await?;
    let Reissue { namespaces, keep_status } = body.json(MAX_DOCUMENT_BYTES).await?;
    let document = conditions.on(&path);
    let stored = register
        .call(move |register| register.reissue(&principal, &document, &namespaces, keep_status))
        .await?;
    Ok(answer_for(&stored))
}

fn answer_for(StoredDocument { is_new, tag, warnings, .. }: &StoredDocument) -> HttpResponse {
    let mut response =
        HttpResponse::build(if *is_new { StatusCode::CREATED } else { StatusCode::OK });
    response.insert_header(etag(tag));
    if warnings.is_empty() {
        response.finish()
    } else {
        response.json(json!({"warnings": warnings}))
    }
}

const MAX_DOCUMENT_BYTES: usize = 4 << 20;
