//! A holder's devices, and the operator's switch for server retrieval.

use actix_web::HttpResponse;
use actix_web::web::Path;

use super::documents::HolderPath;
use super::{Caller, holder_id};
use crate::routes::Answer;
use crate::routes::body::{Body, SMALL};
use crate::routes::holder::Switch;
use crate::rules::account::{self, RetrievalState};
use crate::rules::devices::{self, Devices, EnrollmentCode, EnrollmentOrder};
use crate::store::Scope;

/// Make a code that enrols one device
///
/// The body may be left out. Scope: `devices`.
#[utoipa::path(post, path = "/v1/holders/{holder}/enrollments", tag = "devices", operation_id = "invite_device",
    params(HolderPath), request_body = Option<EnrollmentOrder>,
    responses((status = 201, description = "The code, which is not kept", body = EnrollmentCode)))]
pub async fn invite(caller: Caller, path: Path<HolderPath>, body: Body) -> Answer {
    let caller = caller.with_scopes(&[Scope::Devices]).await?;
    let order = body.optional_json(SMALL).await?;
    let code = caller
        .run("device.invite", move |app| devices::invite(app, &holder_id(&path.holder)?, &order))
        .await?;
    Ok(HttpResponse::Created().json(code))
}

/// List a holder's devices
///
/// Scope: `read`.
#[utoipa::path(get, path = "/v1/holders/{holder}/devices", tag = "devices", operation_id = "list_devices",
    params(HolderPath), responses((status = 200, description = "The devices", body = Devices)))]
pub async fn list(caller: Caller, path: Path<HolderPath>) -> Answer {
    let caller = caller.with_scopes(&[Scope::Read]).await?;
    let devices = caller
        .run("device.list", move |app| devices::list(app, (&holder_id(&path.holder)?).into()))
        .await?;
    Ok(HttpResponse::Ok().json(devices))
}

/// Revoke a device, with its tokens
///
/// Scope: `status`.
#[utoipa::path(delete, path = "/v1/holders/{holder}/devices/{device}", tag = "devices", operation_id = "revoke_device",
    params(HolderPath, ("device" = String, Path)), responses((status = 204, description = "Revoked")))]
pub async fn revoke(caller: Caller, path: Path<(String, String)>) -> Answer {
    let caller = caller.with_scopes(&[Scope::Status]).await?;
    caller
        .run("device.revoke", move |app| {
            devices::revoke(app, (&holder_id(&path.0)?).into(), &path.1)
        })
        .await?;
    Ok(HttpResponse::NoContent().finish())
}

/// Whether server retrieval is on for a holder
///
/// Scope: `read`.
#[utoipa::path(get, path = "/v1/holders/{holder}/retrieval", tag = "devices", params(HolderPath),
    responses((status = 200, description = "The state", body = RetrievalState)))]
pub async fn get_retrieval(caller: Caller, path: Path<HolderPath>) -> Answer {
    let caller = caller.with_scopes(&[Scope::Read]).await?;
    Ok(HttpResponse::Ok().json(
        caller
            .run("retrieval.read", move |app| account::retrieval(app, &holder_id(&path.holder)?))
            .await?,
    ))
}

/// Turn server retrieval off or on for a holder
///
/// Turning it off withdraws every token. It stays off while the holder has it off. Scope: `status`.
#[utoipa::path(put, path = "/v1/holders/{holder}/retrieval", tag = "devices", params(HolderPath), request_body = Switch,
    responses((status = 200, description = "The new state", body = RetrievalState)))]
pub async fn set_retrieval(caller: Caller, path: Path<HolderPath>, body: Body) -> Answer {
    let caller = caller.with_scopes(&[Scope::Status]).await?;
    let Switch { enabled } = body.json(SMALL).await?;
    let switch = move |app: &crate::app::App| {
        account::switch(app, (&holder_id(&path.holder)?).into(), |switches| {
            switches.off_by_operator = !enabled
        })
    };
    Ok(HttpResponse::Ok()
        .json(caller.about("enabled", enabled).run("retrieval.switch", switch).await?))
}
