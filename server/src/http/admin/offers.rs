//! Offers of a document to any wallet.

use actix_web::HttpResponse;
use actix_web::web::Path;
use mdoc_authority::access::Operation;
use mdoc_authority::openid4vci::WalletOffers;

use super::caller::Caller;
use super::conditions::Conditions;
use super::paths::DocumentPath;
use crate::http::body::{Body, SMALL_BODY};
use crate::http::problem::{Answer, Problem};
use crate::http::subject::Shared;
use crate::http::wire::offers::{Offer, OfferOrder};

/// Offer a document to a wallet, by OpenID4VCI
///
/// The body may be left out. Scope: `devices`.
#[utoipa::path(
    post, path = "/v1/holders/{holder}/documents/{doctype}/offers", tag = "devices", operation_id = "make_offer",
    params(DocumentPath, Conditions), request_body = Option<OfferOrder>,
    responses(
        (status = 201, description = "The offer, whose link is not kept", body = Offer),
        (status = 409, description = "The document is not in force or not offered, or the holder has too many devices", body = Problem, content_type = "application/problem+json"),
    )
)]
pub async fn make(
    offers: Shared<WalletOffers>,
    caller: Caller,
    path: Path<DocumentPath>,
    conditions: Conditions,
    body: Body,
) -> Answer {
    let principal = caller.allowed_to(Operation::OFFER).await?;
    let order: OfferOrder = body.optional_json(SMALL_BODY).await?;
    let document = conditions.on(&path);
    let made = offers.make(&principal, &document, &(&order).into()).await?;
    // Drawing a picture takes too long for a thread that serves requests.
    let answer = match order.png || order.svg {
        true => offers.call(move |_| Ok(Offer::new(made, &order))).await?,
        false => Offer::new(made, &order),
    };
    Ok(HttpResponse::Created().json(answer))
}
