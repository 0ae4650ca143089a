//! Minting tokens.

use jiff::{SignedDuration, Timestamp};
use mdoc_core::Release;
use mdoc_crypto::{KeyError, random_token};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Refusal, register};
use crate::app::App;
use crate::store::{Grant, HolderId};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TokenOrder {
    #[schema(schema_with = crate::routes::openapi::release_schema)]
    pub release: Release,
    /// How many tokens to make.
    #[schema(minimum = 1, maximum = 1000, default = 1)]
    pub count: Option<u64>,
    /// How long they live. More than the configured limit gives that limit.
    #[schema(minimum = 1, default = 120)]
    pub ttl_seconds: Option<u64>,
    pub consent: Option<Consent>,
}

/// `given`: the release is the consent. `ask`: the holder's device is asked at retrieval.
#[derive(Clone, Copy, PartialEq, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Consent {
    Given,
    Ask,
}

#[derive(Serialize, ToSchema)]
pub struct Token {
    /// Good for one retrieval.
    pub token: String,
    #[schema(value_type = String, format = DateTime)]
    pub expires_at: Timestamp,
}

pub fn mint(app: &App, holder: &HolderId, order: TokenOrder) -> Result<Vec<Token>, Refusal> {
    let (count, seconds) = (order.count.unwrap_or(1), order.ttl_seconds.unwrap_or(DEFAULT_SECONDS));
    if !(1..=MAX_COUNT).contains(&count) {
        return Err(Refusal::BadValue(format!("count must be 1 to {MAX_COUNT}")));
    }
    if seconds == 0 {
        return Err(Refusal::BadValue("ttl_seconds must be at least 1".into()));
    }
    if order.consent == Some(Consent::Ask) {
        return Err(Refusal::BadValue(
            "consent \"ask\" needs an enrolled device, and this holder has none".into(),
        ));
    }
    check_release(app, &order.release)?;
    let life = SignedDuration::from_secs(
        seconds.min(app.config.retrieval.max_token_seconds.into()) as i64,
    );
    let expires_at = app.clock.now().checked_add(life).map_err(KeyError::other)?;
    let tokens: Vec<String> = (0..count).map(|_| random_token()).collect::<Result<_, _>>()?;
    let grant = Grant { release: order.release, code: None };
    app.store
        .change_holder(holder, |rows| rows.add_tokens(&tokens, &grant, expires_at))?
        .ok_or_else(register::no_holder)?;
    app.metrics.tokens_minted.inc_by(count);
    Ok(tokens.into_iter().map(|token| Token { token, expires_at }).collect())
}

/// A misspelt name would otherwise surface only as an element that a reader fails to get.
fn check_release(app: &App, release: &Release) -> Result<(), Refusal> {
    let count = release.named_elements().count();
    if !release.is_all() && !(1..=MAX_ELEMENTS).contains(&count) {
        return Err(Refusal::BadValue(format!(
            "release must be \"all\", or name 1 to {MAX_ELEMENTS} elements"
        )));
    }
    let problems = app.catalog.check_release(release);
    if problems.is_empty() { Ok(()) } else { Err(Refusal::BadElements(problems)) }
}

const DEFAULT_SECONDS: u64 = 120;
const MAX_COUNT: u64 = 1000;
const MAX_ELEMENTS: usize = 256;
