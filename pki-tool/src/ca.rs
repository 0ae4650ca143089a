//! A CA's folder: opened to read, and unlocked to act.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use jiff::Timestamp;
use mdoc_crypto::Signer;
use mdoc_crypto::x509::{Certificate, Serial};
use mdoc_kit::files::{self, FileError};
use mdoc_kit::journal::Journal;
use mdoc_kit::keys::KeyLocation;
use zeroize::Zeroizing;

use crate::ledger::{Event, State};
use crate::{CaError, Issued, Revocation, Root, Settings};

/// A CA whose ledger has been checked. While it is open, other processes wait for it.
#[derive(Debug)]
pub struct Ca {
    pub(crate) folder: PathBuf,
    pub(crate) journal: Journal<Event>,
    pub(crate) state: State,
}

impl Ca {
    /// Opens the CA in `folder`. Reading needs no secret.
    pub fn open(folder: &Path) -> Result<Self, CaError> {
        if !folder.join(LEDGER).exists() {
            return Err(FileError::new(
                folder,
                "is not a CA folder; make one with `mdoc-pki init`",
            )
            .into());
        }
        Self::from_journal(folder, Journal::open(&folder.join(LEDGER))?)
    }

    /// Whether [`Ca::unlock`] needs a passphrase or a PIN.
    pub fn needs_secret(&self) -> Result<bool, CaError> {
        let needs = |key: &KeyLocation| key.under(&self.folder).needs_secret();
        Ok(needs(&self.state.ledger_key)? || needs(&self.state.current.key).unwrap_or(false))
    }

    /// Opens the ledger's key, without which nothing can be changed.
    pub fn unlock(self, secret: Option<&str>) -> Result<UnlockedCa, CaError> {
        let ledger_key = self.state.ledger_key.under(&self.folder);
        let root = &self.state.current;
        // Each key takes a second to open, so the two are opened side by side.
        let (ledger_key, root_key) = std::thread::scope(|scope| {
            let open_root =
                || root.key.under(&self.folder).open(secret, root.certificate.public_key());
            let root_key = (!root.is_in_token()).then(|| scope.spawn(open_root));
            (
                ledger_key.open_protected(secret, self.journal.key()),
                root_key.and_then(|opening| opening.join().ok()?.ok()),
            )
        });
        let root_keys = root_key.map(|key| (root.id(), key)).into_iter().collect();
        Ok(UnlockedCa::new(self, ledger_key?, root_keys, secret))
    }

    /// Its settings.
    pub fn settings(&self) -> &Settings {
        &self.state.settings
    }

    /// The root that issues.
    pub fn current_root(&self) -> &Root {
        &self.state.current
    }

    /// The file that holds the current root's certificate.
    pub fn root_file(&self) -> PathBuf {
        self.folder.join(self.settings().kind.root_file())
    }

    /// Every root, oldest first.
    pub fn roots(&self) -> impl Iterator<Item = &Root> {
        self.state.roots()
    }

    /// Every certificate, the roots included, oldest first.
    pub fn issued(&self) -> &[Issued] {
        &self.state.issued
    }

    /// The certificate with this serial.
    pub fn find(&self, serial: &Serial) -> Option<&Issued> {
        self.issued().iter().rev().find(|issued| issued.certificate.serial() == *serial)
    }

    /// A certificate's revocation, if it has been revoked.
    pub fn revocation(&self, issued: &Issued) -> Option<&Revocation> {
        self.root(&issued.root).ok()?.revoked.get(&issued.certificate.serial())
    }

    /// The hash of the ledger's last entry. Written down elsewhere, it shows a rollback later.
    pub fn ledger_head(&self) -> &str {
        self.journal.head()
    }

    /// Whether a head that was noted earlier is still in the ledger. 16 digits of it are enough.
    pub fn ledger_contains(&self, head: &str) -> bool {
        self.journal.contains(head)
    }

    pub(crate) fn from_journal(folder: &Path, journal: Journal<Event>) -> Result<Self, CaError> {
        let state = State::replay(journal.entries().iter().map(|entry| &entry.event));
        let state =
            state.ok_or_else(|| FileError::new(folder, "its ledger does not begin with a root"))?;
        Ok(Self { folder: folder.to_owned(), journal, state })
    }

    pub(crate) fn root(&self, id: &str) -> Result<&Root, CaError> {
        let root = self.roots().find(|root| root.id().eq_ignore_ascii_case(id));
        root.ok_or_else(|| CaError::Refused(format!("this CA has no root with the key id {id}")))
    }

    pub(crate) fn root_of(&self, certificate: &Certificate) -> Result<&Root, CaError> {
        let root = self.roots().find(|root| certificate.is_issued_by(&root.certificate));
        root.ok_or_else(|| {
            CaError::Refused(format!("({}) was not issued by this CA", certificate.subject()))
        })
    }
}

/// A CA that can issue, revoke and roll over. It also has every method of [`Ca`].
pub struct UnlockedCa {
    ca: Ca,
    ledger_key: Arc<dyn Signer>,
    root_keys: HashMap<String, Arc<dyn Signer>>,
    pub(crate) secret: Option<Zeroizing<String>>,
}

impl UnlockedCa {
    pub(crate) fn new(
        ca: Ca,
        ledger_key: Arc<dyn Signer>,
        root_keys: HashMap<String, Arc<dyn Signer>>,
        secret: Option<&str>,
    ) -> Self {
        Self { ca, ledger_key, root_keys, secret: secret.map(|secret| secret.to_owned().into()) }
    }

    /// Returns once the events are on disk.
    pub(crate) fn record(&mut self, events: Vec<Event>, now: Timestamp) -> Result<(), CaError> {
        self.ca.journal.append(&*self.ledger_key, now, events.clone())?;
        events.iter().for_each(|event| self.ca.state.apply(event));
        self.write_root_file()
    }

    /// The file is only a copy of what the ledger says, so any act repairs it.
    pub(crate) fn write_root_file(&self) -> Result<(), CaError> {
        let pem = self.current_root().certificate.to_pem();
        if files::read(&self.root_file()).is_ok_and(|file| file == pem.as_bytes()) {
            return Ok(());
        }
        Ok(files::write(&self.root_file(), pem)?)
    }

    pub(crate) fn take_ledger_name(&mut self) -> Result<(), CaError> {
        Ok(self.ca.journal.rename(&self.ca.folder.join(LEDGER))?)
    }

    pub(crate) fn root_key(&mut self, id: &str) -> Result<Arc<dyn Signer>, CaError> {
        if let Some(key) = self.root_keys.get(id) {
            return Ok(Arc::clone(key));
        }
        let root = self.ca.root(id)?;
        let secret = self.secret.as_ref().map(|secret| secret.as_str());
        let key = root.key.under(&self.folder).open(secret, root.certificate.public_key())?;
        self.keep_root_key(id, &key);
        Ok(key)
    }

    pub(crate) fn keep_root_key(&mut self, id: &str, key: &Arc<dyn Signer>) {
        self.root_keys.insert(id.to_owned(), Arc::clone(key));
    }
}

impl std::ops::Deref for UnlockedCa {
    type Target = Ca;

    fn deref(&self) -> &Ca {
        &self.ca
    }
}

pub(crate) const LEDGER: &str = "ledger.jsonl";
