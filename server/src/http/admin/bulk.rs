//! Many documents of one type.

use actix_web::web::Path;
use actix_web::{HttpRequest, HttpResponse};
use mdoc_authority::access::Operation;
use mdoc_authority::register::Register;

use super::caller::Caller;
use crate::http::body::{Body, parse_query};
use crate::http::problem::Answer;
use crate::http::subject::Shared;
use crate::http::wire::documents::{Documents, Page, Paging, Stored};

/// List the documents of a type
///
/// Their order means nothing, but holds from page to page. Scope: `read`.
#[utoipa::path(get, path = "/v1/documents/{doctype}", tag = "documents", operation_id = "list_documents",
    params(("doctype" = String, Path, example = "org.iso.18013.5.1.mDL"), Paging),
    responses((status = 200, description = "One page", body = Page)))]
pub async fn list(
    register: Shared<Register>,
    caller: Caller,
    doc_type: Path<String>,
    request: HttpRequest,
) -> Answer {
    let principal = caller.allowed_to(Operation::LIST_DOCUMENTS).await?;
    let Paging { after, limit } = parse_query(&request)?;
    let page = register
        .call(move |register| register.list(&principal, &doc_type, after.as_deref(), limit))
        .await?;
    Ok(HttpResponse::Ok().json(Page::from(page)))
}

/// Add or replace up to 1,000 documents
///
/// All are stored, or none. Scope: `write`.
#[utoipa::path(post, path = "/v1/documents/{doctype}", tag = "documents", operation_id = "put_documents",
    params(("doctype" = String, Path, example = "org.iso.18013.5.1.mDL")), request_body = Documents,
    responses((status = 200, description = "Stored", body = Stored)))]
pub async fn put(
    register: Shared<Register>,
    caller: Caller,
    doc_type: Path<String>,
    body: Body,
) -> Answer {
    let principal = caller.allowed_to(Operation::PUT_DOCUMENTS).await?;
    let documents = Vec::from(body.json::<Documents>(MAX_BYTES).await?);
    let stored =
        register.call(move |register| register.put_many(&principal, &doc_type, &documents)).await?;
    Ok(HttpResponse::Ok().json(Stored::from(stored)))
}

const MAX_BYTES: usize = 16 << 20;
