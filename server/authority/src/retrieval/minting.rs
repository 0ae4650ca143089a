//! Minting tokens, for an operator or for a device.

use std::sync::Arc;

use jiff::Timestamp;
use mdoc_core::{Consent, Release};
use mdoc_crypto::hash::sha256_hex;
use mdoc_crypto::random_token;
use mdoc_kit::Clock;
use mdoc_store::{ConsentStage, Grant, HolderRows, Store, StoreError};
use prometheus_client::metrics::counter::Counter;

use super::types::RetrievableTypes;
use crate::access::{Gate, Operation, Principal};
use crate::database::Database;
use crate::error::Refusal;
use crate::metrics::Metrics;
use crate::time::later;
use crate::wallets::EnrolledDevice;

pub struct Minter {
    store: Arc<Store>,
    gate: Gate,
    types: Arc<RetrievableTypes>,
    clock: Arc<dyn Clock>,
    tokens_minted: Counter,
}

pub struct TokenOrder {
    pub release: Release,
    /// How many tokens to make.
    pub count: Option<u64>,
    /// How long they live. More than the configured limit gives that limit.
    pub ttl_seconds: Option<u64>,
    /// `given`: the release is the consent. `ask`: the holder's devices are asked at retrieval.
    pub consent: Option<Consent>,
}

pub struct MintedToken {
    /// Good for one retrieval.
    pub token: String,
    pub expires_at: Timestamp,
}

impl Minter {
    pub(crate) fn new(
        types: &Arc<RetrievableTypes>,
        database: &Database,
        clock: &Arc<dyn Clock>,
        metrics: &Metrics,
    ) -> Self {
        Self {
            store: Arc::clone(&database.store),
            gate: Gate::new(database, clock),
            types: Arc::clone(types),
            clock: Arc::clone(clock),
            tokens_minted: metrics.tokens_minted.clone(),
        }
    }

    pub fn mint(
        &self,
        principal: &Principal,
        holder: &str,
        order: TokenOrder,
    ) -> Result<Vec<MintedToken>, Refusal> {
        self.gate.enter(principal, Operation::MINT_TOKENS).run_on_holder(holder, |holder| {
            let batch = self.new_batch(order, Consent::Given)?;
            let outcome = self.store.change_holder(holder, |rows| {
                if matches!(batch.grant.stage, ConsentStage::ToAsk)
                    && rows.enrolled_devices()?.is_empty()
                {
                    return Ok(Err(Refusal::BadValue(
                        "consent \"ask\" needs an enrolled device, and this holder has none".into(),
                    )));
                }
                batch.add_to(rows)
            })?;
            outcome.unwrap_or_else(|| Err(Refusal::no_holder())).map(|()| self.hand_out(batch))
        })
    }

    /// `order_id` is the device's own, and the same each time that it sends this order.
    pub fn mint_for_device(
        &self,
        caller: &EnrolledDevice,
        order: TokenOrder,
        order_id: Option<&str>,
    ) -> Result<Vec<MintedToken>, Refusal> {
        let mut batch = self.new_batch(order, Consent::Ask)?;
        batch.grant.devices.push(caller.device.id.clone());
        if matches!(batch.grant.stage, ConsentStage::Given) {
            caller.require_device_key()?;
        }
        let of_device = |id| sha256_hex(format!("{} {id}", caller.device.id).as_bytes());
        batch.grant.order = order_id.map(of_device);
        let outcome = caller.change(&self.store, |rows| {
            let has_room = |rows: &mut HolderRows| {
                let live = rows.live_tokens(self.clock.now());
                live.map(|live| live + batch.tokens.len() as u64 <= MAX_LIVE)
            };
            let mut fits = has_room(rows)?;
            // The tokens of a lost answer just expire, unless they stand in the way.
            if !fits && order_id.is_some() {
                rows.withdraw_tokens(|grant| grant.order == batch.grant.order)?;
                fits = has_room(rows)?;
            }
            if !fits {
                return Ok(Err(Refusal::Conflict(format!(
                    "the holder would have more than {MAX_LIVE} unspent tokens"
                ))));
            }
            batch.add_to(rows)
        })?;
        outcome.map(|()| self.hand_out(batch))
    }

    fn new_batch(
        &self,
        order: TokenOrder,
        default_consent: Consent,
    ) -> Result<TokenBatch, Refusal> {
        if self.types.config.is_off() {
            return Err(Refusal::Conflict("this issuer does not offer server retrieval".into()));
        }
        let count = order.count.unwrap_or(1);
        let seconds = order.ttl_seconds.unwrap_or(DEFAULT_SECONDS);
        if !(1..=MAX_COUNT).contains(&count) {
            return Err(Refusal::BadValue(format!("count must be 1 to {MAX_COUNT}")));
        }
        if seconds == 0 {
            return Err(Refusal::BadValue("ttl_seconds must be at least 1".into()));
        }
        self.check_release(&order.release)?;
        let stage = if order.consent.unwrap_or(default_consent) == Consent::Given {
            ConsentStage::Given
        } else {
            ConsentStage::ToAsk
        };
        Ok(TokenBatch {
            tokens: (0..count).map(|_| random_token()).collect::<Result<_, _>>()?,
            grant: Grant { stage, ..Grant::of(order.release) },
            expires_at: later(
                self.clock.now(),
                seconds.min(self.types.config.max_token_seconds.into()) as i64,
            ),
        })
    }

    /// A misspelt name would otherwise surface only as an element that a reader fails to get.
    fn check_release(&self, release: &Release) -> Result<(), Refusal> {
        let count = release.named_elements().count();
        if !release.is_all() && !(1..=MAX_ELEMENTS).contains(&count) {
            return Err(Refusal::BadValue(format!(
                "release must be \"all\", or name 1 to {MAX_ELEMENTS} elements"
            )));
        }
        let problems = self.types.catalog.check_release(release);
        if problems.is_empty() { Ok(()) } else { Err(Refusal::BadElements(problems)) }
    }

    fn hand_out(&self, TokenBatch { tokens, expires_at, .. }: TokenBatch) -> Vec<MintedToken> {
        self.tokens_minted.inc_by(tokens.len() as u64);
        tokens.into_iter().map(|token| MintedToken { token, expires_at }).collect()
    }
}

struct TokenBatch {
    tokens: Vec<String>,
    grant: Grant,
    expires_at: Timestamp,
}

impl TokenBatch {
    fn add_to(&self, rows: &mut HolderRows) -> Result<Result<(), Refusal>, StoreError> {
        if !rows.switches().is_on() {
            return Ok(Err(Refusal::Conflict(
                "server retrieval is turned off for this holder".into(),
            )));
        }
        rows.add_tokens(&self.tokens, &self.grant, self.expires_at).map(Ok)
    }
}

const DEFAULT_SECONDS: u64 = 120;
const MAX_COUNT: u64 = 1000;
const MAX_ELEMENTS: usize = 256;
const MAX_LIVE: u64 = 2000;
