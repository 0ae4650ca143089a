//! What a replica holds of the status lists: entries that it has reserved, and lists that it has signed.

use std::collections::HashMap;
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use mdoc_credentials::status_list::List;
use mdoc_kit::Clock;
use mdoc_service::workers::Workers;
use mdoc_store::{StatusEntry, Store, StoreError};
use parking_lot::Mutex;

use crate::config::IssuanceConfig;
use crate::database::Database;
use crate::error::Refusal;
use crate::keys::{Keys, OfflineKey};
use crate::time::later;

pub struct StatusLists {
    /// By root and address. Those that a replica still holds when it stops stay valid and unused.
    reserved: Mutex<HashMap<String, Vec<StatusEntry>>>,
    signed: Mutex<HashMap<String, Arc<SignedList>>>,
    signing: Mutex<()>,
    list_entries: u32,
    keys: Arc<Keys>,
    store: Arc<Store>,
    workers: Workers,
    clock: Arc<dyn Clock>,
}

impl StatusLists {
    pub(crate) fn new(
        config: &IssuanceConfig,
        keys: &Arc<Keys>,
        database: &Database,
        clock: &Arc<dyn Clock>,
    ) -> Self {
        Self {
            reserved: Mutex::default(),
            signed: Mutex::default(),
            signing: Mutex::default(),
            list_entries: config.list_entries,
            keys: Arc::clone(keys),
            store: Arc::clone(&database.store),
            workers: database.workers.clone(),
            clock: Arc::clone(clock),
        }
    }

    /// While the database or the signer is away, the last list serves until it expires.
    pub async fn current(self: &Arc<Self>, id: String) -> Result<Arc<SignedList>, Refusal> {
        let held = self.cached(&id);
        if let Some(fresh) = held.clone().filter(|list| list.is_fresh(self.clock.now())) {
            return Ok(fresh);
        }
        match (self.workers.run(self, move |this| this.renew(&id)).await, held) {
            (Err(Refusal::Store(_) | Refusal::Key(_)), Some(last))
                if self.clock.now() < last.expires_at =>
            {
                Ok(last)
            }
            (outcome, _) => outcome,
        }
    }

    pub(super) fn take_entries(
        &self,
        (root, base): (&str, &str),
        count: usize,
    ) -> Result<Vec<StatusEntry>, StoreError> {
        let mut reserved = self.reserved.lock();
        let entries = reserved.entry(format!("{root} {base}")).or_default();
        while entries.len() < count {
            entries.extend(self.store.reserve_entries((root, base), self.list_entries)?);
        }
        Ok(entries.drain(..count).collect())
    }

    fn cached(&self, id: &str) -> Option<Arc<SignedList>> {
        self.signed.lock().get(id).cloned()
    }

    fn renew(&self, id: &str) -> Result<Arc<SignedList>, Refusal> {
        let is_an_id = id.len() == 16 && id.bytes().all(|byte| byte.is_ascii_hexdigit());
        let now = self.clock.now();
        let version = is_an_id
            .then(|| self.store.status_list_version(id))
            .transpose()?
            .flatten()
            .ok_or_else(absent)?;
        let _one_at_a_time = self.signing.lock();
        let still_serves = |list: &Arc<SignedList>| {
            list.version == version
                && now.duration_since(list.signed_at).abs() < SIGN_AFTER
                && self.keys.is_usable(&list.signer.own, now)
        };
        let list = Arc::new(match self.cached(id).filter(still_serves) {
            Some(list) => SignedList { checked_at: now, ..SignedList::clone(&list) },
            None => self.sign(id, now)?,
        });
        self.signed.lock().insert(id.to_owned(), Arc::clone(&list));
        Ok(list)
    }

    fn sign(&self, id: &str, now: Timestamp) -> Result<SignedList, Refusal> {
        let stored = self.store.status_list(id)?.ok_or_else(absent)?;
        let signer = self.keys.status_signer(Some(&stored.root), now).ok_or(Refusal::NoSigner)?;
        let validity = signer.signer.validity(now, later(now, LIFE_SECONDS))?;
        let list = List::new(&list_uri(&stored.base, id), &stored.revoked, STATUS_TTL_SECONDS);
        let jwt = signer
            .curve()
            .jws_algorithm()
            .map(|_| list.sign_jwt(&signer.signer, validity))
            .transpose()?;
        Ok(SignedList {
            cwt: list.sign_cwt(&signer.signer, validity)?.into(),
            jwt: jwt.map(|text| text.into_bytes().into()),
            version: stored.version,
            signer,
            signed_at: now,
            checked_at: now,
            expires_at: validity.until(),
        })
    }
}

#[derive(Clone)]
pub struct SignedList {
    pub cwt: Arc<[u8]>,
    /// JOSE has no algorithm for a brainpool signer.
    pub jwt: Option<Arc<[u8]>>,
    version: i64,
    signer: Arc<OfflineKey>,
    signed_at: Timestamp,
    checked_at: Timestamp,
    expires_at: Timestamp,
}

impl SignedList {
    fn is_fresh(&self, now: Timestamp) -> bool {
        now.duration_since(self.checked_at).abs() < CHECK_AFTER && now < self.expires_at
    }
}

pub(super) fn list_uri(base: &str, list: &str) -> String {
    format!("{base}/status/{list}")
}

fn absent() -> Refusal {
    Refusal::NotFound("there is no such status list".into())
}

/// With `CHECK_AFTER`, it keeps a revocation within the 30 seconds that are promised.
pub const STATUS_TTL_SECONDS: u32 = 20;
const CHECK_AFTER: SignedDuration = SignedDuration::from_secs(2);
const SIGN_AFTER: SignedDuration = SignedDuration::from_hours(1);
const LIFE_SECONDS: i64 = 86_400;
