//! What each replica tells the others of itself, through the database.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};

use jiff::{SignedDuration, Timestamp};
use mdoc_crypto::hash::sha256_hex;
use mdoc_store::{Store, StoreError};
use parking_lot::Mutex;
use serde::{Deserialize, Serialize};

use crate::config::Config;
use crate::keys::RenewedKey;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Replica {
    /// Its host, and its issuer's address.
    pub name: String,
    pub seen_at: Timestamp,
    #[serde(flatten)]
    pub state: ReplicaState,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct ReplicaState {
    /// A digest of each part of its configuration that all replicas should have alike.
    pub shared: BTreeMap<String, String>,
    /// Why it has not taken in the latest change.
    pub refusal: Option<String>,
    /// The settings that differ from the file, and take a restart.
    pub awaits_restart: Vec<String>,
}

impl Replica {
    /// Those that have been heard of lately.
    pub(crate) fn read_all(store: &Store, now: Timestamp) -> Result<Vec<Self>, StoreError> {
        let mut all: Vec<Self> = store.setting(SETTING)?;
        all.retain(|replica| replica.is_alive(now));
        all.sort_by(|one, other| one.name.cmp(&other.name));
        Ok(all)
    }

    /// The name that a replica has on this host. One that is started again takes its own place.
    pub fn name_for(config: &Config) -> String {
        let host = rustix::system::uname().nodename().to_string_lossy().into_owned();
        match config.issuer.listen {
            any_port if any_port.port() == 0 => format!("{host}, process {}", std::process::id()),
            address => format!("{host} at {address}"),
        }
    }

    /// For a database that no replica is using, whatever its backup says.
    pub(crate) fn forget_all(store: &Store) -> Result<(), StoreError> {
        change(store, Vec::clear)
    }

    fn is_alive(&self, now: Timestamp) -> bool {
        now.duration_since(self.seen_at) < GONE_AFTER
    }
}

pub(crate) struct ThisReplica {
    pub name: String,
    pub state: Mutex<ReplicaState>,
    reported: Mutex<Option<Replica>>,
    is_stopping: AtomicBool,
}

impl ThisReplica {
    pub fn new(config: &Config) -> Self {
        Self {
            name: Replica::name_for(config),
            state: Mutex::default(),
            reported: Mutex::default(),
            is_stopping: false.into(),
        }
    }

    pub fn as_of(&self, now: Timestamp) -> Replica {
        Replica { name: self.name.clone(), seen_at: now, state: self.state.lock().clone() }
    }

    /// Writes only if there is news, or the others might soon take it for gone.
    pub fn report(&self, store: &Store, now: Timestamp) -> Result<(), StoreError> {
        let mut reported = self.reported.lock();
        let current = self.as_of(now);
        let is_known = |last: &Replica| {
            last.state == current.state && now.duration_since(last.seen_at).abs() < REPORT_AFTER
        };
        if self.is_stopping() || reported.as_ref().is_some_and(is_known) {
            return Ok(());
        }
        change(store, |all| {
            all.retain(|other| other.name != self.name && other.is_alive(now));
            all.push(current.clone());
        })?;
        *reported = Some(current);
        Ok(())
    }

    pub fn sign_off(&self, store: &Store) -> Result<(), StoreError> {
        let _in_turn = self.reported.lock();
        change(store, |all| all.retain(|other| other.name != self.name))
    }

    pub fn begin_stopping(&self) {
        self.is_stopping.store(true, Ordering::Relaxed);
    }

    pub fn is_stopping(&self) -> bool {
        self.is_stopping.load(Ordering::Relaxed)
    }
}

/// What a replica has under [`RENEWALS`] once it has taken these in.
pub(crate) fn renewals_digest<'a>(renewed: impl Iterator<Item = &'a RenewedKey>) -> String {
    let fingerprints: String = renewed.map(|each| each.certificate.fingerprint()).collect();
    sha256_hex(fingerprints.as_bytes())
}

fn change(store: &Store, change: impl Fn(&mut Vec<Replica>)) -> Result<(), StoreError> {
    let change = |all: &mut Vec<Replica>| {
        change(all);
        Ok(())
    };
    store.change_setting(SETTING, change).map(drop)
}

pub(crate) const RENEWALS: &str = "renewals";
const SETTING: &str = "replicas";
const REPORT_AFTER: SignedDuration = SignedDuration::from_secs(30);
const GONE_AFTER: SignedDuration = SignedDuration::from_secs(90);
