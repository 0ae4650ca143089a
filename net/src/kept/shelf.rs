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
