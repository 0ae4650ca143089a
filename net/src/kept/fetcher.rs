//! Where kept files come from, and what all of one program's share.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use jiff::Timestamp;
use mdoc_kit::{Clock, Storage, SystemClock};
use parking_lot::Mutex;
use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::Instant;

use crate::Network;

/// The way out and the time, for any number of kept files.
#[derive(Clone)]
pub struct Fetcher {
    /// The way out.
    pub network: Network,
    /// The time.
    pub clock: Arc<dyn Clock>,
    pub(super) storage: Option<Arc<dyn Storage>>,
    pub(super) may_write: bool,
    pub(super) is_pretending: bool,
    shared: Arc<Shared>,
}

struct Shared {
    /// After one wait in vain nobody waits for a while, so that several hanging hosts cost one wait.
    gave_up_at: Mutex<Option<Instant>>,
    /// Judging a large list takes much memory.
    judging: Semaphore,
    tries: AtomicU64,
}

impl Fetcher {
    /// One for files that are fetched through this network.
    pub fn new(network: Network, clock: Arc<dyn Clock>) -> Arc<Self> {
        let shared =
            Shared { gave_up_at: Mutex::default(), judging: Semaphore::new(4), tries: 0.into() };
        Arc::new(Self {
            network,
            clock,
            storage: None,
            may_write: true,
            is_pretending: false,
            shared: shared.into(),
        })
    }

    /// One for the same program, whose files come through another network.
    pub fn through(&self, network: Network) -> Arc<Self> {
        Arc::new(Self { network, ..self.clone() })
    }

    /// The same, except that with a storage its folders are names in that.
    pub fn keeping_in(&self, storage: Option<Arc<dyn Storage>>) -> Arc<Self> {
        Arc::new(Self { storage, ..self.clone() })
    }

    /// Whether its folders are on disk.
    pub fn keeps_files(&self) -> bool {
        self.storage.is_none()
    }

    /// How many tries have ended or been given up on. While it stands still, there is no news.
    pub fn tries(&self) -> u64 {
        self.shared.tries.load(Ordering::SeqCst)
    }

    /// The same, except that it only reads what its folders have.
    pub fn read_only(&self) -> Arc<Self> {
        Arc::new(Self { may_write: false, ..self.clone() })
    }

    /// The same, for a clock that a user has set to `time`, if there is one. Such a run must neither
    /// make the remembered copies look older, nor as if they had been seen in the future.
    pub fn pretending(&self, time: Option<Timestamp>) -> Arc<Self> {
        let may_write = self.may_write && time.is_none_or(|time| time <= SystemClock.now());
        Arc::new(Self { may_write, is_pretending: time.is_some(), ..self.clone() })
    }

    pub(super) fn count_try(&self) {
        self.shared.tries.fetch_add(1, Ordering::SeqCst);
    }

    pub(super) fn give_up(&self) {
        *self.shared.gave_up_at.lock() = Some(Instant::now());
        self.count_try();
    }

    pub(super) fn has_given_up_within(&self, time: Duration) -> bool {
        self.shared.gave_up_at.lock().is_some_and(|at| at.elapsed() < time)
    }

    pub(super) async fn turn_to_judge(&self) -> Option<SemaphorePermit<'_>> {
        self.shared.judging.acquire().await.ok()
    }
}

/// Where a file comes from.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Origin {
    /// An address, which the guard judges.
    Url(String),
    /// A local file, which is read again whenever it changes.
    File(PathBuf),
}

impl Origin {
    /// Whatever is not an HTTP address is a path.
    pub fn of(source: &str) -> Self {
        let scheme = source.split_once("://").map(|(scheme, _)| scheme.to_ascii_lowercase());
        match scheme.as_deref() {
            Some("http" | "https") => Self::Url(source.to_owned()),
            _ => Self::File(source.into()),
        }
    }

    /// Whether it is fetched, rather than read.
    pub fn is_url(&self) -> bool {
        matches!(self, Self::Url(_))
    }
}
