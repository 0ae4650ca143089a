//! Many documents of one type.

use actix_web::web::Path;
use actix_web::{HttpRequest, HttpResponse};

use super::Caller;
use crate::routes::Answer;
use crate::routes::body::{Body, parse_query};
use crate::rules::bulk::{self, Documents, Page, Paging, Stored};
use crate::store::Scope;

/// List the documents of a type
///
/// Their order means nothing, but holds from page to page. Scope: `read`.
#[utoipa::path(get, path = "/v1/documents/{doctype}", tag = "documents", operation_id = "list_documents",
    params(("doctype" = String, Path, example = "org.iso.18013.5.1.mDL"), Paging),
    responses((status = 200, description = "One page", body = Page)))]
pub async fn list(caller: Caller, doc_type: Path<String>, request: HttpRequest) -> Answer {
    let caller = caller.with_scopes(&[Scope::Read]).await?;
    let paging = parse_query(&request)?;
    Ok(HttpResponse::Ok()
        .json(caller.run("document.list", move |app| bulk::list(app, &doc_type, paging)).await?))
}

/// Add or replace up to 1,000 documents
///
/// All are stored, or none. Scope: `write`.
#[utoipa::path(post, path = "/v1/documents/{doctype}", tag = "documents", operation_id = "put_documents",
    params(("doctype" = String, Path, example = "org.iso.18013.5.1.mDL")), request_body = Documents,
    responses((status = 200, description = "Stored", body = Stored)))]
pub async fn put(caller: Caller, doc_type: Path<String>, body: Body) -> Answer {
    let caller = caller.with_scopes(&[Scope::Write]).await?;
    let documents = body.json(MAX_BYTES).await?;
    Ok(HttpResponse::Ok().json(
        caller.run("document.put-many", move |app| bulk::put(app, &doc_type, documents)).await?,
    ))
}

const MAX_BYTES: usize = 16 << 20;
