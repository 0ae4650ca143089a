//! The roots that a reader trusts now: those it was given, and those of its lists.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use mdoc_crypto::x509::TrustStore;
use mdoc_vical::{Feed, FeedEnvironment, ListError};
use tokio::sync::Mutex;

pub(crate) struct Lists {
    given: TrustStore,
    feeds: Mutex<Vec<Feed>>,
    current: Mutex<Option<TrustedRoots>>,
}

#[derive(Clone)]
pub(crate) struct TrustedRoots {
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
    pub async fn trust(&self, environment: FeedEnvironment<'_>) -> TrustedRoots {
        let held = async || {
            self.current
                .lock()
                .await
                .clone()
                .filter(|t| t.made_at <= environment.now && environment.now < t.valid_until)
        };
        let mut feeds = match (held().await, self.feeds.try_lock()) {
            (Some(trust), feeds) if environment.now < trust.refresh_at || feeds.is_err() => {
                return trust;
            }
            (_, Ok(feeds)) => feeds,
            (_, Err(_)) => self.feeds.lock().await,
        };
        match held().await.filter(|trust| environment.now < trust.refresh_at) {
            Some(just_refreshed) => just_refreshed,
            None => self.rebuild(&mut feeds, environment).await,
        }
    }

    pub async fn refresh(&self, environment: FeedEnvironment<'_>) -> TrustedRoots {
        self.rebuild(&mut self.feeds.lock().await, environment).await
    }

    async fn rebuild(&self, feeds: &mut [Feed], environment: FeedEnvironment<'_>) -> TrustedRoots {
        let mut roots = self.given.clone();
        let mut warnings = Vec::new();
        let mut failure = None;
        let mut pause = REFRESH_AFTER;
        let mut valid_until = Timestamp::MAX;
        for feed in feeds {
            let refreshed = feed.refresh(environment).await;
            let source = feed.source();
            warnings.extend(refreshed.cache_failure);
            if let Some((list, until)) = &refreshed.usable {
                list.add_issuers_to(&mut roots);
                valid_until = valid_until.min(*until);
                let staleness = list.staleness(environment.now);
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
        let refresh_at = environment.now.checked_add(pause).unwrap_or(environment.now);
        let trust = TrustedRoots {
            roots: Arc::new(roots),
            warnings,
            failure,
            made_at: environment.now,
            refresh_at,
            valid_until,
        };
        self.current.lock().await.insert(trust).clone()
    }
}

const REFRESH_AFTER: SignedDuration = SignedDuration::from_hours(1);
const RETRY_AFTER: SignedDuration = SignedDuration::from_secs(30);
