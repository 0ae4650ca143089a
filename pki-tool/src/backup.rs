//! Backups: the ledger and the key files, in one JSON file.

use std::collections::BTreeMap;
use std::path::Path;

use jiff::Timestamp;
use mdoc_crypto::x509::{Certificate, Crl};
use mdoc_kit::files::{self, FileError, InFile, KEYS, in_new_folder};
use mdoc_kit::journal::{Journal, head_path};
use serde::{Deserialize, Serialize};
use zeroize::Zeroizing;

use crate::ca::LEDGER;
use crate::issue::adoption;
use crate::ledger::Event;
use crate::revoke::events_from_crl;
use crate::{Ca, CaError, UnlockedCa};

impl Ca {
    /// The content of a backup file. Key files stay encrypted as they are; keys in a token are
    /// not in it.
    pub fn backup(&self) -> Result<Zeroizing<String>, CaError> {
        let ledger = self.folder.join(LEDGER);
        let mut keys = BTreeMap::new();
        let current = [&self.state.ledger_key, &self.current_root().key];
        // An earlier root's key may have been lost, or destroyed at its end.
        let earlier = self.state.earlier.iter().map(|root| &root.key);
        let earlier =
            earlier.filter(|key| key.under(&self.folder).file().is_some_and(Path::exists));
        for file in current.into_iter().chain(earlier).filter_map(|key| key.file()) {
            let name = file.file_name().unwrap_or_default().to_string_lossy().into_owned();
            keys.insert(name, files::read_text(&self.folder.join(file))?);
        }
        let ledger_head = files::read_text(&head_path(&ledger))?;
        let ledger = files::read_text(&ledger)?;
        let backup = Backup { mdoc_pki_backup: FORMAT, ledger, ledger_head, keys };
        Ok(serde_json::to_string_pretty(&backup).in_file(&self.folder)?.into())
    }

    /// Makes a CA from a backup, in a folder that is absent or empty.
    ///
    /// `published` must hold the last published CRL of every root that is still valid, so that no
    /// later CRL has a lower number or forgets a revocation. `issued` may hold certificates that
    /// are newer than the backup. `secret` is called if a passphrase or PIN is needed.
    pub fn restore(
        backup_file: &Path,
        folder: &Path,
        published: &[Crl],
        issued: &[Certificate],
        secret: impl FnOnce(bool) -> Result<Option<Zeroizing<String>>, CaError>,
        now: Timestamp,
    ) -> Result<UnlockedCa, CaError> {
        let backup = Backup::read(backup_file)?;
        in_new_folder(folder, || {
            backup.unpack(folder)?;
            let damaged = |error| {
                FileError::malformed(backup_file, format!("the backup is damaged: {error}"))
            };
            let ca = Ca::from_journal(
                folder,
                Journal::open(&folder.join(UNFINISHED)).map_err(damaged)?,
            )?;
            let events = ca.catch_up(published, issued, now)?;
            let secret = secret(ca.needs_secret()?)?;
            let mut ca = ca.unlock(secret.as_ref().map(|secret| secret.as_str()))?;
            ca.root_key(&ca.current_root().id())?;
            ca.record(events, now)?;
            ca.take_ledger_name().map(|()| ca)
        })
    }

    fn catch_up(
        &self,
        published: &[Crl],
        issued: &[Certificate],
        now: Timestamp,
    ) -> Result<Vec<Event>, CaError> {
        if let Some(foreign) =
            published.iter().find(|crl| !self.roots().any(|r| crl.is_issued_by(&r.certificate)))
        {
            return CaError::refused(format!(
                "the CRL of ({}) is not from a root in this backup; is the backup from before a rollover?",
                foreign.issuer()
            ));
        }
        let mut events = vec![Event::Restored];
        for root in self.roots() {
            let own = published.iter().filter(|crl| crl.is_issued_by(&root.certificate));
            match (own.max_by_key(|crl| crl.sequence()), &root.crl) {
                (Some(last), Some(held)) if last.sequence() <= held.sequence() => {}
                (Some(last), _) => events.extend(events_from_crl(&root.certificate, last)?),
                (None, _) if root.certificate.not_after() < now => {}
                (None, _) => {
                    let url = format!("{}/crl/{}.crl", self.settings().repository_url, root.id());
                    return CaError::refused(format!(
                        "give the last published CRL with --crl: it is at {url}"
                    ));
                }
            }
        }
        for certificate in issued
            .iter()
            .filter(|each| !self.issued().iter().any(|known| known.certificate == **each))
        {
            events.push(adoption(&self.root_of(certificate)?.certificate, certificate)?);
        }
        Ok(events)
    }
}

#[derive(Serialize, Deserialize)]
struct Backup {
    mdoc_pki_backup: u32,
    ledger: String,
    ledger_head: String,
    keys: BTreeMap<String, String>,
}

impl Backup {
    fn read(file: &Path) -> Result<Self, FileError> {
        let json = mdoc_core::json::parse(&Zeroizing::new(files::read(file)?));
        let json = json.map_err(|error| format!("not a whole backup: {error}")).in_file(file)?;
        match json.get("mdoc_pki_backup").and_then(serde_json::Value::as_u64) {
            None => Err(FileError::malformed(file, "not a backup made by mdoc-pki")),
            Some(format) if format > FORMAT.into() => {
                Err(FileError::malformed(file, "was written by a newer release"))
            }
            Some(_) => serde_json::from_value(json).in_file(file),
        }
    }

    fn unpack(&self, folder: &Path) -> Result<(), FileError> {
        let ledger = folder.join(UNFINISHED);
        files::write(&ledger, &self.ledger)?;
        files::write(&head_path(&ledger), &self.ledger_head)?;
        for (name, pem) in &self.keys {
            if Path::new(name).file_name().is_none_or(|bare| bare != name.as_str()) {
                return Err(FileError::malformed(
                    folder,
                    "the backup names a key outside the folder",
                ));
            }
            files::write_secret(&folder.join(KEYS).join(name), pem)?;
        }
        Ok(())
    }
}

const FORMAT: u32 = 1;
/// A restore that is interrupted before it has caught up must not leave a CA that works.
const UNFINISHED: &str = "unfinished-restore.jsonl";
