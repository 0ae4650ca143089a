//! The codes that enrol a holder's devices.

use actix_web::HttpResponse;
use actix_web::web::Path;
use mdoc_authority::access::Operation;
use mdoc_authority::wallets::WalletDevices;

use super::caller::Caller;
use super::paths::HolderPath;
use crate::http::body::{Body, SMALL_BODY};
use crate::http::problem::Answer;
use crate::http::subject::Shared;
use crate::http::wire::devices::{EnrollmentCode, EnrollmentOrder, OpenCodes};

/// Make a code that enrols one device
///
/// The body may be left out. Scope: `devices`. `may_turn_retrieval_on` takes `status` too.
#[utoipa::path(post, path = "/v1/holders/{holder}/enrollments", tag = "devices", operation_id = "invite_device",
    params(HolderPath), request_body = Option<EnrollmentOrder>,
    responses((status = 201, description = "The code, which is not kept", body = EnrollmentCode)))]
pub async fn invite(
    devices: Shared<WalletDevices>,
    caller: Caller,
    path: Path<HolderPath>,
    body: Body,
) -> Answer {
    let principal = caller.allowed_to(Operation::INVITE_DEVICE).await?;
    let order = body.optional_json::<EnrollmentOrder>(SMALL_BODY).await?.into();
    let code =
        devices.call(move |devices| devices.invite(&principal, &path.holder, &order)).await?;
    Ok(HttpResponse::Created().json(EnrollmentCode::from(code)))
}

/// List the codes that can still be used, without their secrets
///
/// Scope: `read`, `lookup`, `wallets` or `devices`.
#[utoipa::path(get, path = "/v1/holders/{holder}/enrollments", tag = "devices", operation_id = "list_enrollments",
    params(HolderPath), responses((status = 200, description = "The codes", body = OpenCodes)))]
pub async fn list(
    devices: Shared<WalletDevices>,
    caller: Caller,
    path: Path<HolderPath>,
) -> Answer {
    let principal = caller.allowed_to(Operation::LIST_CODES).await?;
    let codes = devices.call(move |devices| devices.open_codes(&principal, &path.holder)).await?;
    Ok(HttpResponse::Ok().json(OpenCodes::from(codes)))
}

/// Cancel all of a holder's codes
///
/// Scope: `status`, `wallets` or `devices`.
#[utoipa::path(delete, path = "/v1/holders/{holder}/enrollments", tag = "devices", operation_id = "cancel_enrollments",
    params(HolderPath), responses((status = 204, description = "Cancelled")))]
pub async fn cancel_all(
    devices: Shared<WalletDevices>,
    caller: Caller,
    path: Path<HolderPath>,
) -> Answer {
    cancel(&devices, caller, path.into_inner().holder, None).await
}

/// Cancel one code
///
/// Scope: `status`, `wallets` or `devices`.
#[utoipa::path(delete, path = "/v1/holders/{holder}/enrollments/{id}", tag = "devices", operation_id = "cancel_enrollment",
    params(HolderPath, ("id" = String, Path)), responses((status = 204, description = "Cancelled")))]
pub async fn cancel_one(
    devices: Shared<WalletDevices>,
    caller: Caller,
    path: Path<(String, String)>,
) -> Answer {
    let (holder, id) = path.into_inner();
    cancel(&devices, caller, holder, Some(id)).await
}

async fn cancel(
    devices: &Shared<WalletDevices>,
    caller: Caller,
    holder: String,
    id: Option<String>,
) -> Answer {
    let principal = caller.allowed_to(Operation::CANCEL_CODES).await?;
    devices
        .call_urgently(move |devices| devices.cancel_codes(&principal, &holder, id.as_deref()))
        .await?;
    Ok(HttpResponse::NoContent().finish())
}
