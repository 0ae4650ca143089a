//! A holder as a whole: finding one, reporting on one, and erasing one.

use actix_web::HttpResponse;
use actix_web::web::Path;
use mdoc_authority::access::Operation;
use mdoc_authority::register::Register;

use super::caller::Caller;
use super::paths::HolderPath;
use crate::http::body::{Body, SMALL_BODY};
use crate::http::problem::{Answer, Problem};
use crate::http::subject::Shared;
use crate::http::wire::holders::{HolderReport, Matches, Search};

/// Find holders by a document's number, or by family name and birth date
///
/// Whole values are compared, whatever their case, accents, spaces and hyphens. Scope: `search`.
#[utoipa::path(post, path = "/v1/search", tag = "documents", request_body = Search, responses(
    (status = 200, description = "At most 100 matches", body = Matches),
    (status = 429, description = "This key has searched too often; see Retry-After", body = Problem, content_type = "application/problem+json"),
))]
pub async fn search(register: Shared<Register>, caller: Caller, body: Body) -> Answer {
    let principal = caller.allowed_to(Operation::SEARCH).await?;
    let query = body.json::<Search>(SMALL_BODY).await?.into();
    let found = register.call(move |register| register.search(&principal, &query)).await?;
    Ok(HttpResponse::Ok().json(Matches::from(found)))
}

/// All that is held about one holder, for a subject access request
///
/// Scope: `report`.
#[utoipa::path(get, path = "/v1/holders/{holder}/report", tag = "documents", operation_id = "report_on_holder", params(HolderPath),
    responses((status = 200, description = "The report", body = HolderReport)))]
pub async fn report(register: Shared<Register>, caller: Caller, path: Path<HolderPath>) -> Answer {
    let principal = caller.allowed_to(Operation::REPORT).await?;
    let report = register.call(move |register| register.report(&principal, &path.holder)).await?;
    Ok(HttpResponse::Ok().json(HolderReport::from(report)))
}

/// Erase a holder, with every document and token
///
/// Scope: `erase`.
#[utoipa::path(delete, path = "/v1/holders/{holder}", tag = "documents", params(HolderPath), responses((status = 204, description = "Erased")))]
pub async fn erase_holder(
    register: Shared<Register>,
    caller: Caller,
    path: Path<HolderPath>,
) -> Answer {
    let principal = caller.allowed_to(Operation::ERASE_HOLDER).await?;
    register.call(move |register| register.erase_holder(&principal, &path.holder, None)).await?;
    Ok(HttpResponse::NoContent().finish())
}
