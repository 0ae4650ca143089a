//! Tokens for a holder.

use actix_web::HttpResponse;
use actix_web::web::Path;
use mdoc_authority::access::Operation;
use mdoc_authority::retrieval::Minter;

use super::caller::Caller;
use super::paths::HolderPath;
use crate::http::body::{Body, SMALL_BODY};
use crate::http::problem::{Answer, Problem};
use crate::http::subject::Shared;
use crate::http::wire::tokens::{TokenOrder, Tokens};

/// Mint one-time tokens
///
/// Scope: `tokens`.
#[utoipa::path(post, path = "/v1/holders/{holder}/tokens", tag = "tokens", operation_id = "mint_tokens", params(HolderPath),
    request_body = TokenOrder, responses((status = 201, description = "The tokens, which are not kept", body = Tokens),
    (status = 409, description = "Server retrieval is off for this holder", body = Problem, content_type = "application/problem+json")))]
pub async fn mint(
    minter: Shared<Minter>,
    caller: Caller,
    path: Path<HolderPath>,
    body: Body,
) -> Answer {
    let principal = caller.allowed_to(Operation::MINT_TOKENS).await?;
    let order = body.json::<TokenOrder>(SMALL_BODY).await?.into();
    let minted = minter.call(move |minter| minter.mint(&principal, &path.holder, order)).await?;
    Ok(HttpResponse::Created()
        .json(Tokens { tokens: minted.into_iter().map(Into::into).collect() }))
}
