//! An append-only record in which a change, a removal or a shortening shows.
//!
//! `NAME.jsonl` has one entry a line. Each holds the hash of the one before and is signed by the
//! journal's key, which the first entry names. `NAME.head` is a signed note of the last entry, so
//! that cutting the end off shows too. Replacing both with older copies shows only against a head
//! that was written down elsewhere: see [`Journal::contains`].

use std::fs::{File, OpenOptions};
use std::io::{Seek, SeekFrom, Write};
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use mdoc_core::encoding::{base64, base64url, from_base64url};
use mdoc_crypto::hash::sha256_hex;
use mdoc_crypto::{PublicKey, Signer};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use crate::files::{self, FileError, InFile};

/// An open journal. It holds a lock, so a second process waits until this one is dropped.
#[derive(Debug)]
pub struct Journal<E> {
    path: PathBuf,
    key: PublicKey,
    entries: Vec<Entry<E>>,
    /// The bytes that hold whole entries; what follows is an append that a crash cut short.
    length: u64,
    _lock: Option<File>,
}

/// One thing that happened.
#[derive(Debug, Clone)]
pub struct Entry<E> {
    /// When.
    pub at: Timestamp,
    /// What.
    pub event: E,
    /// The hash that stands for this entry and all before it.
    pub hash: String,
}

/// What a journal records.
pub trait Event: Serialize + DeserializeOwned {
    /// The newest format that this release reads.
    const NEWEST_FORMAT: u32 = 1;

    /// The oldest format whose readers understand this event.
    fn format(&self) -> u32 {
        1
    }
}

/// For looking at a journal of any kind.
impl Event for serde_json::Value {
    const NEWEST_FORMAT: u32 = u32::MAX;
}

impl<E: Event> Journal<E> {
    /// Starts a journal with its first events, all or none.
    pub fn create(
        path: &Path,
        key: &dyn Signer,
        at: Timestamp,
        events: Vec<E>,
    ) -> Result<Self, JournalError> {
        let _lock = lock(path)?;
        if path.exists() {
            return Err(FileError::new(path, "already exists").into());
        }
        let public = key.public_key().clone();
        let mut journal =
            Self { path: path.to_owned(), key: public, entries: Vec::new(), length: 0, _lock };
        let (text, entries) = journal.encode(key, at, events)?;
        files::write(path, &text)?;
        journal.commit(key, text.len(), entries)?;
        Ok(journal)
    }

    /// Opens a journal and checks the whole of it.
    pub fn open(path: &Path) -> Result<Self, JournalError> {
        std::fs::metadata(path).in_file(path)?;
        let _lock = lock(path)?;
        let bytes = files::read(path)?;
        let tampered = |why: String| JournalError::Tampered { path: path.to_owned(), why };
        let mut entries = Vec::<Entry<E>>::new();
        let mut key = None;
        let mut length = 0;
        for (line, number) in bytes.split_inclusive(|&byte| byte == b'\n').zip(1..) {
            let signed = match serde_json::from_slice::<Line>(line) {
                Ok(signed) => signed,
                Err(_) if !line.ends_with(b"\n") => break,
                Err(_) => return Err(tampered(format!("line {number} is not an entry"))),
            };
            let text = signed.entry.get();
            if serde_json::from_str(text)
                .is_ok_and(|Versioned { format }| format > E::NEWEST_FORMAT)
            {
                return Err(FileError::new(
                    path,
                    "was written by a newer release; upgrade to open it",
                )
                .into());
            }
            let body: Body<E> = serde_json::from_str(text)
                .map_err(|error| tampered(format!("line {number} cannot be read: {error}")))?;
            if number == 1 {
                key = body.key.and_then(|key| PublicKey::read(key.as_bytes()).ok());
            }
            if body.previous.as_ref() != entries.last().map(|entry| &entry.hash) {
                return Err(tampered(format!("line {number} does not follow the line before it")));
            }
            let hash = sha256_hex(text.as_bytes());
            length += line.len();
            // The last signature covers every line, through the chain of hashes.
            let is_last = bytes.get(length..).is_none_or(|rest| !rest.contains(&b'\n'));
            if is_last
                && !key.as_ref().is_some_and(|key| verifies(key, ENTRY, &hash, &signed.signature))
            {
                return Err(tampered(format!("line {number} is not signed by the journal's key")));
            }
            entries.push(Entry { at: body.at, event: body.event, hash });
        }
        let key = key.ok_or_else(|| tampered("it has no first entry".into()))?;
        let journal = Self { path: path.to_owned(), key, entries, length: length as u64, _lock };
        journal.check_head().map_err(tampered)?;
        Ok(journal)
    }

