//! A kept file on disk: its content, a note about it, and perhaps an answer that is not yet judged.

use std::path::{Path, PathBuf};

use jiff::Timestamp;
use mdoc_kit::{FileError, files};
use serde::{Deserialize, Serialize};

use crate::Validators;

/// Several processes may share it. Each file is replaced whole.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Place(pub PathBuf);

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
    pub fn content(&self) -> Option<Vec<u8>> {
        files::read(&self.0).ok()
    }

    pub fn note(&self) -> Note {
        let file = files::read(&self.beside("json")).unwrap_or_default();
        serde_json::from_slice(&file).unwrap_or_default()
    }

    /// The content goes first: after a crash, a note that is older than it claims too little.
    pub fn save(&self, content: Option<&[u8]>, note: &Note) -> Result<(), FileError> {
        content.map(|content| files::write(&self.0, content)).transpose()?;
        files::write(&self.beside("json"), serde_json::to_vec(note).unwrap_or_default())
    }

    pub fn why_unwritable(&self) -> Option<String> {
        files::check_output(&self.0, true).err().map(|error| error.to_string())
    }

    pub fn take_arrival(&self) -> Option<(Arrival, Vec<u8>)> {
        let path = self.beside(ARRIVAL);
        let mut file = files::read(&path).ok()?;
        let _ = std::fs::remove_file(path);
        let content = file.split_off(file.iter().position(|&byte| byte == b'\n')? + 1);
        Some((serde_json::from_slice(&file).ok()?, content))
    }

    #[cfg(feature = "command")]
    pub fn leave_arrival(&self, arrival: &Arrival, content: &[u8]) -> Result<(), FileError> {
        let head = serde_json::to_vec(arrival).unwrap_or_default();
        files::write(&self.beside(ARRIVAL), [&head, &b"\n"[..], content].concat())
    }

    pub fn beside(&self, extension: &str) -> PathBuf {
        self.0.with_extension(extension)
    }
}

/// Deletes the files of `folder` whose content the source last had before `limit`.
pub(super) fn forget_older(folder: &Path, limit: Timestamp) {
    let entries = std::fs::read_dir(folder).into_iter().flatten().flatten();
    let paths: Vec<PathBuf> = entries.map(|entry| entry.path()).collect();
    let is_old =
        |path: &&PathBuf| Place((*path).clone()).note().seen_at.is_some_and(|at| at < limit);
    for path in paths.iter().filter(is_old).collect::<Vec<_>>() {
        let _ = std::fs::remove_file(path);
    }
}

const ARRIVAL: &str = "arrival";
