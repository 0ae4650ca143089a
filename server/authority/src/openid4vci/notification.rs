//! A wallet says what became of its copies. Those that it did not keep are revoked, and so no longer count.

use jiff::Timestamp;
use mdoc_core::json;
use mdoc_store::{Change, HolderRows, Store, StoreError};
use serde::{Deserialize, Serialize};
use serde_json::Value as Json;

use super::callers::Caller;
use super::issuer::CredentialIssuer;
use super::tickets::Ticket;
use crate::error::Refusal;
use crate::time::{DAY, later};

/// A `notification_id`.
#[derive(Serialize, Deserialize)]
pub(super) struct Delivery {
    pub device: String,
    pub batch: String,
    pub copies: usize,
}

impl Ticket for Delivery {
    const KIND: &str = "delivery";
    const SECONDS: i64 = 7 * DAY;
}

impl CredentialIssuer {
    /// It can be sent again.
    pub async fn notify(&self, Caller(access): Caller, body: &[u8]) -> Result<(), Refusal> {
        let notice = json::parse(body).unwrap_or_default();
        let text = |name| notice.get(name).and_then(Json::as_str);
        let event = text("event").filter(|event| EVENTS.contains(event)).ok_or(MALFORMED)?;
        let delivery = self
            .tickets
            .open::<Delivery>(text("notification_id").ok_or(MALFORMED)?, self.clock.now());
        let delivery = delivery.filter(|delivery| delivery.device == access.device);
        let Delivery { batch, copies, .. } = delivery
            .ok_or(Refusal::OAuth("invalid_notification_id", "this wallet was given no such id"))?;
        // A failure is also reported when the wallet has kept all of a batch but one copy.
        if !(event == DELETED || event == FAILURE && copies == 1) {
            return Ok(());
        }
        let now = self.clock.now();
        let revoke = move |store: &Store| {
            store.change_holder_and_copies(&access.holder, |rows| {
                if !may_discard(rows, &batch, now)? {
                    return Ok(0);
                }
                rows.revoke_batches(Change::CopiesRevoked, |id, _| id == batch)
            })
        };
        Ok(self.database.on_store(|lanes| &lanes.wallets, revoke).await.map(drop)?)
    }
}

/// Revoked copies do not count towards a holder's limit, so a wallet that fetched and discarded without end would use
/// up the status lists. Past a day's ration, a discarded batch stays valid and goes on counting.
fn may_discard(rows: &mut HolderRows, batch: &str, now: Timestamp) -> Result<bool, StoreError> {
    let day = now.as_second() / DAY;
    let forget_at = later(now, 2 * DAY - now.as_second() % DAY);
    if !rows.use_once(&format!("discarded {day} {batch}"), forget_at)? {
        return Ok(false);
    }
    for turn in 0..MAX_DISCARDS_A_DAY {
        if rows.use_once(&format!("discard {day} {turn} {}", rows.pseudonym()), forget_at)? {
            return Ok(true);
        }
    }
    Ok(false)
}

const MAX_DISCARDS_A_DAY: u32 = 10;
const DELETED: &str = "credential_deleted";
const FAILURE: &str = "credential_failure";
const EVENTS: [&str; 3] = ["credential_accepted", DELETED, FAILURE];
const MALFORMED: Refusal =
    Refusal::OAuth("invalid_notification_request", "it needs a notification_id, and a known event");
