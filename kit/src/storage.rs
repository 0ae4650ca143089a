//! Where a wallet keeps what it knows, for apps that have a database or a keychain of their own.

use std::collections::BTreeMap;
use std::fs;
use std::io::{self, ErrorKind, Write};
use std::path::{Component, Path, PathBuf};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::files;

/// Named pieces of bytes. A name is ASCII, with `/` between its parts, as in `mdocs/1767225600-0a1b2c3d.mdoc`.
///
/// They hold personal data and secrets. The calls come from the runtime's threads, so they should be as
/// quick as a local file. When one that changes something returns, the change must outlast a crash.
pub trait Storage: Send + Sync {
    /// `None` if nothing has this name.
    fn read(&self, name: &str) -> io::Result<Option<Vec<u8>>>;

    /// Creates or replaces it, so that a crash leaves either the old content or the new.
    fn write(&self, name: &str, content: &[u8]) -> io::Result<()>;

    /// It is no error if there is none.
    fn remove(&self, name: &str) -> io::Result<()>;

    /// The whole names that are `folder`, a `/` and one more part, in any order.
    fn list(&self, folder: &str) -> io::Result<Vec<String>>;

    /// Adds to its end, or creates it.
    fn append(&self, name: &str, content: &[u8]) -> io::Result<()> {
        self.write(name, &[&self.read(name)?.unwrap_or_default(), content].concat())
    }
}

/// Files in a folder, which only their owner may read.
#[derive(Debug, Clone)]
pub struct FolderStorage(PathBuf);

impl FolderStorage {
    /// The folder is made when something is first written.
    pub fn new(folder: impl Into<PathBuf>) -> Self {
        Self(folder.into())
    }

    fn path(&self, name: &str) -> io::Result<PathBuf> {
        match Path::new(name).components().all(|part| matches!(part, Component::Normal(_))) {
            true => Ok(self.0.join(name)),
            false => Err(io::Error::new(ErrorKind::InvalidInput, "the name leaves the folder")),
        }
    }

    fn path_to_write(&self, name: &str) -> io::Result<PathBuf> {
        let path = self.path(name)?;
        files::create_private_folder(path.parent().unwrap_or(&self.0)).map_err(io::Error::other)?;
        Ok(path)
    }
}

impl Storage for FolderStorage {
    fn read(&self, name: &str) -> io::Result<Option<Vec<u8>>> {
        let path = self.path(name)?;
        path.try_exists()?.then(|| files::read(&path).map_err(io::Error::other)).transpose()
    }

    fn write(&self, name: &str, content: &[u8]) -> io::Result<()> {
        files::write_secret(&self.path_to_write(name)?, content).map_err(io::Error::other)
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        unless_absent(fs::remove_file(self.path(name)?)).map(drop)
    }

    fn list(&self, folder: &str) -> io::Result<Vec<String>> {
        let mut names = Vec::new();
        for entry in unless_absent(fs::read_dir(self.path(folder)?))?.into_iter().flatten() {
            names.extend(entry?.file_name().to_str().map(|name| format!("{folder}/{name}")));
        }
        Ok(names)
    }

    /// Several processes may append at once.
    fn append(&self, name: &str, content: &[u8]) -> io::Result<()> {
        let path = self.path_to_write(name)?;
        let mut options = fs::OpenOptions::new();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, 0o600);
        let mut file = options.create(true).append(true).open(&path)?;
        file.write_all(content)?;
        file.sync_all()?;
        files::sync_folder_of(&path)
    }
}

fn unless_absent<T>(outcome: io::Result<T>) -> io::Result<Option<T>> {
    match outcome {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
        outcome => outcome.map(Some),
    }
}

/// Storage that ends with the program, for tests and examples.
#[derive(Default)]
pub struct MemoryStorage(Mutex<BTreeMap<String, Vec<u8>>>);

impl MemoryStorage {
    fn all(&self) -> MutexGuard<'_, BTreeMap<String, Vec<u8>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Storage for MemoryStorage {
    fn read(&self, name: &str) -> io::Result<Option<Vec<u8>>> {
        Ok(self.all().get(name).cloned())
    }

    fn write(&self, name: &str, content: &[u8]) -> io::Result<()> {
        self.all().insert(name.into(), content.into());
        Ok(())
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.all().remove(name);
        Ok(())
    }

    fn list(&self, folder: &str) -> io::Result<Vec<String>> {
        let is_in_it = |name: &&String| name.rsplit_once('/').is_some_and(|(its, _)| its == folder);
        Ok(self.all().keys().filter(is_in_it).cloned().collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn both_kinds_behave_alike() {
        let folder = tempfile::tempdir().unwrap();
        let in_folder = FolderStorage::new(folder.path().join("new"));
        for storage in [&in_folder as &dyn Storage, &MemoryStorage::default()] {
            assert_eq!((storage.read("a/b").unwrap(), storage.list("a").unwrap()), (None, vec![]));
            storage.remove("a/b").unwrap();
            storage.append("a/b", b"1").unwrap();
            storage.append("a/b", b"2").unwrap();
            storage.write("ab/c", b"3").unwrap();
            assert_eq!(storage.read("a/b").unwrap().unwrap(), b"12");
            assert_eq!(storage.list("a").unwrap(), ["a/b"]);
            storage.remove("a/b").unwrap();
            assert_eq!(storage.read("a/b").unwrap(), None);
        }
    }

    #[test]
    fn no_name_leads_out_of_the_folder() {
        let folder = tempfile::tempdir().unwrap();
        let storage = FolderStorage::new(folder.path().join("wallet"));
        let outside = folder.path().join("outside");
        for name in ["../outside", outside.to_str().unwrap()] {
            assert!(storage.write(name, b"").is_err() && !outside.exists());
        }
    }
}
