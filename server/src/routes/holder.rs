//! What a holder's device calls. Each call carries its signature.

use std::time::Duration;

use actix_web::dev::Service;
use actix_web::http::header;
use actix_web::web::{self, Bytes, Path};
use actix_web::{HttpRequest, HttpResponse};
use mdoc_core::Release;
use mdoc_credentials::device_proof::{Call, Proof};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json};
use utoipa::{IntoParams, ToSchema};

use super::body::{Body, SMALL, parse_json, parse_query};
use super::problem::Problem;
use super::{Answer, Shared, credentials};
use crate::readers::{self, Sender};
use crate::rules::Refusal;
use crate::rules::account::{self, Account, RetrievalState};
use crate::rules::consent::answer::{self, Consents};
use crate::rules::devices::{self, BAD_PROOF, Devices, Enrolled, Enrollment};
use crate::rules::issuance::mdocs::{self, MdocOrder, Mdocs};
use crate::rules::tokens::{self, Token, TokenOrder};

pub fn routes(routes: &mut web::ServiceConfig) {
    routes
        .service(web::resource("/holder/v1/enroll").post(enroll))
        .service(web::resource("/holder/v1/account").get(get_account))
        .service(web::resource("/holder/v1/retrieval").put(switch_retrieval))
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
            web::resource("/holder/v1/consents/{id}").post(answer_consent).delete(dismiss_consent),
        );
}

/// Enrol this device
///
/// The proof carries the new key as `jwk`, in place of a `kid`.
#[utoipa::path(post, path = "/holder/v1/enroll", tag = "holder", request_body = Enrollment, responses(
    (status = 201, description = "It is enrolled, and the code is spent", body = Account),
    (status = 409, description = "The holder has too many devices", body = Problem, content_type = "application/problem+json"),
))]
pub async fn enroll(app: Shared, sender: Sender, request: HttpRequest, body: Body) -> Answer {
    let signed = Signed::read(&app, &sender, &request, body).await?;
    let enrollment = parse_json(&signed.body)?;
    let enroll = move |app: &crate::app::App| {
        account::account(app, &devices::enroll(app, &signed.proof, signed.call(), enrollment)?)
    };
    Ok(HttpResponse::Created().json(app.blocking(enroll).await?))
}

/// The holder's documents and settings, and the current token key
#[utoipa::path(get, path = "/holder/v1/account", tag = "holder", responses((status = 200, description = "The account", body = Account)))]
pub async fn get_account(app: Shared, sender: Sender, request: HttpRequest, body: Body) -> Answer {
    let (caller, _) = caller(&app, &sender, &request, body).await?;
    Ok(HttpResponse::Ok().json(app.blocking(move |app| account::account(app, &caller)).await?))
}

/// Turn server retrieval off or on
///
/// Turning it off withdraws every token.
#[utoipa::path(put, path = "/holder/v1/retrieval", tag = "holder", request_body = Switch,
    responses((status = 200, description = "The new state", body = RetrievalState)))]
pub async fn switch_retrieval(
    app: Shared,
    sender: Sender,
    request: HttpRequest,
    body: Body,
) -> Answer {
    let (caller, body) = caller(&app, &sender, &request, body).await?;
    let Switch { enabled } = parse_json(&body)?;
    let state = app.blocking(move |app| {
        account::switch(app, (&caller.holder).into(), |s| s.off_by_holder = !enabled)
    });
    Ok(HttpResponse::Ok().json(state.await?))
}

/// List the holder's devices
#[utoipa::path(get, path = "/holder/v1/devices", tag = "holder", responses((status = 200, description = "The devices", body = Devices)))]
pub async fn list_devices(app: Shared, sender: Sender, request: HttpRequest, body: Body) -> Answer {
    let (caller, _) = caller(&app, &sender, &request, body).await?;
    Ok(HttpResponse::Ok()
        .json(app.blocking(move |app| devices::list(app, (&caller.holder).into())).await?))
}

/// Revoke one of the holder's devices, with its tokens
#[utoipa::path(delete, path = "/holder/v1/devices/{device}", tag = "holder", params(("device" = String, Path)),
    responses((status = 204, description = "Revoked")))]
pub async fn revoke_device(
    app: Shared,
    sender: Sender,
    request: HttpRequest,
    id: Path<String>,
    body: Body,
) -> Answer {
    let (caller, _) = caller(&app, &sender, &request, body).await?;
    app.blocking(move |app| devices::revoke(app, (&caller.holder).into(), &id)).await?;
    Ok(HttpResponse::NoContent().finish())
}

/// Have the issuer mint one-time tokens
///
/// `consent` is `ask` unless it is given.
#[utoipa::path(post, path = "/holder/v1/tokens", tag = "holder", request_body = TokenOrder, responses(
    (status = 201, description = "The tokens, which are not kept", body = DeviceTokens),
    (status = 409, description = "Server retrieval is off, or the holder has too many tokens", body = Problem, content_type = "application/problem+json"),
))]
pub async fn mint_tokens(app: Shared, sender: Sender, request: HttpRequest, body: Body) -> Answer {
    let (caller, body) = caller(&app, &sender, &request, body).await?;
    let order = parse_json(&body)?;
    let tokens = app.blocking(move |app| tokens::mint_for_device(app, &caller, order)).await?;
    Ok(HttpResponse::Created().json(DeviceTokens { tokens, token_key: account::token_key(&app)? }))
}

