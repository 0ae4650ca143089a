//! Sessions of the console. Each is a row, so any replica can take it, and an administrator can end it. The
//! browser keeps a sealed ticket that names the row.

use std::net::IpAddr;
use std::sync::Arc;

use jiff::Timestamp;
use mdoc_core::encoding::{base64url, from_base64url};
use mdoc_crypto::random_token;
use mdoc_kit::Clock;
use mdoc_service::lanes::Lane;
use mdoc_store::{AdminKey, ConsoleRow, Store};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::door::{Attempt, Door};
use super::operation::Operation;
use super::principal::Principal;
use super::staff::StaffClaims;
use crate::config::AdminConfig;
use crate::database::Database;
use crate::error::Refusal;
use crate::sign_in::RelyingParty;
use crate::time::later;

pub struct Sessions {
    pub(super) store: Arc<Store>,
    pub(super) lane: Lane,
    pub(super) door: Door,
    pub(super) clock: Arc<dyn Clock>,
    pub(super) config: AdminConfig,
    pub(super) provider: Option<Arc<RelyingParty>>,
}

/// Someone who is signed in, with the rights that they have now.
#[derive(Clone)]
pub struct Session {
    /// It names the session in lists, and opens nothing.
    pub id: String,
    pub principal: Principal,
    /// Every form carries it.
    pub csrf: String,
    pub started_at: Timestamp,
    pub last_used_at: Timestamp,
    pub ends_at: Timestamp,
    pub from: Option<IpAddr>,
}

#[derive(Serialize, Deserialize)]
struct StoredSession {
    id: String,
    owner: Owner,
    csrf: String,
    started_at: Timestamp,
    last_used_at: Timestamp,
    /// By the configuration at its last use, so that a longer time does not bring it back.
    idle_at: Timestamp,
    ends_at: Timestamp,
    from: Option<IpAddr>,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Owner {
    /// By its id.
    Key(String),
    Person(StaffClaims),
}

impl Sessions {
    pub(crate) fn new(
        config: &AdminConfig,
        provider: Option<Arc<RelyingParty>>,
        database: &Database,
        clock: &Arc<dyn Clock>,
    ) -> Self {
        Self {
            store: Arc::clone(&database.store),
            lane: database.lanes.sessions.clone(),
            door: Door::new(database, clock),
            clock: Arc::clone(clock),
            config: config.clone(),
            provider,
        }
    }

    /// Gives the ticket.
    pub async fn start_with_key(
        self: &Arc<Self>,
        secret: String,
        from: Option<IpAddr>,
    ) -> Result<String, Refusal> {
        let attempt = Attempt { operation: Operation::SIGN_IN, holder: None, from };
        if !self.config.key_sign_in {
            self.door.record_stranger(attempt, "key-sign-in-off").await;
            return Err(Refusal::Forbidden("signing in with a key is turned off".into()));
        }
        let principal = self.door.admit(Some(&secret), attempt).await?;
        let owner = Owner::Key(principal.admin_key().ok_or(Refusal::BadAdminKey)?.id.clone());
        self.lane.run(self, move |this| this.start(&principal, owner, from)).await
    }

    /// Goes by the first of the browser's tickets that is ours. A request that no person made must not keep the
    /// session from ending, and passes `is_use` as false.
    pub async fn resume(
        self: &Arc<Self>,
        tickets: impl Iterator<Item = &str>,
        is_use: bool,
    ) -> Result<Session, Refusal> {
        let id = self.id_in(tickets).ok_or(Refusal::BadAdminKey)?;
        self.lane.run(self, move |this| this.find(&id, is_use)).await
    }

    /// For a page that would be of no use without the right. A refusal is recorded.
    pub async fn require(&self, session: &Session, attempt: Attempt<'_>) -> Result<(), Refusal> {
        self.door.require(&session.principal, attempt).await
    }

    pub fn sign_out(&self, session: &Session) -> Result<(), Refusal> {
        // An audit log that cannot be written must not keep anyone signed in.
        self.store.delete_console_row(ConsoleRow::Session, &session.id)?;
        self.door.gate.enter(&session.principal, Operation::SIGN_OUT).run(|| Ok(()))
    }

    /// The one that was used last comes first.
    pub fn list(&self, principal: &Principal) -> Result<Vec<Session>, Refusal> {
        self.door.gate.enter(principal, Operation::LIST_SESSIONS).run(|| self.live())
    }

    /// Ends someone's session, and perhaps their others. Gives how many.
    pub fn end(
        &self,
        principal: &Principal,
        id: &str,
        with_their_others: bool,
    ) -> Result<usize, Refusal> {
        let action = self.door.gate.enter(principal, Operation::END_SESSION);
        action.authorize()?;
        let all = self.live()?;
        let owner = all.iter().find(|session| session.id == id).map(|session| &session.principal);
        let action =
            owner.and_then(Principal::actor).into_iter().fold(action, |it, of| it.about("of", of));
        action.run(|| {
            let owner = owner.ok_or_else(|| Refusal::NotFound("that session has ended".into()))?;
            let is_theirs = |session: &Session| session.principal.identity() == owner.identity();
            let ending: Vec<&Session> =
                all.iter().filter(|it| it.id == id || with_their_others && is_theirs(it)).collect();
            for session in &ending {
                self.store.delete_console_row(ConsoleRow::Session, &session.id)?;
            }
            Ok(ending.len())
        })
    }

