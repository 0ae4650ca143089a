//! Data keys: their files, and sealing with whichever of them is current.

use std::path::{Path, PathBuf};
use std::time::Instant;

use mdoc_crypto::{DataKey, KeyError, Unauthentic};
use mdoc_kit::FileError;
use mdoc_kit::files::{self, InFile};
use zeroize::Zeroizing;

/// The key that seals, and during a rotation the others that still open.
pub struct Keyring {
    /// The current key comes first.
    accepted: Vec<DataKey>,
    current: DataKey,
    lease_end: Option<Instant>,
}

impl Keyring {
    pub fn new(current: DataKey, others: impl IntoIterator<Item = DataKey>) -> Self {
        Self {
            accepted: [current.clone()].into_iter().chain(others).collect(),
            current,
            lease_end: None,
        }
    }

    /// Past `end` it seals nothing, since its current key may have been retired meanwhile.
    #[must_use]
    pub fn leased_until(self, end: Option<Instant>) -> Self {
        Self { lease_end: end, ..self }
    }

    pub fn current(&self) -> &DataKey {
        &self.current
    }

    pub fn accepted(&self) -> &[DataKey] {
        &self.accepted
    }

    pub fn accepts(&self, id: &str) -> bool {
        self.accepted.iter().any(|key| key.id() == id)
    }

    pub fn seal(&self, place: &[&[u8]], plaintext: &[u8]) -> Result<Vec<u8>, SealError> {
        if self.lease_end.is_some_and(|end| end < Instant::now()) {
            return Err(SealError::LeaseEnded);
        }
        self.current.seal(place, plaintext).map_err(SealError::Key)
    }

    pub fn open(&self, place: &[&[u8]], sealed: &[u8]) -> Result<Vec<u8>, Unauthentic> {
        key_of(&self.accepted, sealed).ok_or(Unauthentic)?.open(place, sealed)
    }
}

#[derive(Debug)]
pub enum SealError {
    LeaseEnded,
    Key(KeyError),
}

/// One key to a line, the newest last. Each comes with its line.
pub fn read_key_file(file: &Path) -> Result<Vec<(DataKey, Zeroizing<String>)>, FileError> {
    let text = Zeroizing::new(files::read_text(file)?);
    let read =
        |line: &str| Ok((DataKey::from_file(line).in_file(file)?, format!("{line}\n").into()));
    let keys = text.split_whitespace().map(read).collect::<Result<Vec<_>, FileError>>()?;
    if keys.is_empty() { Err(FileError::new(file, "holds no data key")) } else { Ok(keys) }
}

pub fn read_key_files(files: &[PathBuf]) -> Result<Vec<DataKey>, FileError> {
    let all = files.iter().map(|file| read_key_file(file)).collect::<Result<Vec<_>, _>>()?;
    Ok(all.into_iter().flatten().map(|(key, _)| key).collect())
}

pub fn key_of<'a>(keys: &'a [DataKey], sealed: &[u8]) -> Option<&'a DataKey> {
    keys.iter().find(|key| key.is_named_in(sealed))
}
#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_keyring_opens_with_every_accepted_key_and_seals_only_within_its_lease() {
        let [current, old, foreign] =
            [(); 3].map(|()| DataKey::from_file(&DataKey::generate_file().unwrap()).unwrap());
        let ring = Keyring::new(current.clone(), [old.clone()]);
        assert!(current.is_named_in(&ring.seal(&[b"here"], b"value").unwrap()));

        let ring = ring.leased_until(Some(Instant::now() - Duration::from_secs(1)));
        assert!(matches!(ring.seal(&[b"here"], b"value"), Err(SealError::LeaseEnded)));
        let opens =
            |key: &DataKey| ring.open(&[b"here"], &key.seal(&[b"here"], b"value").unwrap()).is_ok();
        assert_eq!([&current, &old, &foreign].map(opens), [true, true, false]);
    }
}