    /// Adds events, and returns once they are on disk.
    pub fn append(
        &mut self,
        key: &dyn Signer,
        at: Timestamp,
        events: Vec<E>,
    ) -> Result<(), JournalError> {
        let (text, entries) = self.encode(key, at, events)?;
        let write = || {
            let mut file = OpenOptions::new().read(true).write(true).open(&self.path)?;
            file.set_len(self.length)?;
            // The line end is written again, in case a crash fell just before it.
            file.seek(SeekFrom::End(-1))?;
            let mut last = [0];
            std::io::Read::read_exact(&mut file, &mut last)?;
            let text = if last == *b"\n" { text } else { format!("\n{text}") };
            file.write_all(text.as_bytes())?;
            file.sync_all().map(|()| text.len())
        };
        let written = write().in_file(&self.path)?;
        self.commit(key, written, entries)
    }

    /// Gives the journal its real name. Until then, whoever looks for that name finds nothing.
    pub fn rename(&mut self, path: &Path) -> Result<(), JournalError> {
        let new_lock = lock(path)?;
        for (from, to) in
            [(head_path(&self.path), head_path(path)), (self.path.clone(), path.to_owned())]
        {
            files::write(&to, files::read(&from)?)?;
            std::fs::remove_file(&from).in_file(&from)?;
        }
        let _ = std::fs::remove_file(self.path.with_extension("lock"));
        self.path = path.to_owned();
        self._lock = new_lock;
        Ok(())
    }

    fn encode(
        &self,
        key: &dyn Signer,
        at: Timestamp,
        events: Vec<E>,
    ) -> Result<(String, Vec<Entry<E>>), FileError> {
        if *key.public_key() != self.key {
            return Err(FileError::new(&self.path, "cannot be signed with this key"));
        }
        let mut text = String::new();
        let mut entries = Vec::<Entry<E>>::new();
        for event in events {
            let previous = entries.last().or(self.entries.last()).map(|entry| entry.hash.clone());
            let named_key = previous.is_none().then(|| base64(self.key.spki()));
            let body = Body { format: event.format(), at, key: named_key, previous, event };
            let entry = serde_json::value::to_raw_value(&body).in_file(&self.path)?;
            let hash = sha256_hex(entry.get().as_bytes());
            let line = Line { entry: &entry, signature: self.sign(key, ENTRY, &hash)? };
            text += &(serde_json::to_string(&line).in_file(&self.path)? + "\n");
            entries.push(Entry { at, event: body.event, hash });
        }
        Ok((text, entries))
    }

    fn commit(
        &mut self,
        key: &dyn Signer,
        bytes: usize,
        entries: Vec<Entry<E>>,
    ) -> Result<(), JournalError> {
        self.length += bytes as u64;
        self.entries.extend(entries);
        let head =
            Head { hash: self.head().to_owned(), signature: self.sign(key, HEAD, self.head())? };
        Ok(files::write(&head_path(&self.path), serde_json::to_vec(&head).in_file(&self.path)?)?)
    }

    /// The head may lag behind after a crash, but never run ahead.
    fn check_head(&self) -> Result<(), String> {
        let file = files::read(&head_path(&self.path)).map_err(|error| error.to_string())?;
        let head = serde_json::from_slice::<Head>(&file).ok();
        match head.filter(|head| verifies(&self.key, HEAD, &head.hash, &head.signature)) {
            Some(head) if self.contains(&head.hash) => Ok(()),
            Some(_) => Err("entries are missing from its end".into()),
            None => Err("its head file is not signed by the journal's key".into()),
        }
    }

    fn sign(&self, key: &dyn Signer, role: &str, hash: &str) -> Result<String, FileError> {
        key.sign(format!("{role}{hash}").as_bytes()).map(base64url).in_file(&self.path)
    }
}

impl<E> Journal<E> {
    /// Every entry, oldest first.
    pub fn entries(&self) -> &[Entry<E>] {
        &self.entries
    }

    /// The key that signs it.
    pub fn key(&self) -> &PublicKey {
        &self.key
    }

    /// The hash of the last entry.
    pub fn head(&self) -> &str {
        self.entries.last().map_or("", |entry| &entry.hash)
    }

    /// Whether a head noted earlier, or its first 16 digits or more, is still part of the history.
    pub fn contains(&self, head: &str) -> bool {
        head.len() >= 16 && self.entries.iter().any(|entry| entry.hash.starts_with(head))
    }
}

/// The head file that goes with a journal.
pub fn head_path(journal: &Path) -> PathBuf {
    journal.with_extension("head")
}

/// Why a journal cannot be used.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum JournalError {
    #[error(transparent)]
    File(#[from] FileError),
    #[error("{} has been altered: {why}. Restore it from a backup", path.display())]
    Tampered { path: PathBuf, why: String },
}

#[derive(Serialize, Deserialize)]
struct Line<'a> {
    #[serde(borrow)]
    entry: &'a RawValue,
    signature: String,
}

