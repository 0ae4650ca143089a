//! Credentials for offline use.

use actix_web::HttpResponse;
use actix_web::web::Path;
use mdoc_authority::access::Operation;
use mdoc_authority::issuance::Issuance;

use super::caller::Caller;
use super::conditions::Conditions;
use super::paths::DocumentPath;
use crate::http::body::{Body, SMALL_BODY};
use crate::http::problem::{Answer, Problem};
use crate::http::subject::Shared;
use crate::http::wire::issuance::{Code, CodeOrder, Jwt, JwtOrder, MdocOrder, Mdocs};

/// Issue a signed mdoc, or a batch of single-use copies
///
/// Scope: `issue` or `issue-mdoc`.
#[utoipa::path(
    post, path = "/v1/holders/{holder}/documents/{doctype}/mdoc", tag = "issuance", operation_id = "issue_mdoc",
    params(DocumentPath, Conditions), request_body = MdocOrder,
    responses(
        (status = 201, description = "Issued, and not kept", body = Mdocs),
        (status = 409, description = NOT_ISSUABLE, body = Problem, content_type = "application/problem+json"),
    )
)]
pub async fn mdoc(
    issuance: Shared<Issuance>,
    caller: Caller,
    path: Path<DocumentPath>,
    conditions: Conditions,
    body: Body,
) -> Answer {
    let principal = caller.allowed_to(Operation::ISSUE_MDOC).await?;
    let order: MdocOrder = body.json(SMALL_BODY).await?;
    let is_single = order.device_key.is_some();
    let issued = issuance.issue_mdocs(&principal, &conditions.on(&path), order.into()).await?;
    Ok(HttpResponse::Created().json(Mdocs::new(issued, is_single)))
}

/// Issue a JWT of ISO/IEC TS 23220-2
///
/// The body may be left out. Scope: `issue` or `issue-jwt`.
#[utoipa::path(
    post, path = "/v1/holders/{holder}/documents/{doctype}/jwt", tag = "issuance", operation_id = "issue_jwt",
    params(DocumentPath, Conditions), request_body = Option<JwtOrder>,
    responses(
        (status = 201, description = "Issued, and not kept", body = Jwt),
        (status = 409, description = NOT_ISSUABLE, body = Problem, content_type = "application/problem+json"),
    )
)]
pub async fn jwt(
    issuance: Shared<Issuance>,
    caller: Caller,
    path: Path<DocumentPath>,
    conditions: Conditions,
    body: Body,
) -> Answer {
    let principal = caller.allowed_to(Operation::ISSUE_JWT).await?;
    let order = body.optional_json::<JwtOrder>(SMALL_BODY).await?.into();
    let issued = issuance.issue_jwt(&principal, &conditions.on(&path), order).await?;
    Ok(HttpResponse::Created().json(Jwt::from(issued)))
}

/// Issue a Claim 169 QR code
///
/// The body may be left out. Scope: `issue` or `issue-claim169`.
#[utoipa::path(
    post, path = "/v1/holders/{holder}/documents/{doctype}/claim169", tag = "issuance", operation_id = "issue_claim169",
    params(DocumentPath, Conditions), request_body = Option<CodeOrder>,
    responses(
        (status = 201, description = "Issued, and not kept", body = Code),
        (status = 409, description = NOT_ISSUABLE, body = Problem, content_type = "application/problem+json"),
    )
)]
pub async fn claim169(
    issuance: Shared<Issuance>,
    caller: Caller,
    path: Path<DocumentPath>,
    conditions: Conditions,
    body: Body,
) -> Answer {
    let principal = caller.allowed_to(Operation::ISSUE_CODE).await?;
    let order = body.optional_json::<CodeOrder>(SMALL_BODY).await?.into();
    let issued = issuance.issue_code(&principal, &conditions.on(&path), order).await?;
    Ok(HttpResponse::Created().json(Code::from(issued)))
}

const NOT_ISSUABLE: &str =
    "The document is not active or not in force, or the server is not set up for this form";
