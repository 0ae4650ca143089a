//! Minting tokens, and withdrawing them.

use jiff::Timestamp;
use mdoc_core::{Consent, Release};
use mdoc_crypto::random_token;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::devices::Enrolled;
use super::{Refusal, later, register};
use crate::app::App;
use crate::store::{Device, Grant, HolderId, HolderRows, Stage, StoreError};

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
    /// `given`: the release is the consent. `ask`: the holder's devices are asked at retrieval.
    #[schema(value_type = Option<String>, pattern = "^(given|ask)$")]
    pub consent: Option<Consent>,
}

#[derive(Serialize, ToSchema)]
pub struct Token {
    /// Good for one retrieval.
    pub token: String,
    #[schema(value_type = String, format = DateTime)]
    pub expires_at: Timestamp,
}

pub fn mint(app: &App, holder: &HolderId, order: TokenOrder) -> Result<Vec<Token>, Refusal> {
    let batch = Batch::new(app, order, Consent::Given)?;
    let outcome = app.store.change_holder(holder, |rows| {
        if matches!(batch.grant.stage, Stage::ToAsk) && rows.devices()?.is_empty() {
            return Ok(Err(Refusal::BadValue(
                "consent \"ask\" needs an enrolled device, and this holder has none".into(),
            )));
        }
        batch.add_to(rows)
    })?;
    outcome.unwrap_or_else(|| Err(register::no_holder())).map(|()| batch.finish(app))
}

pub fn mint_for_device(
    app: &App,
    caller: &Enrolled,
    order: TokenOrder,
) -> Result<Vec<Token>, Refusal> {
    let mut batch = Batch::new(app, order, Consent::Ask)?;
    batch.grant.devices.push(caller.device.id.clone());
    let outcome = caller.change(app, |rows| {
        if rows.live_tokens(app.clock.now())? + batch.tokens.len() as u64 > MAX_LIVE {
            return Ok(Err(Refusal::Conflict(format!(
                "the holder would have more than {MAX_LIVE} unspent tokens"
            ))));
        }
        batch.add_to(rows)
    })?;
    outcome.map(|()| batch.finish(app))
}

/// Withdraws the tokens for which `is_withdrawn`, and all that the holder's devices have minted so far.
pub fn withdraw(
    rows: &mut HolderRows,
    now: Timestamp,
    is_withdrawn: impl Fn(&Grant) -> bool,
) -> Result<(), StoreError> {
    let tokens_from = if rows.switches().is_on() { now.as_second() } else { i64::MAX };
    // Devices first: that waits for any row that one of their tokens is about to add.
    for device in rows.devices()? {
        rows.put_device(&Device { tokens_from, ..device })?;
    }
    rows.withdraw_tokens(is_withdrawn)
}

struct Batch {
    tokens: Vec<String>,
    grant: Grant,
    expires_at: Timestamp,
}

impl Batch {
    fn new(app: &App, order: TokenOrder, usual: Consent) -> Result<Self, Refusal> {
        if app.config.retrieval.is_off() {
            return Err(Refusal::Conflict("this issuer does not offer server retrieval".into()));
        }
        let (count, seconds) =
            (order.count.unwrap_or(1), order.ttl_seconds.unwrap_or(DEFAULT_SECONDS));
        if !(1..=MAX_COUNT).contains(&count) {
            return Err(Refusal::BadValue(format!("count must be 1 to {MAX_COUNT}")));
        }
        if seconds == 0 {
            return Err(Refusal::BadValue("ttl_seconds must be at least 1".into()));
        }
        check_release(app, &order.release)?;
        let stage = if order.consent.unwrap_or(usual) == Consent::Given {
            Stage::Given
        } else {
            Stage::ToAsk
        };
        Ok(Self {
            tokens: (0..count).map(|_| random_token()).collect::<Result<_, _>>()?,
            grant: Grant { stage, ..Grant::of(order.release) },
            expires_at: later(
                app.clock.now(),
                seconds.min(app.config.retrieval.max_token_seconds.into()) as i64,
            ),
        })
    }

    fn add_to(&self, rows: &mut HolderRows) -> Result<Result<(), Refusal>, StoreError> {
        if !rows.switches().is_on() {
            return Ok(Err(Refusal::Conflict(
                "server retrieval is turned off for this holder".into(),
            )));
        }
        rows.add_tokens(&self.tokens, &self.grant, self.expires_at).map(Ok)
    }

    fn finish(self, app: &App) -> Vec<Token> {
        app.metrics.tokens_minted.inc_by(self.tokens.len() as u64);
        self.tokens.into_iter().map(|token| Token { token, expires_at: self.expires_at }).collect()
    }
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
const MAX_LIVE: u64 = 2000;
