//! The judgement of health.

use actix_web::HttpResponse;
use mdoc_authority::access::Operation;
use mdoc_authority::health::Health;

use super::caller::Caller;
use crate::http::problem::Answer;
use crate::http::subject::Shared;
use crate::http::wire::health::Judgement;

/// What works, and what needs doing
///
/// It says what readers and wallets would conclude from what is served, now and in 30 days. Any key may ask.
#[utoipa::path(get, path = "/v1/health", tag = "health", operation_id = "health", responses(
    (status = 200, description = "The judgement, whatever it is", body = Judgement),
))]
pub async fn judgement(health: Shared<Health>, caller: Caller) -> Answer {
    let principal = caller.allowed_to(Operation::READ_HEALTH).await?;
    Ok(HttpResponse::Ok().json(Judgement::from(&health.report(&principal).await?)))
}
