//! What a holder's device calls. Each call carries its signature.

use std::sync::Arc;
use std::time::Duration;

use actix_web::dev::Service;
use actix_web::web::{self, Path};
use actix_web::{HttpRequest, HttpResponse};
use mdoc_authority::config::Config;
use mdoc_authority::issuance::Issuance;
use mdoc_authority::retrieval::Minter;
use mdoc_authority::wallets::{self, Accounts, WalletDevices};

use super::body::{parse_json, parse_query};
use super::device_call::DeviceCall;
use super::problem::{Answer, Problem};
use super::subject::Shared;
use super::wire::consents::{Approval, ConsentOutcome, Consents, Poll};
use super::wire::devices::{Account, Devices, Enrollment, RetrievalState, Switch, WaitingKey};
use super::wire::issuance::{MdocOrder, Mdocs};
use super::wire::tokens::{DeviceTokens, OrderId, TokenOrder};

pub fn routes(routes: &mut web::ServiceConfig) {
    routes
        .service(web::resource("/holder/v1/enroll").post(enroll))
        .service(web::resource("/holder/v1/account").get(get_account))
        .service(web::resource("/holder/v1/retrieval").put(switch_retrieval))
        .service(web::resource("/holder/v1/waiting-key").put(set_waiting_key))
        .service(web::resource("/holder/v1/devices").get(list_devices))
        .service(web::resource("/holder/v1/devices/{device}").delete(revoke_device))
        .service(web::resource("/holder/v1/tokens").post(mint_tokens))
        .service(web::resource("/holder/v1/documents/{doctype}/mdoc").post(fetch_mdocs))
        .service(web::resource("/holder/v1/consents").get(poll_consents).wrap_fn(
            |mut request, next| {
                // The map is made with 7 KB of room, which a waiting device would hold all the while.
                *request.headers_mut() =
                    std::mem::take(request.headers_mut()).into_iter().collect();
                next.call(request)
            },
        ))
        .service(
            web::resource("/holder/v1/consents/{id}")
                .get(consent_outcome)
                .post(answer_consent)
                .delete(dismiss_consent),
        );
}

/// Enrol this device
///
/// The proof carries the new key as `jwk`, in place of a `kid`. The same code and key give the same account again.
#[utoipa::path(post, path = "/holder/v1/enroll", tag = "holder", request_body = Enrollment, responses(
    (status = 201, description = "It is enrolled, and the code is spent", body = Account),
    (status = 403, description = "A key attestation is needed, or the one that was sent is refused", body = Problem, content_type = "application/problem+json"),
    (status = 409, description = "The holder has too many devices", body = Problem, content_type = "application/problem+json"),
))]
pub async fn enroll(
    devices: Shared<WalletDevices>,
    accounts: Shared<Accounts>,
    call: Box<DeviceCall>,
) -> Answer {
    let signed = call.read().await?;
    let Enrollment { code, name, key_attestation, waiting_key } = parse_json(&signed.body)?;
    let vouched = devices.check_key_attestation(key_attestation.as_deref()).await?;
    let enrollment = wallets::Enrollment { code, name, vouched, waiting_key };
    let accounts = Arc::clone(&accounts);
    let account = devices
        .call(move |devices| {
            accounts.account(&devices.enroll(&signed.proof, signed.call(), enrollment)?)
        })
        .await?;
    Ok(HttpResponse::Created().json(Account::from(account)))
}

/// The holder's documents and settings, and the current token key
#[utoipa::path(get, path = "/holder/v1/account", tag = "holder", responses((status = 200, description = "The account", body = Account)))]
pub async fn get_account(accounts: Shared<Accounts>, call: Box<DeviceCall>) -> Answer {
    let (caller, _) = call.authenticate().await?;
    let account = accounts.call(move |accounts| accounts.account(&caller)).await?;
    Ok(HttpResponse::Ok().json(Account::from(account)))
}

/// Turn server retrieval off or on
///
/// Turning it off withdraws every token.
#[utoipa::path(put, path = "/holder/v1/retrieval", tag = "holder", request_body = Switch,
    responses((status = 200, description = "The new state", body = RetrievalState)))]
pub async fn switch_retrieval(accounts: Shared<Accounts>, call: Box<DeviceCall>) -> Answer {
    let (caller, body) = call.authenticate().await?;
    let Switch { enabled } = parse_json(&body)?;
    let state =
        accounts.call(move |accounts| accounts.switch_own_retrieval(&caller, enabled)).await?;
    Ok(HttpResponse::Ok().json(RetrievalState::from(state)))
}

/// Give this device a key that needs no fingerprint, and can release nothing
#[utoipa::path(put, path = "/holder/v1/waiting-key", tag = "holder", request_body = WaitingKey,
    responses((status = 204, description = "It has taken the place of any earlier one")))]
pub async fn set_waiting_key(devices: Shared<WalletDevices>, call: Box<DeviceCall>) -> Answer {
    let (caller, body) = call.authenticate().await?;
    let WaitingKey { waiting_key } = parse_json(&body)?;
    devices.call(move |devices| devices.set_waiting_key(&caller, &waiting_key)).await?;
    Ok(HttpResponse::NoContent().finish())
}

/// List the holder's devices
#[utoipa::path(get, path = "/holder/v1/devices", tag = "holder", responses((status = 200, description = "The devices", body = Devices)))]
pub async fn list_devices(devices: Shared<WalletDevices>, call: Box<DeviceCall>) -> Answer {
    let (caller, _) = call.authenticate().await?;
    let all = devices.call(move |devices| devices.list_own(&caller)).await?;
    Ok(HttpResponse::Ok().json(Devices::from(all)))
}

