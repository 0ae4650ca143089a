//! The facts that a judgement rests on. Gathering them is all that waits on anything.

use std::collections::BTreeMap;

use futures_util::future::join_all;
use jiff::Timestamp;
use mdoc_crypto::KeyError;
use mdoc_store::{ListUse, Store, StoreError, Unaccounted};

use super::finding::HORIZON;
use crate::config::Config;
use crate::keys::{Keys, OwnCertificate};
use crate::replicas::Replica;
use crate::repository::Contents;
use crate::retrieval::Readers;
use crate::time::later;
use crate::upstreams::Upstreams;
use crate::wallets::unread_provider_lists;

pub(super) struct Situation<'a> {
    pub config: &'a Config,
    pub keys: &'a Keys,
    pub readers: &'a Readers,
    pub upstreams: &'a Upstreams,
    pub contents: &'a Contents,
    pub now: Timestamp,
    /// Why the database cannot be used, if it cannot.
    pub outage: Option<&'a StoreError>,
    /// As they were last read.
    pub records: &'a Records,
    pub trials: &'a Trials,
    /// Whether the status lists would still be served without the database and their signers.
    pub holds_status_lists: bool,
}

impl Situation<'_> {
    pub fn horizon(&self) -> Timestamp {
        later(self.now, HORIZON.as_secs())
    }

    /// Now, and each time up to the horizon at which a verdict can turn.
    pub fn moments(&self) -> Vec<Timestamp> {
        let jwt_seconds = self.keys.signers().jwt_lifetime.as_secs();
        let of_own = self.keys.all().flat_map(|own| [own.end(), later(own.end(), -jwt_seconds)]);
        let crls = self
            .contents
            .authorities()
            .values()
            .filter_map(|root| root.crl.as_ref()?.next_update());
        let turns = of_own.chain(crls).map(|end| later(end, 1));
        let mut all: Vec<Timestamp> =
            turns.filter(|at| (self.now..self.horizon()).contains(at)).collect();
        all.extend([self.now, self.horizon()]);
        all.sort();
        all.dedup();
        all
    }
}

/// What the database says.
#[derive(Clone, Default)]
pub(super) struct Records {
    pub list_use: ListUse,
    pub replicas: Vec<Replica>,
    pub gap_since: Option<Timestamp>,
    pub unaccounted: Unaccounted,
    pub set_back_at: Option<Timestamp>,
    pub key_file_fault: Option<String>,
    pub lacks_admin_key: bool,
    pub standby_fault: Option<String>,
    pub may_lose_commits: bool,
    pub tables_without_rights: Vec<String>,
    pub unread_provider_lists: BTreeMap<String, String>,
    /// Only a running replica has met any.
    pub damaged_rows: i64,
}

impl Records {
    pub fn read(store: &Store, now: Timestamp) -> Result<Self, StoreError> {
        let tables_without_rights = store.tables_without_rights()?;
        if !tables_without_rights.is_empty() {
            return Ok(Self { tables_without_rights, ..Self::default() });
        }
        Ok(Self {
            list_use: store.list_use()?,
            replicas: Replica::read_all(store, now)?,
            gap_since: store.restored()?.gap_since,
            unaccounted: store.unaccounted()?,
            set_back_at: store.set_back_at()?,
            key_file_fault: store.fault_of_key_file(),
            unread_provider_lists: unread_provider_lists(store)?,
            lacks_admin_key: store.admin_keys()?.is_empty(),
            standby_fault: store.check_standby().err().map(|error| error.to_string()),
            may_lose_commits: store.may_lose_commits_in_failover()?,
            ..Self::default()
        })
    }
}

/// The keys in an HSM that did not sign when they were tried.
#[derive(Default)]
pub(super) struct Trials {
    /// By their certificates' fingerprints.
    certified: Vec<(String, KeyError)>,
    pub of_codes: Option<KeyError>,
}

impl Trials {
    /// All at once, so that a hung HSM costs one wait.
    pub async fn run(keys: &Keys, now: Timestamp) -> Self {
        let in_hsm = keys.all().filter(|own| own.is_in_hsm() && keys.is_usable(own, now));
        let try_one = async |own: &OwnCertificate| {
            Some((own.certificate().fingerprint(), own.probe().await.err()?))
        };
        let try_codes = async { keys.signers().code.as_ref()?.probe().await.err() };
        let (certified, of_codes) = tokio::join!(join_all(in_hsm.map(try_one)), try_codes);
        Self { certified: certified.into_iter().flatten().collect(), of_codes }
    }

    pub fn failure_of(&self, own: &OwnCertificate) -> Option<&KeyError> {
        let fingerprint = own.certificate().fingerprint();
        self.certified.iter().find(|(its, _)| *its == fingerprint).map(|(_, error)| error)
    }
}
