//! A kept file on disk or in an app's storage: its content, a note about it, and perhaps an answer that is not yet judged.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use jiff::Timestamp;
use mdoc_kit::files::InFile;
use mdoc_kit::{FileError, Storage, files};
use serde::{Deserialize, Serialize};

use crate::Validators;

/// Several processes may share it. Each file is replaced whole.
pub(super) struct Place {
    path: PathBuf,
    /// With one, the path is a name in it.
    storage: Option<Arc<dyn Storage>>,
}

/// It is the cache's own word, so nothing in it makes a file genuine.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Note {
    #[serde(flatten)]
    pub validators: Validators,
    /// Of the content that the validators are for. Release 0.1 wrote none.
    pub sha256: Option<String>,
    /// When the source last had this content.
    pub seen_at: Option<Timestamp>,
    /// Whether the last answer took longer than anyone waits.
    pub is_slow: bool,
    /// Why the last try gave nothing.
    pub failure: Option<String>,
}

/// What a fetch gave that ended after the command that began it.
#[derive(Debug, Serialize, Deserialize)]
pub(super) struct Arrival {
    pub asked_at: Timestamp,
    pub is_slow: bool,
    pub outcome: Outcome,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Outcome {
    /// The content follows the first line.
    Content(Validators),
    Unchanged(Validators),
    Failed(String),
}

impl Place {
    pub fn new(path: PathBuf, storage: Option<Arc<dyn Storage>>) -> Self {
        Self { path, storage }
    }

    /// Unless it is in an app's storage.
    pub fn file(&self) -> Option<&Path> {
        self.storage.is_none().then_some(&self.path)
    }

    pub fn content(&self) -> Option<Vec<u8>> {
        self.read(&self.path)
    }

    pub fn note(&self) -> Note {
        let file = self.read(&self.path.with_extension(NOTE)).unwrap_or_default();
        serde_json::from_slice(&file).unwrap_or_default()
    }

    /// The content goes first: after a crash, a note that is older than it claims too little.
    pub fn save(&self, content: Option<&[u8]>, note: &Note) -> Result<(), FileError> {
        content.map(|content| self.write(&self.path, content)).transpose()?;
        self.write(&self.path.with_extension(NOTE), &serde_json::to_vec(note).unwrap_or_default())
    }

    pub fn why_unwritable(&self) -> Option<String> {
        files::check_output(self.file()?, true).err().map(|error| error.to_string())
    }

    pub fn take_arrival(&self) -> Option<(Arrival, Vec<u8>)> {
        let path = self.file()?.with_extension(ARRIVAL);
        let mut file = files::read(&path).ok()?;
        let _ = std::fs::remove_file(path);
        let content = file.split_off(file.iter().position(|&byte| byte == b'\n')? + 1);
        Some((serde_json::from_slice(&file).ok()?, content))
    }

    #[cfg(feature = "command")]
    pub fn leave_arrival(&self, arrival: &Arrival, content: &[u8]) -> Result<(), FileError> {
        let head = serde_json::to_vec(arrival).unwrap_or_default();
        self.write(&self.path.with_extension(ARRIVAL), &[&head, &b"\n"[..], content].concat())
    }

    /// Takes this for a folder, and deletes its files whose content the source last had before `limit`.
    pub fn forget_older(&self, limit: Timestamp) {
        let paths: Vec<PathBuf> = match &self.storage {
            Some(storage) => {
                storage.list(&name_of(&self.path)).into_iter().flatten().map(Into::into).collect()
            }
            None => {
                let entries = std::fs::read_dir(&self.path).into_iter().flatten().flatten();
                entries.map(|entry| entry.path()).collect()
            }
        };
        let is_old = |path: &&PathBuf| {
            let note = Self::new(path.into(), self.storage.clone()).note();
            note.seen_at.is_some_and(|at| at < limit)
        };
        for path in paths.iter().filter(is_old).collect::<Vec<_>>() {
            let _ = match &self.storage {
                Some(storage) => storage.remove(&name_of(path)),
                None => std::fs::remove_file(path),
            };
        }
    }

    fn read(&self, path: &Path) -> Option<Vec<u8>> {
        match &self.storage {
            Some(storage) => storage.read(&name_of(path)).ok()?,
            None => files::read(path).ok(),
        }
    }

    fn write(&self, path: &Path, content: &[u8]) -> Result<(), FileError> {
        match &self.storage {
            Some(storage) => storage.write(&name_of(path), content).in_file(path),
            None => files::write(path, content),
        }
    }
}

fn name_of(path: &Path) -> String {
    path.to_string_lossy().replace(std::path::MAIN_SEPARATOR, "/")
}

const NOTE: &str = "json";
const ARRIVAL: &str = "arrival";
