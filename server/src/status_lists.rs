//! What a replica holds of the status lists: entries that it has reserved, and lists that it has signed.

use std::collections::HashMap;
use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use mdoc_credentials::status_list::List;
use parking_lot::Mutex;

use crate::app::App;
use crate::rules::{Refusal, later};
use crate::signers::OfflineSigner;
use crate::store::{StatusEntry, StoreError};

#[derive(Default)]
pub struct StatusLists {
    /// By root and address. Those that a replica takes to its grave stay valid and unused.
    reserved: Mutex<HashMap<String, Vec<StatusEntry>>>,
    signed: Mutex<HashMap<String, Arc<SignedList>>>,
    signing: Mutex<()>,
}

#[derive(Clone)]
pub struct SignedList {
    pub cwt: Arc<[u8]>,
    /// JOSE has no algorithm for a brainpool signer.
    pub jwt: Option<Arc<[u8]>>,
    version: i64,
    signer: Arc<OfflineSigner>,
    signed_at: Timestamp,
    checked_at: Timestamp,
    expires_at: Timestamp,
}

pub fn take_entries(
    app: &App,
    (root, base): (&str, &str),
    count: usize,
) -> Result<Vec<StatusEntry>, StoreError> {
    let mut reserved = app.status_lists.reserved.lock();
    let entries = reserved.entry(format!("{root} {base}")).or_default();
    while entries.len() < count {
        entries.extend(app.store.reserve_entries((root, base), app.config.issuance.list_entries)?);
    }
    Ok(entries.drain(..count).collect())
}

pub fn uri(base: &str, list: &str) -> String {
    format!("{base}/status/{list}")
}

/// While the database or the signer is away, the last list serves until it expires.
pub async fn current(app: &Arc<App>, id: String) -> Result<Arc<SignedList>, Refusal> {
    let held = held(app, &id);
    if let Some(fresh) = held.clone().filter(|list| list.is_fresh(app.clock.now())) {
        return Ok(fresh);
    }
    match (app.blocking(move |app| renew(app, &id)).await, held) {
        (Err(Refusal::Store(_) | Refusal::Key(_)), Some(last))
            if app.clock.now() < last.expires_at =>
        {
            Ok(last)
        }
        (outcome, _) => outcome,
    }
}

impl SignedList {
    fn is_fresh(&self, now: Timestamp) -> bool {
        now.duration_since(self.checked_at).abs() < CHECK_AFTER && now < self.expires_at
    }
}

fn held(app: &App, id: &str) -> Option<Arc<SignedList>> {
    app.status_lists.signed.lock().get(id).cloned()
}

fn renew(app: &App, id: &str) -> Result<Arc<SignedList>, Refusal> {
    let is_an_id = id.len() == 16 && id.bytes().all(|byte| byte.is_ascii_hexdigit());
    let now = app.clock.now();
    let version = is_an_id
        .then(|| app.store.status_list_version(id))
        .transpose()?
        .flatten()
        .ok_or_else(absent)?;
    let _one_at_a_time = app.status_lists.signing.lock();
    let still_serves = |list: &Arc<SignedList>| {
        list.version == version
            && now.duration_since(list.signed_at).abs() < SIGN_AFTER
            && list.signer.own.is_usable(&app.repository.contents(), now)
    };
    let list = Arc::new(match held(app, id).filter(still_serves) {
        Some(list) => SignedList { checked_at: now, ..SignedList::clone(&list) },
        None => sign(app, id, now)?,
    });
    app.status_lists.signed.lock().insert(id.to_owned(), Arc::clone(&list));
    Ok(list)
}

fn sign(app: &App, id: &str, now: Timestamp) -> Result<SignedList, Refusal> {
    let stored = app.store.status_list(id)?.ok_or_else(absent)?;
    let signer = app
        .signers()
        .status_signer(Some(&stored.root), &app.repository.contents(), now)
        .ok_or(Refusal::NoSigner)?;
    let validity = signer.signer.validity(now, later(now, LIFE_SECONDS))?;
    let list = List::new(&uri(&stored.base, id), &stored.revoked, TTL_SECONDS);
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

fn absent() -> Refusal {
    Refusal::NotFound("there is no such status list".into())
}

/// With `CHECK_AFTER`, it keeps a revocation within the 30 seconds that are promised.
pub const TTL_SECONDS: u32 = 20;
const CHECK_AFTER: SignedDuration = SignedDuration::from_secs(2);
const SIGN_AFTER: SignedDuration = SignedDuration::from_hours(1);
const LIFE_SECONDS: i64 = 86_400;
