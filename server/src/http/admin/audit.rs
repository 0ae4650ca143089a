//! The audit log.

use actix_web::{HttpRequest, HttpResponse};
use mdoc_authority::access::Operation;
use mdoc_authority::audit::{AuditLog, Start};

use super::caller::Caller;
use crate::http::body::parse_query;
use crate::http::problem::Answer;
use crate::http::subject::Shared;
use crate::http::wire::audit::{AuditPage, AuditQuery};

/// Read the audit log, the oldest entry first
///
/// A page may be short, or empty, and still have a `next`. Scope: `audit`.
#[utoipa::path(get, path = "/v1/audit", tag = "audit", operation_id = "read_audit", params(AuditQuery),
    responses((status = 200, description = "One page", body = AuditPage)))]
pub async fn list(log: Shared<AuditLog>, caller: Caller, request: HttpRequest) -> Answer {
    let principal = caller.allowed_to(Operation::READ_AUDIT).await?;
    let query: AuditQuery = parse_query(&request)?;
    let start = Start::After(query.after()?);
    let limit = query.limit()?;
    let filter = query.filter()?;
    let page = log.call(move |log| log.page(&principal, &filter, start, limit)).await?;
    Ok(HttpResponse::Ok().json(AuditPage::from(page)))
}