#[derive(Serialize, Deserialize)]
struct Body<E> {
    format: u32,
    at: Timestamp,
    event: E,
    #[serde(skip_serializing_if = "Option::is_none")]
    key: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    previous: Option<String>,
}

#[derive(Deserialize)]
struct Versioned {
    format: u32,
}

#[derive(Serialize, Deserialize)]
struct Head {
    hash: String,
    signature: String,
}

fn verifies(key: &PublicKey, role: &str, hash: &str, signature: &str) -> bool {
    from_base64url(signature)
        .is_some_and(|bytes| key.verifies(format!("{role}{hash}").as_bytes(), &bytes))
}

/// The system releases the lock when its holder dies. Read-only media need none.
fn lock(journal: &Path) -> Result<Option<File>, FileError> {
    use std::io::ErrorKind::{PermissionDenied, ReadOnlyFilesystem};
    let path = journal.with_extension("lock");
    let opened =
        File::open(&path).or_else(|_| OpenOptions::new().create(true).append(true).open(&path));
    match opened {
        Err(error) if matches!(error.kind(), PermissionDenied | ReadOnlyFilesystem) => Ok(None),
        opened => opened.and_then(|file| file.lock().map(|()| Some(file))).in_file(&path),
    }
}

const ENTRY: &str = "mdoc-authority journal entry ";
const HEAD: &str = "mdoc-authority journal head ";

#[cfg(test)]
mod tests {
    use mdoc_crypto::{Curve, PrivateKey};

    use super::*;

    impl Event for String {}

    struct Sample {
        folder: tempfile::TempDir,
        key: PrivateKey,
    }

    impl Sample {
        fn new() -> Self {
            let key = PrivateKey::generate(Curve::P256).unwrap();
            let sample = Self { folder: tempfile::tempdir().unwrap(), key };
            let first = vec!["one".to_owned(), "two".to_owned()];
            Journal::create(&sample.path(), &sample.key, Timestamp::UNIX_EPOCH, first).unwrap();
            sample.append("three");
            sample
        }

        fn path(&self) -> PathBuf {
            self.folder.path().join("log.jsonl")
        }

        fn append(&self, event: &str) {
            let mut journal = Journal::open(&self.path()).unwrap();
            journal.append(&self.key, Timestamp::UNIX_EPOCH, vec![event.to_owned()]).unwrap();
        }

        fn events(&self) -> Result<Vec<String>, String> {
            let journal =
                Journal::<String>::open(&self.path()).map_err(|error| error.to_string())?;
            Ok(journal.entries().iter().map(|entry| entry.event.clone()).collect())
        }

        fn edit(&self, change: impl Fn(&str) -> String) {
            std::fs::write(self.path(), change(&files::read_text(&self.path()).unwrap())).unwrap();
        }
    }

    #[test]
    fn a_changed_removed_or_cut_off_entry_shows() {
        let without = |gone: &'static str| {
            move |text: &str| {
                text.split_inclusive('\n').filter(|line| !line.contains(gone)).collect()
            }
        };
        let refusal = |change: &dyn Fn(&str) -> String| {
            let sample = Sample::new();
            sample.edit(change);
            sample.events().unwrap_err()
        };
        assert!(
            refusal(&|text| text.replace("\"two\"", "\"2\"")).contains("line 3 does not follow")
        );
        assert!(
            refusal(&|text| text.replace("\"three\"", "\"3\"")).contains("line 3 is not signed")
        );
        assert!(refusal(&without("\"two\"")).contains("line 2 does not follow"));
        assert!(refusal(&without("\"three\"")).contains("missing from its end"));
        assert!(
            refusal(&|text| text.replace("\"format\":1", "\"format\":2")).contains("newer release")
        );
    }

    #[test]
    fn an_append_cut_short_at_any_byte_is_all_or_nothing() {
        let sample = Sample::new();
        let head_file = head_path(&sample.path());
        let before = files::read(&sample.path()).unwrap();
        let head = files::read(&head_file).unwrap();
        sample.append("four");
        let after = files::read(&sample.path()).unwrap();
        for cut in (before.len()..after.len()).rev().step_by(7) {
            std::fs::write(sample.path(), &after[..cut]).unwrap();
            std::fs::write(&head_file, &head).unwrap();
            sample.append("five");
            let is_whole = cut == after.len() - 1;
            assert_eq!(
                sample.events().unwrap().len(),
                if is_whole { 5 } else { 4 },
                "cut at {cut}"
            );
        }
    }

    #[test]
    fn simultaneous_writers_take_turns() {
        let sample = Sample::new();
        std::thread::scope(|scope| {
            (0..8).for_each(|_| drop(scope.spawn(|| sample.append("more"))))
        });
        assert_eq!(sample.events().unwrap().len(), 11);
    }
}
