//! The status lists of wallet providers, as this replica last fetched them.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;
use jiff::Timestamp;
use mdoc_credentials::openid4vci::attestation::Providers;
use mdoc_credentials::status_list::ProviderList;
use mdoc_kit::Clock;
use mdoc_net::{AddressGuard, Fetched, NetError, Network};
use mdoc_store::ProviderEntry;
use parking_lot::Mutex;

use crate::time::{DAY, later};

pub(super) struct ProviderLists {
    /// By address.
    slots: Mutex<HashMap<String, Arc<Slot>>>,
    trust: Arc<Providers>,
    network: Network,
    clock: Arc<dyn Clock>,
}

#[derive(Default)]
struct Slot {
    /// Held during a fetch, so that all who need the list share one.
    turn: tokio::sync::Mutex<()>,
    held: Mutex<Held>,
}

#[derive(Clone, Default)]
struct Held {
    /// With the time until which it serves, should no newer one be had.
    list: Option<(Arc<ProviderList>, Timestamp)>,
    tried_at: Timestamp,
    fetch_again_at: Timestamp,
    failure: Option<String>,
}

impl Held {
    fn usable(&self, now: Timestamp) -> Option<Arc<ProviderList>> {
        self.list.as_ref().filter(|(_, end)| now < *end).map(|(list, _)| Arc::clone(list))
    }
}

impl ProviderLists {
    pub fn new(trust: &Arc<Providers>, allowed: &[IpNet], clock: &Arc<dyn Clock>) -> Self {
        let mut guard = AddressGuard::default();
        allowed.iter().for_each(|network| guard.allow_network(*network));
        Self {
            slots: Mutex::default(),
            trust: Arc::clone(trust),
            network: Network::new(guard),
            clock: Arc::clone(clock),
        }
    }

    /// The list that an entry is in. The error is the cause, for the operator.
    pub async fn get(&self, entry: &ProviderEntry) -> Result<Arc<ProviderList>, String> {
        let slot = self.slot_of(&entry.uri);
        let with_entry = |held: &Held| {
            held.usable(self.clock.now()).filter(|list| list.status(entry.index).is_some())
        };
        let at_hand = with_entry(&slot.held.lock());
        // While a provider hangs, only the one who fetches waits for it.
        let _turn = match (slot.turn.try_lock(), at_hand) {
            (Ok(turn), _) => turn,
            (Err(_), Some(list)) => return Ok(list),
            (Err(_), None) => slot.turn.lock().await,
        };
        let mut held = slot.held.lock().clone();
        // The list may have grown since.
        let due = match with_entry(&held) {
            Some(_) => held.fetch_again_at,
            None => held.fetch_again_at.min(later(held.tried_at, MIN_SECONDS)),
        };
        if due <= self.clock.now() {
            held = self.fetch_after(held, &entry.uri).await;
            *slot.held.lock() = held.clone();
        }
        held.usable(self.clock.now()).ok_or_else(|| held.failure.unwrap_or_default())
    }

    /// Those that have failed within the last hour.
    pub fn failing(&self) -> Vec<(String, String)> {
        let since = later(self.clock.now(), -3600);
        let failure = |(uri, slot): (&String, &Arc<Slot>)| {
            let held = slot.held.lock();
            Some((uri.clone(), held.failure.clone().filter(|_| since < held.fetch_again_at)?))
        };
        self.slots.lock().iter().filter_map(failure).collect()
    }

    fn slot_of(&self, uri: &str) -> Arc<Slot> {
        let mut slots = self.slots.lock();
        if let Some(slot) = slots.get(uri) {
            return Arc::clone(slot);
        }
        let bytes =
            |slot: &Arc<Slot>| slot.held.lock().list.as_ref().map_or(0, |(list, _)| list.bytes());
        if slots.len() >= MAX_LISTS || slots.values().map(bytes).sum::<usize>() > MAX_HELD_BYTES {
            slots.clear();
        }
        Arc::clone(slots.entry(uri.into()).or_default())
    }

    async fn fetch_after(&self, held: Held, uri: &str) -> Held {
        let fetched = self.fetch(uri).await.and_then(|new| match &held.list {
            Some((old, _)) if new.issued_at < old.issued_at => {
                Err("it is older than one that was seen before".into())
            }
            _ => Ok(new),
        });
        let now = self.clock.now();
        match fetched {
            Ok(list) => {
                let seconds = list
                    .ttl
                    .map_or(MAX_SECONDS, |ttl| ttl.as_secs().clamp(MIN_SECONDS, MAX_SECONDS));
                let end = list.valid_until.min(later(now, DAY));
                Held {
                    list: Some((Arc::new(list), end)),
                    tried_at: now,
                    fetch_again_at: later(now, seconds).min(end),
                    failure: None,
                }
            }
            Err(cause) => Held {
                tried_at: now,
                fetch_again_at: later(now, MIN_SECONDS),
                failure: Some(cause),
                ..held
            },
        }
    }

    async fn fetch(&self, uri: &str) -> Result<ProviderList, String> {
        let fetching = self.network.fetch_as(uri, MEDIA_TYPES, None, MAX_FILE_BYTES);
        let fetched = tokio::time::timeout(FETCH_TIME, fetching)
            .await
            .unwrap_or(Err(NetError::Timeout(FETCH_TIME)));
        let Fetched::Content(file, _) = fetched.map_err(|error| error.to_string())? else {
            return Err("the server sent nothing".into());
        };
        let trust = Arc::clone(&self.trust);
        let uri = uri.to_owned();
        let now = self.clock.now();
        let verified =
            tokio::task::spawn_blocking(move || trust.verify_list(&file, &uri, now)).await;
        verified.map_err(|error| error.to_string())?.map_err(|cause| cause.to_string())
    }
}

const MEDIA_TYPES: &str = "application/statuslist+jwt, application/statuslist+cwt";
const FETCH_TIME: Duration = Duration::from_secs(8);
const MAX_FILE_BYTES: usize = 8 << 20;
const MAX_LISTS: usize = 1000;
const MAX_HELD_BYTES: usize = 64 << 20;
/// Between two fetches of one list.
const MIN_SECONDS: i64 = 10;
const MAX_SECONDS: i64 = 900;
