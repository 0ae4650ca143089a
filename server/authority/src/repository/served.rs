//! What is served now, and taking changes into it.

use std::path::PathBuf;
use std::sync::Arc;

use jiff::Timestamp;
use mdoc_crypto::x509::Certificate;
use mdoc_kit::{Failure, files};
use mdoc_store::{Store, StoreError};
use parking_lot::{Mutex, RwLock};

use super::contents::Contents;
use super::folder::WatchedFolder;
use super::lists::gzip;
use super::verdict::{Accepted, Rejection, in_any_order};
use crate::config::Config;

pub struct Repository {
    contents: RwLock<Arc<Contents>>,
    configured: Vec<Certificate>,
    refused_files: Mutex<Vec<(PathBuf, String)>>,
    /// Held while anything is taken in, so that two changes do not lose each other.
    intake: Mutex<Intake>,
    page: Mutex<Option<Arc<RenderedPage>>>,
}

impl Repository {
    pub(crate) fn open(config: &Config, store: &Store, now: Timestamp) -> Result<Self, Failure> {
        let repository = Self::unfilled(config)?;
        repository.refresh(store, now).map(|()| repository).map_err(Into::into)
    }

    /// For a new configuration. With the same roots it starts from what this one has read.
    pub(crate) fn reopen(
        &self,
        config: &Config,
        store: &Store,
        now: Timestamp,
    ) -> Result<Self, Failure> {
        let next = Self::unfilled(config)?;
        if next.configured == self.configured {
            let intake = self.intake.lock();
            *next.contents.write() = self.contents();
            next.intake.lock().version.clone_from(&intake.version);
        }
        next.refresh(store, now).map(|()| next).map_err(Into::into)
    }

    /// What would be served, found without storing anything.
    pub(crate) fn preview(
        config: &Config,
        store: Option<&Store>,
        now: Timestamp,
    ) -> Result<Self, Failure> {
        let repository = Self::unfilled(config)?;
        store.map(|store| repository.load(&mut None, store, now)).transpose()?;
        let mut contents = Contents::clone(&repository.contents());
        if let Some(folder) = &mut repository.intake.lock().folder {
            folder.take_changes(|file| Ok(contents.accept(file, now).map(drop)))?;
            *repository.refused_files.lock() = folder.faults();
        }
        *repository.contents.write() = Arc::new(contents);
        Ok(repository)
    }

    fn unfilled(config: &Config) -> Result<Self, Failure> {
        let configured = files::read_certificates(&config.repository.roots)?;
        let folder = config.repository.folder.as_deref().map(WatchedFolder::open).transpose()?;
        Ok(Self {
            contents: RwLock::new(Arc::new(Contents::new(configured.clone()))),
            configured,
            intake: Mutex::new(Intake { folder, version: None }),
            refused_files: Mutex::default(),
            page: Mutex::default(),
        })
    }

    /// Each file of the watched folder that is not served, and why.
    pub(crate) fn refused_files(&self) -> Vec<(PathBuf, String)> {
        self.refused_files.lock().clone()
    }

    pub fn contents(&self) -> Arc<Contents> {
        Arc::clone(&self.contents.read())
    }

    /// The page is public and can be large, so it is made at most once a minute for the same contents.
    pub fn page(
        &self,
        now: Timestamp,
        render: impl FnOnce(&Contents) -> String,
    ) -> Arc<RenderedPage> {
        let mut held = self.page.lock();
        let contents = self.contents();
        let minute = now.as_second() / 60;
        held.take_if(|page| page.minute != minute || !Arc::ptr_eq(&page.contents, &contents));
        Arc::clone(held.get_or_insert_with(|| {
            let html = render(&contents).into_bytes();
            let sha256 = mdoc_crypto::hash::sha256_hex(&html);
            Arc::new(RenderedPage {
                gzipped: gzip(&html).into(),
                html: html.into(),
                sha256,
                contents,
                minute,
            })
        }))
    }

    /// Takes in one file, if it verifies and is not older than what is served.
    pub(crate) fn publish(
        &self,
        store: &Store,
        file: &[u8],
        now: Timestamp,
    ) -> Result<Result<Accepted, Rejection>, StoreError> {
        let mut intake = self.intake.lock();
        self.save(&mut intake.version, store, file, now)
    }

    pub(crate) fn refresh(&self, store: &Store, now: Timestamp) -> Result<(), StoreError> {
        let Intake { folder, version } = &mut *self.intake.lock();
        self.load(version, store, now)?;
        let Some(folder) = folder else { return Ok(()) };
        folder.take_changes(|file| Ok(self.save(version, store, file, now)?.map(drop)))?;
        *self.refused_files.lock() = folder.faults();
        Ok(())
    }

    /// The write succeeds only if no other replica has published since we last loaded, so the
    /// verdict on what is newer always rests on all that is stored.
    fn save(
        &self,
        version: &mut Option<Vec<u8>>,
        store: &Store,
        file: &[u8],
        now: Timestamp,
    ) -> Result<Result<Accepted, Rejection>, StoreError> {
        for _ in 0..MAX_ATTEMPTS {
            let loaded = self.load(version, store, now)?;
            let mut contents = Contents::clone(&self.contents());
            let accepted = match contents.accept(file, now) {
                Ok(accepted) if accepted.is_new => accepted,
                unchanged_or_refused => return Ok(unchanged_or_refused),
            };
            if let Some(saved) = store.save_published(&loaded, &accepted.path, &accepted.content)? {
                tracing::info!(path = accepted.path, "published");
                *version = Some(saved);
                *self.contents.write() = Arc::new(contents);
                return Ok(Ok(accepted));
            }
        }
        Err(StoreError::Busy)
    }

    /// Whoever can write the database cannot make us serve anything, as every row is verified.
    fn load(
        &self,
        version: &mut Option<Vec<u8>>,
        store: &Store,
        now: Timestamp,
    ) -> Result<Vec<u8>, StoreError> {
        let current = store.published_version()?;
        if version.as_ref() != Some(&current) {
            let mut contents = Contents::clone(&self.contents());
            let mut paths = store.published_paths()?;
            paths.retain(|path| !contents.holds_immutable(path));
            // Newest issues first, since only the last two are kept in memory.
            paths.sort_by(|a, b| (b.len(), b).cmp(&(a.len(), a)));
            let refused = in_any_order(paths, |path| {
                Ok::<_, StoreError>(
                    store.published_file(path)?.map_or(Ok(()), |file| contents.reload(&file, now)),
                )
            })?;
            let is_early =
                refused.iter().any(|(_, refusal)| matches!(refusal, Rejection::Early(_)));
            for (path, refusal) in refused.iter().filter(|_| !is_early) {
                tracing::warn!(path, %refusal, "a stored file is not served");
            }
            // Our clock may lag behind the replica's that took the file in.
            *version = (!is_early).then(|| current.clone());
            *self.contents.write() = Arc::new(contents);
        }
        Ok(current)
    }
}

pub struct RenderedPage {
    pub html: Arc<[u8]>,
    pub gzipped: Arc<[u8]>,
    pub sha256: String,
    contents: Arc<Contents>,
    minute: i64,
}

struct Intake {
    folder: Option<WatchedFolder>,
    version: Option<Vec<u8>>,
}

const MAX_ATTEMPTS: usize = 10;
