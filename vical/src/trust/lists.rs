//! All of one program's lists for one role, and what they add up to at each moment.

use std::ops::Range;
use std::sync::Arc;

use futures_util::future::join_all;
use futures_util::stream::{FuturesUnordered, StreamExt};
use jiff::Timestamp;
use mdoc_crypto::x509::TrustStore;
use mdoc_net::kept::{Fetcher, Need};
use parking_lot::Mutex;

use super::anchors::Anchors;
use super::feed::{Feed, Look};
use super::notice::notice_of;
use super::source::{Environment, ListSource, Mode};
use super::status::ListStatus;
use crate::ListError;
use crate::any::AnyList;

/// Roots that are trusted outright, and lists that are followed.
pub struct TrustLists {
    given: TrustStore,
    feeds: Vec<Feed>,
    fetcher: Arc<Fetcher>,
    latest: Mutex<Option<Arc<Trusted>>>,
}

/// What is trusted at one moment.
pub struct Trusted {
    /// The same `Arc` for as long as no list changes.
    pub anchors: Arc<Anchors>,
    /// What is wrong with any of the lists.
    pub warnings: Vec<String>,
    /// A list that contributes nothing, which may be why a root is unknown.
    pub failure: Option<(String, ListError)>,
    issues: Vec<Option<Arc<AnyList>>>,
    /// The time in which no listed service starts or ends.
    unchanged: Range<Timestamp>,
    made: Moment,
}

/// While this is the same, judging the lists again would give the same result.
#[derive(Clone, Copy, PartialEq)]
struct Moment {
    second: i64,
    tries: u64,
    mode: Mode,
}

impl TrustLists {
    /// Starts from what is remembered. It uses no network.
    pub fn open(
        given: TrustStore,
        sources: Vec<ListSource>,
        environment: &Arc<Environment>,
    ) -> Self {
        Self {
            given,
            feeds: sources.into_iter().map(|source| Feed::open(source, environment)).collect(),
            fetcher: Arc::clone(&environment.fetcher),
            latest: Mutex::default(),
        }
    }

    /// Starts the fetches that are due. It waits for one only where [`Need`] says so.
    pub async fn current(&self) -> Arc<Trusted> {
        self.update_all().await;
        // The second round is for the lists that a list of lists has named in the first.
        for _ in 0..2 {
            if self.trusts_nobody() {
                self.wait_for_any().await;
                self.update_all().await;
            }
        }
        self.held(Mode::Online)
    }

    /// What is trusted by the copies that are held. It uses no network.
    pub fn held(&self, mode: Mode) -> Arc<Trusted> {
        let now = self.fetcher.clock.now();
        let made = Moment { second: now.as_second(), tries: self.fetcher.tries(), mode };
        let latest = self.latest.lock().clone();
        if let Some(same) = latest.as_ref().filter(|latest| latest.made == made) {
            return Arc::clone(same);
        }
        let looks: Vec<Look> =
            self.feeds.iter().flat_map(|feed| feed.look_with_those_below(mode)).collect();
        let issues: Vec<_> = looks.iter().map(|look| look.verdict.clone().ok()).collect();
        let (anchors, unchanged) = match latest.filter(|latest| latest.is_of(&issues, now)) {
            Some(latest) => (Arc::clone(&latest.anchors), latest.unchanged.clone()),
            None => (self.merge(&looks, now).into(), unchanged_around(&issues, now)),
        };
        // One that has served before is the likelier cause than one that never has.
        let failed = looks.iter().filter_map(|look| Some((look, look.verdict.as_ref().err()?)));
        let failure = failed.min_by_key(|(look, _)| look.held.is_none());
        let trusted = Arc::new(Trusted {
            anchors,
            failure: failure.map(|(look, cause)| (look.source.name.clone(), cause.clone())),
            warnings: looks.into_iter().flat_map(|look| look.warnings).collect(),
            issues,
            unchanged,
            made,
        });
        *self.latest.lock() = Some(Arc::clone(&trusted));
        trusted
    }

    /// Fetches every list now, side by side.
    pub async fn refresh(&self) -> Arc<Trusted> {
        join_all(self.feeds.iter().map(Feed::refresh_with_those_below)).await;
        self.held(Mode::Online)
    }

    /// Starts the fetches that are due, and does not wait. It needs a Tokio runtime.
    pub fn keep_up(&self) {
        self.feeds.iter().for_each(Feed::keep_up);
    }

    /// The roots that are trusted outright.
    pub fn given(&self) -> &TrustStore {
        &self.given
    }

    /// How each list stands. It uses no network.
    pub fn status(&self, mode: Mode) -> Vec<ListStatus> {
        let now = self.fetcher.clock.now();
        let of_feed = |feed: &Feed| {
            let looks = feed.look_with_those_below(mode);
            let mut all = ListStatus::of_all(&looks, now);
            for (status, look) in all.iter_mut().zip(&looks) {
                status.notice = notice_of(look, feed.crls(), now);
            }
            all
        };
        self.feeds.iter().flat_map(of_feed).collect()
    }

    async fn update_all(&self) {
        join_all(self.feeds.iter().map(|feed| feed.update_with_those_below(Need::Wanted))).await;
    }

    /// Once one list vouches for someone, the others are not worth a long wait.
    async fn wait_for_any(&self) {
        let below: Vec<Arc<Feed>> = self.feeds.iter().flat_map(Feed::below).collect();
        let mut waits = FuturesUnordered::new();
        for feed in self.feeds.iter().chain(below.iter().map(Arc::as_ref)) {
            waits.push(feed.update(Need::Vital));
        }
        while waits.next().await.is_some() && self.trusts_nobody() {}
    }

    fn trusts_nobody(&self) -> bool {
        self.held(Mode::Online).anchors.is_empty()
    }

    fn merge(&self, looks: &[Look], now: Timestamp) -> Anchors {
        let mut anchors = Anchors::new(self.given.clone());
        for look in looks {
            if let Ok(list) = &look.verdict {
                anchors.add(&look.source, list, now);
            }
        }
        anchors
    }
}

impl Trusted {
    fn is_of(&self, issues: &[Option<Arc<AnyList>>], now: Timestamp) -> bool {
        let address = |issue: &Option<Arc<AnyList>>| issue.as_ref().map(Arc::as_ptr);
        self.unchanged.contains(&now)
            && self.issues.iter().map(address).eq(issues.iter().map(address))
    }
}

fn unchanged_around(issues: &[Option<Arc<AnyList>>], now: Timestamp) -> Range<Timestamp> {
    let turns = || issues.iter().flatten().flat_map(|list| list.turns());
    let start = turns().filter(|turn| *turn <= now).max().unwrap_or(Timestamp::MIN);
    start..turns().filter(|turn| *turn > now).min().unwrap_or(Timestamp::MAX)
}
