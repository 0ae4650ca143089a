//! A holder's devices, and the operator's switch for server retrieval.

use actix_web::HttpResponse;
use actix_web::web::Path;
use mdoc_authority::access::Operation;
use mdoc_authority::wallets::{Accounts, WalletDevices};

use super::caller::Caller;
use super::paths::HolderPath;
use crate::http::body::{Body, SMALL_BODY};
use crate::http::problem::Answer;
use crate::http::subject::Shared;
use crate::http::wire::devices::{Devices, RetrievalState, Switch};

/// List a holder's devices
///
/// Scope: `read`, `lookup` or `wallets`.
#[utoipa::path(get, path = "/v1/holders/{holder}/devices", tag = "devices", operation_id = "list_devices",
    params(HolderPath), responses((status = 200, description = "The devices", body = Devices)))]
pub async fn list(
    devices: Shared<WalletDevices>,
    caller: Caller,
    path: Path<HolderPath>,
) -> Answer {
    let principal = caller.allowed_to(Operation::LIST_DEVICES).await?;
    let all = devices.call(move |devices| devices.list(&principal, &path.holder)).await?;
    Ok(HttpResponse::Ok().json(Devices::from(all)))
}

/// Revoke a device, with its tokens and its signed copies
///
/// Scope: `status` or `wallets`.
#[utoipa::path(delete, path = "/v1/holders/{holder}/devices/{device}", tag = "devices", operation_id = "revoke_device",
    params(HolderPath, ("device" = String, Path)), responses((status = 204, description = "Revoked")))]
pub async fn revoke(
    devices: Shared<WalletDevices>,
    caller: Caller,
    path: Path<(String, String)>,
) -> Answer {
    let principal = caller.allowed_to(Operation::REVOKE_DEVICE).await?;
    let (holder, device) = path.into_inner();
    devices.call_urgently(move |devices| devices.revoke(&principal, &holder, &device)).await?;
    Ok(HttpResponse::NoContent().finish())
}

/// Whether server retrieval is on for a holder
///
/// Scope: `read` or `lookup`.
#[utoipa::path(get, path = "/v1/holders/{holder}/retrieval", tag = "devices", params(HolderPath),
    responses((status = 200, description = "The state", body = RetrievalState)))]
pub async fn get_retrieval(
    accounts: Shared<Accounts>,
    caller: Caller,
    path: Path<HolderPath>,
) -> Answer {
    let principal = caller.allowed_to(Operation::READ_RETRIEVAL).await?;
    let state = accounts.call(move |accounts| accounts.retrieval(&principal, &path.holder)).await?;
    Ok(HttpResponse::Ok().json(RetrievalState::from(state)))
}

/// Turn server retrieval off or on for a holder
///
/// Turning it off withdraws every token. It stays off while the holder has it off. Scope: `status`.
#[utoipa::path(put, path = "/v1/holders/{holder}/retrieval", tag = "devices", params(HolderPath), request_body = Switch,
    responses((status = 200, description = "The new state", body = RetrievalState)))]
pub async fn set_retrieval(
    accounts: Shared<Accounts>,
    caller: Caller,
    path: Path<HolderPath>,
    body: Body,
) -> Answer {
    let principal = caller.allowed_to(Operation::SWITCH_RETRIEVAL).await?;
    let Switch { enabled } = body.json(SMALL_BODY).await?;
    let state = accounts
        .call_urgently(move |accounts| accounts.switch_retrieval(&principal, &path.holder, enabled))
        .await?;
    Ok(HttpResponse::Ok().json(RetrievalState::from(state)))
}