/// Fetch signed mdocs
///
/// They are revoked with this device.
#[utoipa::path(
    post, path = "/holder/v1/documents/{doctype}/mdoc", tag = "holder",
    params(("doctype" = String, Path)), request_body = MdocOrder,
    responses(
        (status = 201, description = "Issued, and not kept", body = Mdocs),
        (status = 409, description = "The document is not active or not in force, or the holder has too many copies", body = Problem, content_type = "application/problem+json"),
    )
)]
pub async fn fetch_mdocs(
    app: Shared,
    sender: Sender,
    request: HttpRequest,
    doc_type: Path<String>,
    body: Body,
) -> Answer {
    let (caller, body) = caller(&app, &sender, &request, body).await?;
    let order = parse_json(&body)?;
    let issued = app.blocking(move |app| {
        mdocs::issue(app, (&caller.holder).into(), &doc_type, &order, Some(&caller.device.id))
    });
    Ok(HttpResponse::Created().json(issued.await?))
}

/// Wait for readers' requests
#[utoipa::path(get, path = "/holder/v1/consents", tag = "holder", params(Poll),
    responses((status = 200, description = "What waits now; perhaps nothing", body = Consents)))]
pub async fn poll_consents(
    app: Shared,
    sender: Sender,
    request: HttpRequest,
    body: Body,
) -> Answer {
    let (caller, _) = Box::pin(caller(&app, &sender, &request, body)).await?;
    let Poll { wait, after } = parse_query(&request)?;
    let wait = Duration::from_secs(wait.unwrap_or(0));
    Ok(HttpResponse::Ok().json(answer::poll(&app, caller, &after.unwrap_or_default(), wait).await?))
}

/// Approve all, some or none of a request
#[utoipa::path(post, path = "/holder/v1/consents/{id}", tag = "holder", params(("id" = String, Path)), request_body = Approval, responses(
    (status = 204, description = "The reader can now fetch what was approved"),
    (status = 409, description = "It has been answered", body = Problem, content_type = "application/problem+json"),
    (status = 410, description = "A second reader has cancelled it", body = Problem, content_type = "application/problem+json"),
))]
pub async fn answer_consent(
    app: Shared,
    sender: Sender,
    request: HttpRequest,
    id: Path<String>,
    body: Body,
) -> Answer {
    let (caller, body) = caller(&app, &sender, &request, body).await?;
    let Approval { approve } = parse_json(&body)?;
    let approval = match approve.as_str() {
        Some("none") => Ok(Release::of([])),
        _ => serde_json::from_value::<Release>(approve),
    };
    let rule = r#"approve must be "all", "none" or {DOCTYPE: {NAMESPACE: [ID, ...]}}"#;
    let approval =
        Some(approval.map_err(|_| Refusal::BadValue(rule.into()))?).filter(|some| !some.is_all());
    app.blocking(move |app| answer::answer(app, &caller, &id, approval.as_ref())).await?;
    Ok(HttpResponse::NoContent().finish())
}

/// Forget a cancellation, or withdraw a token that a reader has presented
#[utoipa::path(delete, path = "/holder/v1/consents/{id}", tag = "holder", params(("id" = String, Path)),
    responses((status = 204, description = "It is gone")))]
pub async fn dismiss_consent(
    app: Shared,
    sender: Sender,
    request: HttpRequest,
    id: Path<String>,
    body: Body,
) -> Answer {
    let (caller, _) = caller(&app, &sender, &request, body).await?;
    app.blocking(move |app| answer::dismiss(app, &caller, &id)).await?;
    Ok(HttpResponse::NoContent().finish())
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Switch {
    pub enabled: bool,
}

#[derive(Serialize, ToSchema)]
pub struct DeviceTokens {
    tokens: Vec<Token>,
    /// The current token key, as in the account.
    #[schema(value_type = Object)]
    token_key: Map<String, Json>,
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Poll {
    /// Seconds to wait for a change; at most 60 are waited
    wait: Option<u64>,
    /// The `cursor` of the last answer
    after: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Approval {
    /// "all", "none" or {DOCTYPE: {NAMESPACE: [ID, ...]}}, naming only what was asked for.
    approve: Json,
}

/// The enrolled device that signed this request, and the body that it signed.
pub(super) async fn caller(
    app: &Shared,
    sender: &Sender,
    request: &HttpRequest,
    body: Body,
) -> Result<(Enrolled, Bytes), Refusal> {
    let signed = Signed::read(app, sender, request, body).await?;
    Ok((devices::authenticate(app, &signed.proof, signed.call()).await?, signed.body))
}

struct Signed {
    proof: Proof,
    method: String,
    target: String,
    body: Bytes,
}

impl Signed {
    async fn read(
        app: &Shared,
        sender: &Sender,
        request: &HttpRequest,
        body: Body,
    ) -> Result<Self, Refusal> {
        readers::admit_holder(app, sender)?;
        let proof = credentials(request.headers().get(header::AUTHORIZATION), "device")
            .and_then(Proof::parse);
        let target = request.uri().path_and_query().map_or("", |target| target.as_str());
        Ok(Self {
            proof: proof.ok_or(BAD_PROOF)?,
            method: request.method().to_string(),
            target: target
                .strip_prefix(app.config.issuer.path_prefix())
                .unwrap_or(target)
                .to_owned(),
            body: body.bytes(SMALL).await?,
        })
    }

    fn call(&self) -> Call<'_> {
        Call::new(&self.method, &self.target, &self.body)
    }
}
