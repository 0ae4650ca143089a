//! Watches a folder for files to publish.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use mdoc_kit::FileError;
use mdoc_kit::files::{self, InFile};
use mdoc_store::StoreError;

use super::verdict::{Rejection, in_any_order};

pub struct WatchedFolder {
    root: PathBuf,
    seen: HashMap<PathBuf, Stamp>,
    /// Tried again whenever something else changes, since their root may have arrived.
    refused: Vec<(PathBuf, Rejection)>,
    /// A file is dated ahead of our clock, so it is tried again although nothing has changed.
    awaits_the_clock: bool,
}

type Stamp = (Option<SystemTime>, u64);

impl WatchedFolder {
    pub fn open(root: &Path) -> Result<Self, FileError> {
        std::fs::read_dir(root)
            .map_err(|error| format!("repository.folder: {error}"))
            .in_file(root)?;
        Ok(Self {
            root: root.to_owned(),
            seen: HashMap::new(),
            refused: Vec::new(),
            awaits_the_clock: false,
        })
    }

    /// Offers each new or changed file to `publish`.
    pub fn take_changes(
        &mut self,
        mut publish: impl FnMut(&[u8]) -> Result<Result<(), Rejection>, StoreError>,
    ) -> Result<(), StoreError> {
        let mut now_there = HashMap::new();
        list(&self.root, MAX_DEPTH, &mut now_there);
        if now_there == self.seen && !self.awaits_the_clock {
            return Ok(());
        }
        let is_due = |path: &&PathBuf| {
            now_there.get(*path) != self.seen.get(*path)
                || self.refused.iter().any(|(refused, _)| refused == *path)
        };
        let mut due: Vec<PathBuf> = now_there.keys().filter(is_due).cloned().collect();
        // Numbered files are taken in the order of their numbers.
        due.sort_by_key(|path| (path.as_os_str().len(), path.clone()));
        let refused = in_any_order(due, |path| match files::read(path) {
            Ok(file) => publish(&file).map(|outcome| match outcome {
                Err(Rejection::Superseded) => Ok(()),
                other => other,
            }),
            Err(error) => Ok(Err(Rejection::Unreadable(error.to_string()))),
        })?;
        let is_news = |(path, refusal): &&(PathBuf, Rejection)| {
            let is_left_behind = self.seen.is_empty() && matches!(refusal, Rejection::Older(_));
            now_there.get(path) != self.seen.get(path) && !is_left_behind
        };
        for (path, refusal) in refused.iter().filter(is_news) {
            tracing::warn!(file = %path.display(), %refusal, "a file in the repository folder is not served");
        }
        self.awaits_the_clock =
            refused.iter().any(|(_, refusal)| matches!(refusal, Rejection::Early(_)));
        self.seen = now_there;
        self.refused = refused;
        Ok(())
    }

    /// A file that is only older than what is served is none: the newer one may have come another way.
    pub fn faults(&self) -> Vec<(PathBuf, String)> {
        let faults = self.refused.iter().filter(|(_, why)| !matches!(why, Rejection::Older(_)));
        faults.map(|(path, why)| (path.clone(), why.to_string())).collect()
    }
}

/// Hidden files are ones still being written; pages are for static hosts.
fn list(folder: &Path, depth: usize, found: &mut HashMap<PathBuf, Stamp>) {
    for entry in std::fs::read_dir(folder).into_iter().flatten().flatten() {
        let path = entry.path();
        let name = entry.file_name().to_string_lossy().into_owned();
        let is_skipped =
            name.starts_with('.') || name.ends_with(".html") || name.ends_with(".json");
        match std::fs::metadata(&path) {
            Ok(_) if is_skipped => {}
            Ok(metadata) if metadata.is_dir() && depth > 0 => list(&path, depth - 1, found),
            Ok(metadata) if metadata.is_file() => {
                found.extend([(path, (metadata.modified().ok(), metadata.len()))])
            }
            _ => {}
        }
    }
}

const MAX_DEPTH: usize = 4;
