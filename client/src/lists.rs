//! The roots that a reader trusts now: those it was given, and those of its lists.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use mdoc_crypto::x509::TrustStore;
use mdoc_vical::{Feed, ListError, Surroundings};
use tokio::sync::Mutex;

pub(crate) struct Lists {
    given: TrustStore,
    feeds: Mutex<Vec<Feed>>,
    current: Mutex<Option<Trust>>,
}

#[derive(Clone)]
pub(crate) struct Trust {
    pub roots: Arc<TrustStore>,
    pub warnings: Vec<String>,
    /// The first list that contributes nothing, which may be why a root is unknown.
    pub failure: Option<(String, ListError)>,
    made_at: Timestamp,
    refresh_at: Timestamp,
    valid_until: Timestamp,
}

impl Lists {
    pub fn new(given: TrustStore, feeds: Vec<Feed>) -> Self {
        Self { given, feeds: Mutex::new(feeds), current: Mutex::default() }
    }

    /// One caller refreshes; the others go on with what is held, as long as that is valid.
    pub async fn trust(&self, around: Surroundings<'_>) -> Trust {
        let held = async || {
            self.current
                .lock()
                .await
                .clone()
                .filter(|t| t.made_at <= around.now && around.now < t.valid_until)
        };
        let mut feeds = match (held().await, self.feeds.try_lock()) {
            (Some(trust), feeds) if around.now < trust.refresh_at || feeds.is_err() => {
                return trust;
            }
            (_, Ok(feeds)) => feeds,
            (_, Err(_)) => self.feeds.lock().await,
        };
        match held().await.filter(|trust| around.now < trust.refresh_at) {
            Some(just_refreshed) => just_refreshed,
            None => self.rebuild(&mut feeds, around).await,
        }
    }

    pub async fn refresh(&self, around: Surroundings<'_>) -> Trust {
        self.rebuild(&mut self.feeds.lock().await, around).await
    }

    async fn rebuild(&self, feeds: &mut [Feed], around: Surroundings<'_>) -> Trust {
        let (mut roots, mut warnings, mut failure) = (self.given.clone(), Vec::new(), None);
        let (mut pause, mut valid_until) = (REFRESH_AFTER, Timestamp::MAX);
        for feed in feeds {
            let (refreshed, source) = (feed.refresh(around).await, feed.source());
            warnings.extend(refreshed.cache_failure);
            if let Some((list, until)) = &refreshed.usable {
                list.add_issuers_to(&mut roots);
                valid_until = valid_until.min(*until);
                let staleness = list.staleness(around.now);
                warnings.extend(staleness.map(|warning| format!("{source}: {warning}")));
                let is_doubted =
                    !list.is_signer_unrevoked() && list.path().issued_pairs().next().is_some();
                warnings.extend(is_doubted.then(|| {
                    format!("the revocation status of the signer of {source} is undetermined")
                }));
            }
            let Some(refusal) = refreshed.refusal else { continue };
            pause = RETRY_AFTER;
            match refreshed.usable {
                Some((held, _)) => warnings.push(format!(
                    "{source}: {refusal}. The list of {:.0} is used instead",
                    held.date
                )),
                None => {
                    warnings.push(format!("{source} is not used: {refusal}"));
                    failure.get_or_insert((source.to_owned(), refusal));
                }
            }
        }
        let refresh_at = around.now.checked_add(pause).unwrap_or(around.now);
        let trust = Trust {
            roots: Arc::new(roots),
            warnings,
            failure,
            made_at: around.now,
            refresh_at,
            valid_until,
        };
        self.current.lock().await.insert(trust).clone()
    }
}

const REFRESH_AFTER: SignedDuration = SignedDuration::from_hours(1);
const RETRY_AFTER: SignedDuration = SignedDuration::from_secs(30);