    /// For what travels in an address or a cookie, and must be neither read nor forged there.
    pub fn seal(&self, purpose: &str, value: &impl Serialize) -> Result<String, Refusal> {
        Ok(base64url(self.store.seal_for_client(&format!("console {purpose}"), value)?))
    }

    pub fn open<T: DeserializeOwned>(&self, purpose: &str, sealed: &str) -> Option<T> {
        self.store.open_from_client(&format!("console {purpose}"), &from_base64url(sealed)?)
    }

    pub(super) fn start(
        &self,
        principal: &Principal,
        owner: Owner,
        from: Option<IpAddr>,
    ) -> Result<String, Refusal> {
        let now = self.clock.now();
        let session = StoredSession {
            id: random_token()?,
            owner,
            csrf: random_token()?,
            started_at: now,
            last_used_at: now,
            idle_at: self.idle_time_after(now),
            ends_at: self.end_of_one_started(now),
            from,
        };
        let action = self.door.gate.enter(principal, Operation::SIGN_IN);
        let roles = principal.person().map(|person| person.roles.join(","));
        roles.into_iter().fold(action, |action, roles| action.about("roles", roles)).run(|| {
            self.store.add_console_row(
                ConsoleRow::Session,
                &session.id,
                &session,
                session.ends_at,
            )?;
            self.seal(TICKET, &session.id)
        })
    }

    pub(super) fn id_in<'a>(&self, mut tickets: impl Iterator<Item = &'a str>) -> Option<String> {
        tickets.find_map(|text| self.open(TICKET, text))
    }

    /// Deletes those that this configuration ends, so that a later one does not bring them back.
    pub(crate) fn delete_ended(&self) -> Result<(), Refusal> {
        let stored: Vec<StoredSession> =
            self.store.console_rows(ConsoleRow::Session, self.clock.now())?;
        let keys = self.store.admin_keys()?;
        for session in stored {
            let id = session.id.clone();
            if self.if_live(session, &keys).is_none() {
                self.store.delete_console_row(ConsoleRow::Session, &id)?;
            }
        }
        Ok(())
    }

    fn find(&self, id: &str, is_use: bool) -> Result<Session, Refusal> {
        let now = self.clock.now();
        let stored: StoredSession =
            self.store.console_row(ConsoleRow::Session, id, now)?.ok_or(Refusal::BadAdminKey)?;
        let keys = match stored.owner {
            Owner::Key(_) => self.store.admin_keys()?,
            Owner::Person(_) => Vec::new(),
        };
        let session = self.if_live(stored, &keys).ok_or(Refusal::BadAdminKey)?;
        if is_use && later(session.last_used_at, USE_NOTED_EVERY) <= now {
            // Staff can still read while the database takes no writes.
            let _ =
                self.store.change_console_row(ConsoleRow::Session, id, |it: &mut StoredSession| {
                    it.last_used_at = now;
                    it.idle_at = self.idle_time_after(now);
                });
        }
        Ok(session)
    }

    fn live(&self) -> Result<Vec<Session>, Refusal> {
        let keys = self.store.admin_keys()?;
        let stored = self.store.console_rows(ConsoleRow::Session, self.clock.now())?;
        let mut all: Vec<Session> =
            stored.into_iter().filter_map(|each| self.if_live(each, &keys)).collect();
        all.sort_by_key(|session| std::cmp::Reverse(session.last_used_at));
        Ok(all)
    }

    /// By the keys and the configuration as they are now.
    fn if_live(&self, stored: StoredSession, keys: &[AdminKey]) -> Option<Session> {
        let StoredSession { id, owner, csrf, started_at, last_used_at, idle_at, ends_at, from } =
            stored;
        let principal = match owner {
            Owner::Key(id) => {
                let key = keys.iter().find(|key| key.id == id && !self.door.has_expired(key));
                Principal::in_console(key.filter(|_| self.config.key_sign_in)?.clone())
            }
            Owner::Person(claims) => {
                let person = claims.person(&self.config);
                (!person.roles.is_empty()).then(|| Principal::of_person(person))?
            }
        };
        let ends_at = ends_at.min(self.end_of_one_started(started_at));
        let idle_at = idle_at.min(self.idle_time_after(last_used_at));
        (self.clock.now() < ends_at.min(idle_at)).then_some(Session {
            id,
            principal,
            csrf,
            started_at,
            last_used_at,
            ends_at,
            from,
        })
    }

    fn idle_time_after(&self, last_use: Timestamp) -> Timestamp {
        later(last_use, i64::from(self.config.idle_minutes) * 60)
    }

    fn end_of_one_started(&self, at: Timestamp) -> Timestamp {
        later(at, i64::from(self.config.session_hours) * 3600)
    }
}

const TICKET: &str = "session";
/// In seconds, so that most pages write nothing.
const USE_NOTED_EVERY: i64 = 20;
