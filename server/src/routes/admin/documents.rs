//! Documents, their status, and erasure.

use actix_web::HttpResponse;
use actix_web::http::StatusCode;
use actix_web::web::Path;
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};
use utoipa::{IntoParams, ToSchema};

use super::{Caller, holder_id};
use crate::routes::Answer;
use crate::routes::body::{Body, SMALL};
use crate::routes::problem::Problem;
use crate::rules::register;
use crate::store::{Scope, Status};

/// Add or replace a document
///
/// A new one is active; an existing one keeps its status. Scope: `write`. The answer has a body
/// only if a value looks wrong: `{"warnings": [{"namespace", "element", "message"}]}`.
#[utoipa::path(put, path = "/v1/holders/{holder}/documents/{doctype}", tag = "documents", operation_id = "put_document",
    params(DocumentPath), request_body = Document, responses((status = 200, description = "Replaced"), (status = 201, description = "Added")))]
pub async fn put(caller: Caller, path: Path<DocumentPath>, body: Body) -> Answer {
    let caller = caller.with_scopes(&[Scope::Write]).await?;
    let Document { namespaces } = body.json(MAX_DOCUMENT_BYTES).await?;
    let (is_new, warnings) = caller
        .run("document.put", move |app| {
            register::put(app, &holder_id(&path.holder)?, &path.doctype, &namespaces)
        })
        .await?;
    Ok(stored(if is_new { StatusCode::CREATED } else { StatusCode::OK }, &warnings))
}

/// Read a document
///
/// Scope: `read`.
#[utoipa::path(get, path = "/v1/holders/{holder}/documents/{doctype}", tag = "documents", operation_id = "get_document",
    params(DocumentPath), responses((status = 200, description = "The record", body = Document)))]
pub async fn get(caller: Caller, path: Path<DocumentPath>) -> Answer {
    let caller = caller.with_scopes(&[Scope::Read]).await?;
    let record = caller
        .run("document.read", move |app| {
            register::record(app, &holder_id(&path.holder)?, &path.doctype)
        })
        .await?;
    Ok(HttpResponse::Ok().json(Document { namespaces: json!(record) }))
}

/// Erase a document
///
/// Its tokens go with it, and so does the holder if it was the last. Scope: `erase`.
#[utoipa::path(delete, path = "/v1/holders/{holder}/documents/{doctype}", tag = "documents", operation_id = "erase_document",
    params(DocumentPath), responses((status = 204, description = "Erased")))]
pub async fn erase(caller: Caller, path: Path<DocumentPath>) -> Answer {
    let caller = caller.with_scopes(&[Scope::Erase]).await?;
    caller
        .run("document.erase", move |app| {
            register::erase_document(app, &holder_id(&path.holder)?, &path.doctype)
        })
        .await?;
    Ok(HttpResponse::NoContent().finish())
}

/// Erase a holder, with every document and token
///
/// Scope: `erase`.
#[utoipa::path(delete, path = "/v1/holders/{holder}", tag = "documents", params(HolderPath), responses((status = 204, description = "Erased")))]
pub async fn erase_holder(caller: Caller, path: Path<HolderPath>) -> Answer {
    let caller = caller.with_scopes(&[Scope::Erase]).await?;
    caller
        .run("holder.erase", move |app| register::erase_holder(app, &holder_id(&path.holder)?))
        .await?;
    Ok(HttpResponse::NoContent().finish())
}

/// Read a document's status
///
/// Scope: `read`.
#[utoipa::path(get, path = "/v1/holders/{holder}/documents/{doctype}/status", tag = "documents", params(DocumentPath),
    responses((status = 200, description = "The status", body = DocumentStatus)))]
pub async fn get_status(caller: Caller, path: Path<DocumentPath>) -> Answer {
    let caller = caller.with_scopes(&[Scope::Read]).await?;
    let status = caller
        .run("document.read-status", move |app| {
            register::status(app, &holder_id(&path.holder)?, &path.doctype)
        })
        .await?;
    Ok(HttpResponse::Ok().json(DocumentStatus { status }))
}

/// Suspend, resume or revoke a document
///
/// Scope: `status`.
#[utoipa::path(put, path = "/v1/holders/{holder}/documents/{doctype}/status", tag = "documents", params(DocumentPath), request_body = DocumentStatus, responses(
    (status = 200, description = "The new status", body = DocumentStatus),
    (status = 409, description = "It is revoked, which is final", body = Problem, content_type = "application/problem+json"),
))]
pub async fn set_status(caller: Caller, path: Path<DocumentPath>, body: Body) -> Answer {
    let caller = caller.with_scopes(&[Scope::Status]).await?;
    let DocumentStatus { status } = body.json(SMALL).await?;
    caller
        .about("status", status.name())
        .run("document.status", move |app| {
            register::set_status(app, &holder_id(&path.holder)?, &path.doctype, status)
        })
        .await?;
    Ok(HttpResponse::Ok().json(DocumentStatus { status }))
}

/// Replace a document, even a revoked one, with a new and active one
///
/// The old one's tokens are withdrawn. Scopes: `write` and `status`. Warnings are given as by `PUT`.
#[utoipa::path(post, path = "/v1/holders/{holder}/documents/{doctype}/reissue", tag = "documents", params(DocumentPath),
    request_body = Document, responses((status = 201, description = "Reissued")))]
pub async fn reissue(caller: Caller, path: Path<DocumentPath>, body: Body) -> Answer {
    let caller = caller.with_scopes(&[Scope::Write, Scope::Status]).await?;
    let Document { namespaces } = body.json(MAX_DOCUMENT_BYTES).await?;
    let warnings = caller
        .run("document.reissue", move |app| {
            register::reissue(app, &holder_id(&path.holder)?, &path.doctype, &namespaces)
        })
        .await?;
    Ok(stored(StatusCode::CREATED, &warnings))
}

fn stored(status: StatusCode, warnings: &[mdoc_core::Problem]) -> HttpResponse {
    let mut response = HttpResponse::build(status);
    if warnings.is_empty() {
        response.finish()
    } else {
        response.json(json!({"warnings": warnings}))
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub struct HolderPath {
    /// The authority's own name for the holder
    pub holder: String,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Path)]
pub struct DocumentPath {
    /// The authority's own name for the holder
    pub holder: String,
    /// The document type
    #[param(example = "org.iso.18013.5.1.mDL")]
    pub doctype: String,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Document {
    /// Namespace, then element, then value. Bytes are base64url, and dates are text.
    #[schema(value_type = HashMap<String, Object>)]
    namespaces: Json,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct DocumentStatus {
    status: Status,
}

const MAX_DOCUMENT_BYTES: usize = 4 << 20;
