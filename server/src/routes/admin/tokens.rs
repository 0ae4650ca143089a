//! Tokens for a holder.

use actix_web::HttpResponse;
use actix_web::web::Path;
use serde::Serialize;
use utoipa::ToSchema;

use super::documents::HolderPath;
use super::{Caller, holder_id};
use crate::routes::Answer;
use crate::routes::body::{Body, SMALL};
use crate::rules::tokens::{self, Token, TokenOrder};
use crate::store::Scope;

/// Mint one-time tokens
///
/// Scope: `tokens`.
#[utoipa::path(post, path = "/v1/holders/{holder}/tokens", tag = "tokens", operation_id = "mint_tokens", params(HolderPath),
    request_body = TokenOrder, responses((status = 201, description = "The tokens, which are not kept", body = Tokens),
    (status = 409, description = "Server retrieval is off for this holder", body = crate::routes::problem::Problem, content_type = "application/problem+json")))]
pub async fn mint(caller: Caller, path: Path<HolderPath>, body: Body) -> Answer {
    let caller = caller.with_scopes(&[Scope::Tokens]).await?;
    let order = body.json(SMALL).await?;
    let tokens = caller
        .run_unaudited(move |app| tokens::mint(app, &holder_id(&path.holder)?, order))
        .await?;
    Ok(HttpResponse::Created().json(Tokens { tokens }))
}

#[derive(Serialize, ToSchema)]
pub struct Tokens {
    tokens: Vec<Token>,
}
