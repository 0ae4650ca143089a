//! Credentials for offline use.

use actix_web::HttpResponse;
use actix_web::web::Path;

use super::documents::DocumentPath;
use super::{Caller, holder_id};
use crate::routes::Answer;
use crate::routes::body::{Body, SMALL};
use crate::routes::problem::Problem;
use crate::rules::issuance::codes::{self, Code, CodeOrder};
use crate::rules::issuance::jwts::{self, Jwt, JwtOrder};
use crate::rules::issuance::mdocs::{self, MdocOrder, Mdocs};
use crate::store::Scope;

/// Issue a signed mdoc, or a batch of single-use copies
///
/// Scope: `issue`.
#[utoipa::path(
    post, path = "/v1/holders/{holder}/documents/{doctype}/mdoc", tag = "issuance", operation_id = "issue_mdoc",
    params(DocumentPath), request_body = MdocOrder,
    responses(
        (status = 201, description = "Issued, and not kept", body = Mdocs),
        (status = 409, description = NOT_ISSUABLE, body = Problem, content_type = "application/problem+json"),
    )
)]
pub async fn mdoc(caller: Caller, path: Path<DocumentPath>, body: Body) -> Answer {
    let caller = caller.with_scopes(&[Scope::Issue]).await?;
    let order = body.json(SMALL).await?;
    let issued = caller.run("issue.mdoc", move |app| {
        mdocs::issue(app, (&holder_id(&path.holder)?).into(), &path.doctype, &order, None)
    });
    Ok(HttpResponse::Created().json(issued.await?))
}

/// Issue a JWT of ISO/IEC TS 23220-2
///
/// The body may be left out. Scope: `issue`.
#[utoipa::path(
    post, path = "/v1/holders/{holder}/documents/{doctype}/jwt", tag = "issuance", operation_id = "issue_jwt",
    params(DocumentPath), request_body = Option<JwtOrder>,
    responses(
        (status = 201, description = "Issued, and not kept", body = Jwt),
        (status = 409, description = NOT_ISSUABLE, body = Problem, content_type = "application/problem+json"),
    )
)]
pub async fn jwt(caller: Caller, path: Path<DocumentPath>, body: Body) -> Answer {
    let caller = caller.with_scopes(&[Scope::Issue]).await?;
    let order = body.optional_json(SMALL).await?;
    let issued = caller.run_unaudited(move |app| {
        jwts::issue(app, &holder_id(&path.holder)?, &path.doctype, &order)
    });
    Ok(HttpResponse::Created().json(issued.await?))
}

/// Issue a Claim 169 QR code
///
/// The body may be left out. Scope: `issue`.
#[utoipa::path(
    post, path = "/v1/holders/{holder}/documents/{doctype}/claim169", tag = "issuance", operation_id = "issue_claim169",
    params(DocumentPath), request_body = Option<CodeOrder>,
    responses(
        (status = 201, description = "Issued, and not kept", body = Code),
        (status = 409, description = NOT_ISSUABLE, body = Problem, content_type = "application/problem+json"),
    )
)]
pub async fn claim169(caller: Caller, path: Path<DocumentPath>, body: Body) -> Answer {
    let caller = caller.with_scopes(&[Scope::Issue]).await?;
    let order = body.optional_json(SMALL).await?;
    let issued = caller.run("issue.claim169", move |app| {
        codes::issue(app, &holder_id(&path.holder)?, &path.doctype, &order)
    });
    Ok(HttpResponse::Created().json(issued.await?))
}

const NOT_ISSUABLE: &str =
    "The document is not active or not in force, or the server is not set up for this form";
