//! Rotating the data key while replicas serve. Each step is stored, so running it again goes on.

use std::os::unix::fs::{MetadataExt, chown};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use mdoc_core::{Catalog, ErrorCode};
use mdoc_crypto::DataKey;
use mdoc_kit::files::{self, InFile};
use mdoc_kit::{Clock, Failure};
use mdoc_service::sealing::read_key_file;
use mdoc_store::{KEY_LEASE, Pass};
use zeroize::Zeroizing;

use crate::access::{Gate, Operation, Principal};
use crate::database::{Database, under_import_lease};

pub struct DataKeyRotation<'a> {
    pub database: &'a Database,
    pub clock: &'a Arc<dyn Clock>,
    pub key_file: &'a Path,
    /// The search index is made again, under a key that comes from the new one.
    pub catalog: &'a Catalog,
    /// Gives the replicas this long to notice a step.
    pub wait: &'a dyn Fn(Duration),
    /// Is told the table of each page that is done.
    pub progress: &'a dyn Fn(&str),
}

impl DataKeyRotation<'_> {
    /// Gives the new key's id, and what became of the rows.
    pub fn run(&self, principal: &Principal) -> Result<(String, Pass), Failure> {
        let gate = Gate::new(self.database, self.clock);
        let (id, pass) = gate.enter(principal, Operation::ROTATE_DATA_KEY).run(|| self.rotate())?;
        // A run that is killed leaves only the first entry.
        gate.enter(principal, Operation::FINISH_ROTATION).about("key", &id).run(|| Ok((id, pass)))
    }

    fn rotate(&self) -> Result<(String, Pass), Failure> {
        // An import seals for minutes with the key that it started with.
        under_import_lease(&self.database.store, &**self.clock, |lease| {
            let (current, others) = self.database.store.keys_in_use()?;
            let next = self.next_key(&current, !others.is_empty())?;
            if next.id() != current {
                self.announce(&next, &others)?;
                self.database.store.use_keys(Some(&next), &[current])?;
            }
            (self.wait)(KEY_LEASE + REPLICAS_NOTICE_WITHIN);
            let mut resealed = 0;
            let damaged = loop {
                match self.database.store.reseal(self.progress)? {
                    Pass { resealed: 0, damaged } => break damaged,
                    pass => resealed += pass.resealed,
                }
            };
            // The server may have begun this while some replica still wrote under the old key.
            self.database.store.index_again(false)?;
            while self.database.store.index_some(self.catalog)? {
                (self.progress)("search_terms");
            }
            // A request may still hold a row that it read before that was sealed again.
            (self.wait)(REPLICAS_NOTICE_WITHIN);
            self.database.store.renew_import(lease, self.clock.now())?;
            self.database.store.use_keys(None, &[])?;
            Ok((next.id(), Pass { resealed, damaged }))
        })
    }

    /// Moves every other key to a file of its own, which the backups made with it still need.
    pub fn retire_all_but(&self, id: &str) -> Result<Vec<std::path::PathBuf>, files::FileError> {
        let mut retired = Vec::new();
        let keys = read_key_file(self.key_file)?;
        for (key, line) in keys.iter().filter(|(key, _)| key.id() != id) {
            self.write(
                retired
                    .push_mut(self.key_file.with_added_extension(format!("{}.retired", key.id()))),
                line,
            )?;
        }
        keys.iter()
            .filter(|(key, _)| key.id() == id)
            .try_for_each(|(_, line)| self.write(self.key_file, line))?;
        Ok(retired)
    }

    /// With the key file's owner and mode, so that a server which runs as another user can still read it.
    fn write(&self, file: &Path, lines: &str) -> Result<(), files::FileError> {
        let before = std::fs::metadata(self.key_file).in_file(self.key_file)?;
        files::write_secret(file, lines)?;
        chown(file, Some(before.uid()), Some(before.gid()))
            .and_then(|()| std::fs::set_permissions(file, before.permissions()))
            .in_file(file)
    }

    /// The file's last key, unless that is the current one and nothing is under way: then a new one.
    fn next_key(&self, current: &str, is_under_way: bool) -> Result<DataKey, Failure> {
        let keys = read_key_file(self.key_file)?;
        if let Some((last, _)) =
            keys.last().filter(|(last, _)| is_under_way || last.id() != current)
        {
            return Ok(last.clone());
        }
        let new = DataKey::generate_file()?;
        let lines: Zeroizing<String> = keys
            .iter()
            .map(|(_, line)| line.as_str())
            .chain([new.as_str()])
            .collect::<String>()
            .into();
        self.write(self.key_file, &lines)?;
        DataKey::from_file(&new).map_err(Failure::internal)
    }

    /// Every replica must be able to open what the next key seals, before any seals with it.
    fn announce(&self, next: &DataKey, accepted: &[String]) -> Result<(), Failure> {
        if let Some(other) = accepted.iter().find(|id| **id != next.id()) {
            return Err(Failure::refused(
                ErrorCode::Conflict,
                format!(
                    "a rotation with the key {other} is unfinished; put the key file back as it was, and finish that first"
                ),
            ));
        }
        self.database.store.use_keys(None, &[next.id()])?;
        let before = self.database.store.objections()?;
        (self.wait)(REPLICAS_NOTICE_WITHIN * 2);
        if self.database.store.objections()? == before {
            return Ok(());
        }
        self.database.store.use_keys(None, &[])?;
        Err(Failure::refused(
            ErrorCode::Conflict,
            format!(
                "a replica lacks the new key {}. Give every replica a copy of {}, and run this again",
                next.id(),
                self.key_file.display()
            ),
        ))
    }
}

/// Replicas look every two seconds.
const REPLICAS_NOTICE_WITHIN: Duration = Duration::from_secs(3);
