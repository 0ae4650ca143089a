//! The kept files of one kind, which come and go with the documents that name them.

use std::collections::HashMap;
use std::path::PathBuf;
use std::sync::Arc;

use jiff::SignedDuration;
use parking_lot::Mutex;
use tokio::task::JoinSet;

use super::fetcher::{Fetcher, Origin};
use super::file::Kept;
use super::folder::Place;
use super::judge::Judge;

/// Past its limits, the file that was used longest ago leaves the memory.
pub struct Shelf<J: Judge> {
    fetcher: Arc<Fetcher>,
    folder: Option<PathBuf>,
    extension: &'static str,
    files: Mutex<HashMap<String, Arc<Kept<J>>>>,
}

impl<J: Judge> Shelf<J> {
    /// With a folder, its files are remembered there under this extension.
    pub fn new(fetcher: &Arc<Fetcher>, folder: Option<PathBuf>, extension: &'static str) -> Self {
        Self { fetcher: Arc::clone(fetcher), folder, extension, files: Mutex::default() }
    }

    /// `name` must differ wherever the address or the judge does, and be fit for a file.
    pub fn get(&self, name: &str, url: &str, judge: impl FnOnce() -> J) -> Arc<Kept<J>> {
        let mut files = self.files.lock();
        if let Some(kept) = files.get(name) {
            return Arc::clone(kept);
        }
        let size = |kept: &Arc<Kept<J>>| kept.last_use_and_size().1;
        while files.len() >= MAX_FILES || files.values().map(size).sum::<usize>() > MAX_BYTES {
            let oldest = files.iter().min_by_key(|(_, kept)| kept.last_use_and_size().0);
            oldest.map(|(name, _)| name.clone()).map(|name| files.remove(&name));
        }
        let cache = self.folder.as_ref().map(|it| it.join(name).with_extension(self.extension));
        let kept = Kept::open(Origin::Url(url.to_owned()), judge(), cache, &self.fetcher);
        files.insert(name.to_owned(), Arc::clone(&kept));
        kept
    }

    /// Starts the fetches that are due, of the files that are in use. It does not wait.
    pub fn keep_up(&self) {
        self.all().iter().for_each(Kept::start_if_in_use);
    }

    /// Fetches every file that is in memory now, due or not.
    pub async fn refresh(&self) {
        let refresh = |kept: Arc<Kept<J>>| async move { kept.refresh().await };
        self.all().into_iter().map(refresh).collect::<JoinSet<()>>().join_all().await;
    }

    /// The files that are in memory.
    pub fn all(&self) -> Vec<Arc<Kept<J>>> {
        self.files.lock().values().cloned().collect()
    }

    /// Deletes from the folder what has not been seen for so long.
    pub fn forget_after(&self, age: SignedDuration) {
        let folder = self.folder.as_ref().filter(|_| self.fetcher.may_write);
        if let Some((folder, limit)) = folder.zip(self.now().checked_sub(age).ok()) {
            Place::new(folder.clone(), self.fetcher.storage.clone()).forget_older(limit);
        }
    }

    /// The time, by its fetcher's clock.
    pub fn now(&self) -> jiff::Timestamp {
        self.fetcher.clock.now()
    }
}

const MAX_FILES: usize = 20_000;
const MAX_BYTES: usize = 256 << 20;

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use jiff::Timestamp;
    use mdoc_crypto::testing::START;
    use mdoc_kit::ManualClock;

    use super::*;
    use crate::NetError;
    use crate::kept::state::State;
    use crate::kept::{Admission, Need};
    use crate::testing::{MockServer, loopback};

    #[tokio::test]
    async fn past_256_mib_the_file_that_was_used_longest_ago_leaves() {
        let host = MockServer::plain().await;
        host.serve("file");
        let clock = Arc::new(ManualClock::new(START));
        let shelf = Shelf::new(&Fetcher::new(loopback(), clock.clone()), None, "file");
        for name in ["a", "b", "c", "a", "d"] {
            clock.advance(Duration::from_secs(1));
            shelf.get(name, &host.url, || Large).update(Need::Vital).await;
        }
        let mut names: Vec<String> = shelf.files.lock().keys().cloned().collect();
        names.sort();
        assert_eq!(names, ["a", "c", "d"]);
    }

    #[test]
    fn the_pause_after_failures_doubles_up_to_five_minutes() {
        let mut state = State::new(Default::default(), START);
        state.tried_at = Some(START);
        for (failures, pause) in [(1, 5), (2, 10), (6, 160), (7, 300), (100, 300)] {
            state.failures_in_a_row = failures;
            let is_due =
                |seconds| state.is_due(&Large, false, START + SignedDuration::from_secs(seconds));
            assert!(!is_due(pause - 1) && is_due(pause), "{failures}");
        }
    }

    /// Each of its files counts as 128 MiB.
    struct Large;

    impl Judge for Large {
        type Content = ();
        type Error = NetError;

        const MAX_BYTES: usize = 100;
        const RETRY_AFTER: SignedDuration = SignedDuration::from_secs(5);

        fn read(&self, _: &[u8], _: Timestamp) -> Result<(), NetError> {
            Ok(())
        }

        fn admit(&self, _: &(), _: Option<&()>, _: Timestamp) -> Result<Admission, NetError> {
            Ok(Admission::Replace)
        }

        fn period(&self, _: &()) -> SignedDuration {
            SignedDuration::from_hours(1)
        }

        fn ends_at(&self, _: &()) -> Option<Timestamp> {
            None
        }

        fn size(_: &(), _: &[u8]) -> usize {
            128 << 20
        }

        fn unreachable(&self, cause: NetError) -> NetError {
            cause
        }
    }
}
