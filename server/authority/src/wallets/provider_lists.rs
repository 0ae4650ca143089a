//! The status lists of wallet providers, as this replica last fetched them.

use std::sync::Arc;
use std::time::Duration;

use ipnet::IpNet;
use jiff::{SignedDuration, Timestamp};
use mdoc_credentials::status_list::ProviderList;
use mdoc_crypto::hash::sha256_hex;
use mdoc_net::kept::{Admission, Held, Judge, Kept, Need, Shelf};
use mdoc_net::{AddressGuard, NetError, Network};
use mdoc_store::ProviderEntry;

use super::provider_trust::ProviderTrust;
use crate::followed_lists::Opening;

pub(super) struct ProviderLists {
    shelf: Shelf<ListJudge>,
    trust: Arc<ProviderTrust>,
}

impl ProviderLists {
    pub fn new(trust: &Arc<ProviderTrust>, allowed: &[IpNet], opening: Opening) -> Self {
        let mut guard = AddressGuard::default();
        allowed.iter().for_each(|network| guard.allow_network(*network));
        let folder = trust.lists.cache_folder().map(|folder| folder.join("providers"));
        let shelf = Shelf::new(&opening.fetcher(Network::new(guard)), folder, "list");
        Self { shelf, trust: Arc::clone(trust) }
    }

    /// The list that an entry is in. The error is the cause, for the operator.
    pub async fn get(&self, entry: &ProviderEntry) -> Result<Arc<ProviderList>, String> {
        let kept = self.kept(&entry.uri);
        let held = kept.held();
        let now = self.shelf.now();
        // A list that lacks the entry may have grown since.
        let need = match usable(&held, now).filter(|list| list.status(entry.index).is_some()) {
            Some(_) if held.is_overdue(kept.judge(), now) => Need::Overdue,
            Some(_) => Need::Refresh,
            None => Need::Vital,
        };
        let _ = tokio::time::timeout(MAX_WAIT, kept.update(need)).await;
        let held = kept.held();
        let unanswered = || NetError::Timeout(MAX_WAIT).to_string();
        usable(&held, self.shelf.now()).ok_or_else(|| held.trouble.unwrap_or_else(unanswered))
    }

    /// For work that no wallet waits for, and that is not done again soon.
    pub async fn refresh_if_overdue(&self, uri: &str) {
        let kept = self.kept(uri);
        if kept.held().is_overdue(kept.judge(), self.shelf.now()) {
            let _ = tokio::time::timeout(MAX_WAIT, kept.refresh()).await;
        }
    }

    /// Starts the fetches that are due, of the lists that are in use.
    pub fn keep_up(&self) {
        self.shelf.keep_up();
    }

    /// Those that have failed within the last hour.
    pub fn failing(&self) -> Vec<(String, String)> {
        let is_recent = |at| self.shelf.now().duration_since(at) < SignedDuration::from_hours(1);
        let all = self.shelf.all().into_iter().map(|kept| (kept.judge().uri.clone(), kept.held()));
        let recent = all.filter(|(_, held)| held.tried_at.is_none_or(is_recent));
        recent.filter_map(|(uri, held)| Some((uri, held.trouble?))).collect()
    }

    fn kept(&self, uri: &str) -> Arc<Kept<ListJudge>> {
        let judge = || ListJudge { uri: uri.to_owned(), trust: Arc::clone(&self.trust) };
        self.shelf.get(&sha256_hex(uri.as_bytes()), uri, judge)
    }
}

fn usable(held: &Held<ListJudge>, now: Timestamp) -> Option<Arc<ProviderList>> {
    held.within(MAX_AGE, now).filter(|list| now < list.valid_until).cloned()
}

struct ListJudge {
    uri: String,
    trust: Arc<ProviderTrust>,
}

impl Judge for ListJudge {
    type Content = ProviderList;
    type Error = String;

    const MAX_BYTES: usize = 8 << 20;
    const RETRY_AFTER: SignedDuration = MIN_PERIOD;
    const ACCEPT: &str = "application/statuslist+jwt, application/statuslist+cwt";

    fn read(&self, file: &[u8], now: Timestamp) -> Result<ProviderList, String> {
        self.trust.current().verify_list(file, &self.uri, now).map_err(|cause| cause.to_string())
    }

    fn admit(
        &self,
        new: &ProviderList,
        held: Option<&ProviderList>,
        _now: Timestamp,
    ) -> Result<Admission, String> {
        match held.is_some_and(|held| new.issued_at < held.issued_at) {
            true => Err("it is older than one that was seen before".into()),
            false => Ok(Admission::Replace),
        }
    }

    fn period(&self, list: &ProviderList) -> SignedDuration {
        list.ttl.map_or(MAX_PERIOD, |ttl| ttl.clamp(MIN_PERIOD, MAX_PERIOD))
    }

    fn ends_at(&self, list: &ProviderList) -> Option<Timestamp> {
        Some(list.valid_until)
    }

    fn size(list: &ProviderList, _file: &[u8]) -> usize {
        list.bytes()
    }

    fn unreachable(&self, cause: NetError) -> String {
        cause.to_string()
    }
}

const MAX_WAIT: Duration = Duration::from_secs(8);
const MAX_AGE: SignedDuration = SignedDuration::from_hours(24);
/// Between two fetches of one list.
const MIN_PERIOD: SignedDuration = SignedDuration::from_secs(10);
const MAX_PERIOD: SignedDuration = SignedDuration::from_mins(15);
