//! Signing in to the console with an admin key. A session is a sealed ticket that the browser keeps, so
//! any replica can take it.

use std::net::IpAddr;
use std::sync::Arc;

use jiff::Timestamp;
use mdoc_core::encoding::{base64url, from_base64url};
use mdoc_crypto::random_token;
use mdoc_kit::Clock;
use mdoc_service::lanes::Lane;
use mdoc_store::Store;
use serde::{Deserialize, Serialize};

use super::door::{Attempt, Door};
use super::operation::Operation;
use super::principal::Principal;
use crate::database::Database;
use crate::error::Refusal;
use crate::time::later;

pub struct Sessions {
    store: Arc<Store>,
    lane: Lane,
    door: Door,
    clock: Arc<dyn Clock>,
}

/// Someone who is signed in with a key that is still good.
#[derive(Clone)]
pub struct Session {
    pub principal: Principal,
    /// Every form carries it. It also names the session when that is ended.
    pub csrf: String,
}

impl Sessions {
    pub const LIFE_SECONDS: i64 = 8 * 3600;

    pub(crate) fn new(database: &Database, clock: &Arc<dyn Clock>) -> Self {
        Self {
            store: Arc::clone(&database.store),
            lane: database.lanes.operators.clone(),
            door: Door::new(database, clock),
            clock: Arc::clone(clock),
        }
    }

    /// Gives the ticket.
    pub async fn start(
        self: &Arc<Self>,
        secret: String,
        from: Option<IpAddr>,
    ) -> Result<String, Refusal> {
        let attempt = Attempt { operation: Operation::SIGN_IN, holder: None, from };
        let principal = self.door.admit(Some(&secret), attempt).await?;
        let ends_at = later(self.clock.now(), Self::LIFE_SECONDS);
        let ticket = Ticket { secret, csrf: random_token()?, ends_at };
        let sign_in = move |this: &Self| {
            let seal = || Ok(base64url(this.store.seal_for_client(LABEL, &ticket)?));
            this.door.gate.enter(&principal, Operation::SIGN_IN).run(seal)
        };
        self.lane.run(self, sign_in).await
    }

    /// Goes by the first of the browser's tickets that is ours.
    pub async fn resume(
        &self,
        mut tickets: impl Iterator<Item = &str>,
    ) -> Result<Session, Refusal> {
        let ticket = tickets
            .find_map(|text| self.store.open_from_client::<Ticket>(LABEL, &from_base64url(text)?));
        let Ticket { secret, csrf, .. } = ticket
            .filter(|ticket| self.clock.now() < ticket.ends_at)
            .ok_or(Refusal::BadAdminKey)?;
        if self.store.is_used(&ended(&csrf)).await? {
            return Err(Refusal::BadAdminKey);
        }
        Ok(Session { principal: Principal::in_console(self.door.live_key(&secret).await?), csrf })
    }

    /// For a page that would be of no use without the right. A refusal is recorded.
    pub async fn require(&self, session: &Session, attempt: Attempt<'_>) -> Result<(), Refusal> {
        self.door.require(&session.principal, attempt).await
    }

    pub fn end(&self, session: &Session) -> Result<(), Refusal> {
        self.store.use_once(&ended(&session.csrf), later(self.clock.now(), Self::LIFE_SECONDS))?;
        Ok(())
    }
}

#[derive(Serialize, Deserialize)]
struct Ticket {
    secret: String,
    csrf: String,
    ends_at: Timestamp,
}

fn ended(csrf: &str) -> String {
    format!("session {csrf}")
}

const LABEL: &str = "mdoc_console";
