//! What a device is told of its holder, and the switch for server retrieval.

use mdoc_crypto::KeyError;
use serde::Serialize;
use serde_json::{Map, Value as Json};
use utoipa::ToSchema;

use super::devices::Enrolled;
use super::{Refusal, register, tokens};
use crate::app::App;
use crate::store::{HolderId, Stage, Status, Switches, Who};

#[derive(Serialize, ToSchema)]
pub struct Account {
    /// The issuer URL: for engagements, and the audience of whatever the device signs.
    issuer: String,
    device_id: String,
    /// The JWK to which the device encrypts the tokens that it mints.
    #[schema(value_type = Object)]
    token_key: Map<String, Json>,
    documents: Vec<DocumentEntry>,
    retrieval: RetrievalState,
}

#[derive(Serialize, ToSchema)]
pub struct DocumentEntry {
    doctype: String,
    status: Status,
}

#[derive(Serialize, ToSchema)]
pub struct RetrievalState {
    /// Whether server retrieval is on for this holder.
    enabled: bool,
    off_by_holder: bool,
    off_by_operator: bool,
}

impl From<Switches> for RetrievalState {
    fn from(switches: Switches) -> Self {
        let Switches { off_by_holder, off_by_operator } = switches;
        Self { enabled: switches.is_on(), off_by_holder, off_by_operator }
    }
}

pub fn account(app: &App, caller: &Enrolled) -> Result<Account, Refusal> {
    let (statuses, switches) = caller.read(app, |rows| Ok((rows.statuses()?, rows.switches())))?;
    Ok(Account {
        issuer: app.config.issuer.base_url().to_owned(),
        device_id: caller.device.id.clone(),
        token_key: token_key(app)?,
        documents: statuses
            .into_iter()
            .map(|(doctype, status)| DocumentEntry { doctype, status })
            .collect(),
        retrieval: switches.into(),
    })
}

pub fn token_key(app: &App) -> Result<Map<String, Json>, Refusal> {
    let jwk = app.token_keys.ring().current(app.clock.now()).and_then(|key| key.to_jwk());
    Ok(jwk.ok_or_else(|| KeyError::other("there is no token key"))?)
}

pub fn retrieval(app: &App, holder: &HolderId) -> Result<RetrievalState, Refusal> {
    app.store
        .read_holder(holder, |rows| Ok(rows.switches().into()))?
        .ok_or_else(register::no_holder)
}

/// Turning it off withdraws every token, and none of them comes back with turning it on.
pub fn switch(
    app: &App,
    holder: Who,
    change: impl Fn(&mut Switches),
) -> Result<RetrievalState, Refusal> {
    let changed = app.store.change_holder(holder, |rows| {
        let (before, mut after) = (rows.switches(), rows.switches());
        change(&mut after);
        rows.set_switches(after)?;
        if before.is_on() != after.is_on() {
            tokens::withdraw(rows, app.clock.now(), |grant| {
                !matches!(grant.stage, Stage::Cancelled(_))
            })?;
        }
        Ok((after, rows.key()))
    })?;
    let (switches, holder) = changed.ok_or_else(register::no_holder)?;
    app.store.announce(&holder);
    Ok(switches.into())
}
