//! Noticing that a file has changed.

use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

/// Some files, as they were at one time.
#[derive(Clone, Default, PartialEq)]
pub struct Stamps(Vec<(PathBuf, Option<Stamp>)>);

/// The inode, the length, and when the file or its mode was last changed.
type Stamp = (u64, u64, i64, i64);

impl Stamps {
    pub fn of_files(files: impl IntoIterator<Item = PathBuf>) -> Self {
        let stamp = |file: PathBuf| {
            let about = std::fs::metadata(&file).ok();
            (file, about.map(|it| (it.ino(), it.len(), it.ctime(), it.ctime_nsec())))
        };
        Self(files.into_iter().map(stamp).collect())
    }

    pub fn add(&mut self, others: Self) {
        self.0.extend(others.0);
    }

    /// The same files, as they are now.
    pub fn again(&self) -> Self {
        Self::of_files(self.0.iter().map(|(file, _)| file.clone()))
    }

    pub fn are_current(&self) -> bool {
        *self == self.again()
    }

    pub fn includes(&self, other: &Self) -> bool {
        other.0.iter().all(|stamp| self.0.contains(stamp))
    }
}