/// Revoke one of the holder's devices, with its tokens
#[utoipa::path(delete, path = "/holder/v1/devices/{device}", tag = "holder", params(("device" = String, Path)),
    responses((status = 204, description = "Revoked")))]
pub async fn revoke_device(
    devices: Shared<WalletDevices>,
    id: Path<String>,
    call: Box<DeviceCall>,
) -> Answer {
    let (caller, _) = call.authenticate().await?;
    devices.call(move |devices| devices.revoke_own(&caller, &id)).await?;
    Ok(HttpResponse::NoContent().finish())
}

/// Have the issuer mint one-time tokens
///
/// `consent` is `ask` unless it is given.
#[utoipa::path(post, path = "/holder/v1/tokens", tag = "holder", params(OrderId), request_body = TokenOrder, responses(
    (status = 201, description = "The tokens, which are not kept", body = DeviceTokens),
    (status = 409, description = "Server retrieval is off, or the holder has too many tokens", body = Problem, content_type = "application/problem+json"),
))]
pub async fn mint_tokens(
    minter: Shared<Minter>,
    accounts: Shared<Accounts>,
    request: HttpRequest,
    call: Box<DeviceCall>,
) -> Answer {
    let (caller, body) = call.authenticate().await?;
    let order = parse_json::<TokenOrder>(&body)?.into();
    let OrderId { order: id } = parse_query(&request)?;
    let minted =
        minter.call(move |minter| minter.mint_for_device(&caller, order, id.as_deref())).await?;
    let tokens = minted.into_iter().map(Into::into).collect();
    Ok(HttpResponse::Created().json(DeviceTokens { tokens, token_key: accounts.token_key()? }))
}

/// Fetch signed mdocs
///
/// They are revoked with this device. The same keys, sent again, count once towards the holder's limit.
#[utoipa::path(
    post, path = "/holder/v1/documents/{doctype}/mdoc", tag = "holder",
    params(("doctype" = String, Path)), request_body = MdocOrder,
    responses(
        (status = 201, description = "Issued, and not kept", body = Mdocs),
        (status = 409, description = "The document is not active or not in force, or the holder has too many copies", body = Problem, content_type = "application/problem+json"),
    )
)]
pub async fn fetch_mdocs(
    issuance: Shared<Issuance>,
    doc_type: Path<String>,
    call: Box<DeviceCall>,
) -> Answer {
    let (caller, body) = call.authenticate().await?;
    let order: MdocOrder = parse_json(&body)?;
    let is_single = order.device_key.is_some();
    let issued = issuance.issue_mdocs_to_device(&caller, &doc_type, order.into()).await?;
    Ok(HttpResponse::Created().json(Mdocs::new(issued, is_single)))
}

/// Wait for readers' requests
#[utoipa::path(get, path = "/holder/v1/consents", tag = "holder", params(Poll),
    responses((status = 200, description = "What waits now; perhaps nothing", body = Consents)))]
pub async fn poll_consents(
    consents: Shared<wallets::Consents>,
    config: web::Data<Config>,
    request: HttpRequest,
    call: Box<DeviceCall>,
) -> Answer {
    let (caller, _) = Box::pin(call.authenticate()).await?;
    let Poll { wait, after } = parse_query(&request)?;
    let wait = config.holders.hold(Duration::from_secs(wait.unwrap_or(0)));
    let open = consents.poll(caller, &after.unwrap_or_default(), wait).await?;
    Ok(HttpResponse::Ok().json(Consents::from(open)))
}

/// Learn what became of a request, after an answer to it was lost
#[utoipa::path(get, path = "/holder/v1/consents/{id}", tag = "holder", params(("id" = String, Path)),
    responses((status = 200, description = "What the issuer knows of it", body = ConsentOutcome)))]
pub async fn consent_outcome(
    consents: Shared<wallets::Consents>,
    id: Path<String>,
    call: Box<DeviceCall>,
) -> Answer {
    let (caller, _) = call.authenticate().await?;
    let outcome = consents.call(move |consents| consents.outcome(&caller, &id)).await?;
    Ok(HttpResponse::Ok().json(ConsentOutcome::from(outcome)))
}

/// Approve all, some or none of a request
///
/// For a day, the same answer from the same device gets the same status.
#[utoipa::path(post, path = "/holder/v1/consents/{id}", tag = "holder", params(("id" = String, Path)), request_body = Approval, responses(
    (status = 204, description = "The reader can now fetch what was approved"),
    (status = 409, description = "It has been answered otherwise", body = Problem, content_type = "application/problem+json"),
    (status = 410, description = "A second reader has cancelled it", body = Problem, content_type = "application/problem+json"),
))]
pub async fn answer_consent(
    consents: Shared<wallets::Consents>,
    id: Path<String>,
    call: Box<DeviceCall>,
) -> Answer {
    let (caller, body) = call.authenticate().await?;
    let approval = parse_json::<Approval>(&body)?.into_release()?;
    consents.call(move |consents| consents.answer(&caller, &id, approval.as_ref())).await?;
    Ok(HttpResponse::NoContent().finish())
}

/// Forget a cancellation, or withdraw a token that a reader has presented
#[utoipa::path(delete, path = "/holder/v1/consents/{id}", tag = "holder", params(("id" = String, Path)),
    responses((status = 204, description = "It is gone")))]
pub async fn dismiss_consent(
    consents: Shared<wallets::Consents>,
    id: Path<String>,
    call: Box<DeviceCall>,
) -> Answer {
    let (caller, _) = call.authenticate().await?;
    consents.call(move |consents| consents.dismiss(&caller, &id)).await?;
    Ok(HttpResponse::NoContent().finish())
}
