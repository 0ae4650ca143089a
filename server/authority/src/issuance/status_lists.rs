//! Every status list, signed and in memory. A job keeps them current, so that no request for one waits
//! on the database or a signer, and the last one serves while either is away.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use mdoc_credentials::status_list::List;
use mdoc_crypto::x509::Certificate;
use mdoc_kit::Clock;
use mdoc_service::database::DatabaseError;
use mdoc_service::lanes::Lane;
use mdoc_store::{Store, StoreError};
use parking_lot::RwLock;
use tokio::time::{Instant, sleep_until, timeout};

use crate::database::Database;
use crate::error::Refusal;
use crate::keys::Keys;
use crate::repository::ServedFile;
use crate::time::later;

pub struct StatusLists {
    known: Arc<SignedLists>,
    /// When the last look that a request asked for began.
    last_look: tokio::sync::Mutex<Instant>,
    looking: Lane,
    keys: Arc<Keys>,
    store: Arc<Store>,
    clock: Arc<dyn Clock>,
}

/// `None` until the database has been read. A list is `None` while nothing can sign it.
pub(crate) type SignedLists = RwLock<Option<HashMap<String, Option<Arc<SignedList>>>>>;

pub struct SignedList {
    pub cwt: ServedFile,
    /// JOSE has no algorithm for a brainpool signer.
    pub jwt: Option<ServedFile>,
    version: i64,
    root: String,
    signer: Certificate,
    signed_at: Timestamp,
    expires_at: Timestamp,
}

impl StatusLists {
    pub(crate) fn new(
        known: &Arc<SignedLists>,
        keys: &Arc<Keys>,
        database: &Database,
        clock: &Arc<dyn Clock>,
    ) -> Self {
        Self {
            known: Arc::clone(known),
            last_look: Instant::now().into(),
            looking: Lane::new(1, 0),
            keys: Arc::clone(keys),
            store: Arc::clone(&database.store),
            clock: Arc::clone(clock),
        }
    }

    pub async fn current(self: &Arc<Self>, id: &str) -> Result<Arc<SignedList>, Refusal> {
        let is_an_id = id.len() == 16 && id.bytes().all(|byte| byte.is_ascii_hexdigit());
        if !is_an_id {
            return Err(absent());
        }
        if self.held(id).is_none() {
            let _ = timeout(LOOK_TIME, self.look_for_new_lists()).await;
        }
        let known = self.known.read();
        let known = known.as_ref().ok_or(StoreError::from(DatabaseError::Timeout))?;
        let list = known.get(id).ok_or_else(absent)?.clone().ok_or(Refusal::NoSigner)?;
        (self.clock.now() < list.expires_at).then_some(list).ok_or(Refusal::NoSigner)
    }

    /// Whether every list can still be served from memory, if none could be read or signed again.
    pub(crate) fn are_all_held(&self) -> bool {
        let now = self.clock.now();
        let is_held =
            |list: &Option<Arc<SignedList>>| list.as_ref().is_some_and(|it| now < it.expires_at);
        self.known.read().as_ref().is_some_and(|known| known.values().all(is_held))
    }

    /// Signs each list that is new, has changed or has aged. One that fails does not hold up the others.
    pub(crate) async fn refresh(self: &Arc<Self>, lane: &Lane) -> Result<(), StoreError> {
        let mut outcome = Ok(());
        for (id, version) in lane.run(&self.store, Store::status_list_versions).await? {
            if !self.held(&id).is_some_and(|list| self.still_serves(&list, version)) {
                self.known.write().get_or_insert_default().entry(id.clone()).or_default();
                outcome = outcome.and(lane.run(self, move |this| this.renew(id)).await);
            }
        }
        self.known.write().get_or_insert_default();
        outcome
    }

    /// A list may be asked for a moment after another replica has made it. All who ask for unknown
    /// ones share a few looks a second, however many they are.
    async fn look_for_new_lists(self: &Arc<Self>) {
        let asked = Instant::now();
        let mut last_look = self.last_look.lock().await;
        if *last_look < asked {
            sleep_until(*last_look + LOOK_SPACING).await;
            *last_look = Instant::now();
            let _ = self.refresh(&self.looking).await;
        }
    }

    fn held(&self, id: &str) -> Option<Arc<SignedList>> {
        self.known.read().as_ref()?.get(id)?.clone()
    }

    fn still_serves(&self, list: &SignedList, version: i64) -> bool {
        let now = self.clock.now();
        list.version >= version
            && now.duration_since(list.signed_at).abs() < SIGN_AFTER
            && (self.keys.signer_of_list(&list.root, now))
                .is_some_and(|signer| *signer.own.certificate() == list.signer)
    }

    fn renew(&self, id: String) -> Result<(), StoreError> {
        let new = self.sign(&id)?.map(Arc::new);
        let mut known = self.known.write();
        let held = known.get_or_insert_default().entry(id).or_default();
        // The job and a request's look may cross, and a revocation must not be taken back.
        if held.as_ref().zip(new.as_ref()).is_none_or(|(held, new)| held.version <= new.version) {
            *held = new;
        }
        Ok(())
    }

    /// `None` if no signer is fit for it.
    fn sign(&self, id: &str) -> Result<Option<SignedList>, StoreError> {
        let now = self.clock.now();
        let Some(stored) = self.store.status_list(id)? else { return Ok(None) };
        let Some(signer) = self.keys.signer_of_list(&stored.root, now) else {
            return Ok(None);
        };
        let validity =
            signer.signer.validity(later(now, -BACKDATING_SECONDS), later(now, LIFE_SECONDS))?;
        let list = List::new(&list_uri(&stored.base, id), &stored.revoked, STATUS_TTL_SECONDS);
        let jwt = signer.curve().jws_algorithm().map(|_| list.sign_jwt(&signer.signer, validity));
        Ok(Some(SignedList {
            cwt: ServedFile::new(&list.sign_cwt(&signer.signer, validity)?),
            jwt: jwt.transpose()?.map(|text| ServedFile::new(text.as_bytes())),
            version: stored.version,
            root: stored.root,
            signer: signer.own.certificate().clone(),
            signed_at: now,
            expires_at: validity.until(),
        }))
    }
}

pub(super) fn list_uri(base: &str, list: &str) -> String {
    format!("{base}/status/{list}")
}

fn absent() -> Refusal {
    Refusal::NotFound("there is no such status list".into())
}

/// With the job's period, it keeps a revocation within the 30 seconds that are promised.
pub const STATUS_TTL_SECONDS: u32 = 20;
const SIGN_AFTER: SignedDuration = SignedDuration::from_hours(1);
const LIFE_SECONDS: i64 = 86_400;
/// A verifier whose clock is slow refuses a token from its own future.
const BACKDATING_SECONDS: i64 = 300;
const LOOK_SPACING: Duration = Duration::from_millis(200);
const LOOK_TIME: Duration = Duration::from_secs(1);
