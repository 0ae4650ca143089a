//! A document's status.

use actix_web::HttpResponse;
use actix_web::web::Path;
use mdoc_authority::access::Operation;
use mdoc_authority::register::{Register, Tagged};

use super::caller::Caller;
use super::conditions::{Conditions, etag};
use super::paths::DocumentPath;
use crate::http::body::{Body, SMALL_BODY};
use crate::http::problem::{Answer, Problem};
use crate::http::subject::Shared;
use crate::http::wire::statuses::{ChangedStatus, DocumentStatus};

/// Read a document's status
///
/// Scope: `read` or `lookup`.
#[utoipa::path(get, path = "/v1/holders/{holder}/documents/{doctype}/status", tag = "documents", params(DocumentPath),
    responses((status = 200, description = "The status", body = DocumentStatus,
    headers(("ETag" = String, description = "That of the document")))))]
pub async fn get_status(
    register: Shared<Register>,
    caller: Caller,
    path: Path<DocumentPath>,
) -> Answer {
    let principal = caller.allowed_to(Operation::READ_STATUS).await?;
    let Tagged { value: status, tag } = register
        .call(move |register| register.status(&principal, &path.holder, &path.doctype))
        .await?;
    Ok(HttpResponse::Ok().insert_header(etag(&tag)).json(DocumentStatus::from(status)))
}

/// Suspend, resume or revoke a document
///
/// Only `status` revokes. Scope: `status` or `suspend`.
#[utoipa::path(put, path = "/v1/holders/{holder}/documents/{doctype}/status", tag = "documents", params(DocumentPath, Conditions), request_body = DocumentStatus, responses(
    (status = 200, description = "The new status", body = ChangedStatus),
    (status = 409, description = "It is revoked, which is final", body = Problem, content_type = "application/problem+json"),
))]
pub async fn set_status(
    register: Shared<Register>,
    caller: Caller,
    path: Path<DocumentPath>,
    conditions: Conditions,
    body: Body,
) -> Answer {
    let principal = caller.allowed_to(Operation::SET_STATUS).await?;
    let status: DocumentStatus = body.json(SMALL_BODY).await?;
    let new = status.clone().into();
    let document = conditions.on(&path);
    let Tagged { value: warning, tag } = register
        .call_urgently(move |register| register.set_status(&principal, &document, new))
        .await?;
    Ok(HttpResponse::Ok().insert_header(etag(&tag)).json(ChangedStatus::new(status, warning)))
}
