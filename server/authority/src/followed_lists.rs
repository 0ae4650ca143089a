//! The roots and lists that the server believes for one role: those in its configuration, and a trust file's.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use mdoc_crypto::x509::{Certificate, TrustStore};
use mdoc_kit::{Clock, FileError, files};
use mdoc_net::kept::{Fetcher, Origin};
use mdoc_net::{Network, Proxy};
use mdoc_vical::trust::{Anchors, Environment, Mode, TrustLists};
use mdoc_vical::{ListStatus, Role, TrustFile};

pub(crate) struct FollowedLists {
    given: Vec<Certificate>,
    file: TrustFile,
    pub proxy: Proxy,
    lists: TrustLists,
}

/// What opening them may use, beside the configuration.
#[derive(Clone, Copy)]
pub(crate) struct Opening<'a> {
    pub clock: &'a Arc<dyn Clock>,
    pub proxy: &'a Proxy,
    /// A check may run as another user than the server, and must leave it no files.
    pub may_write: bool,
}

impl FollowedLists {
    /// An `earlier` one with the same settings goes on. It uses no network.
    pub fn open(
        role: Role,
        (roots, trust_file): (&[PathBuf], Option<&Path>),
        earlier: Option<&Arc<Self>>,
        opening: Opening,
    ) -> Result<Arc<Self>, FileError> {
        let given = files::read_certificates(roots)?;
        let file = trust_file.map(|path| read(path, role)).transpose()?.unwrap_or_default();
        let proxy = opening.proxy.clone();
        let is_same = |earlier: &&Arc<Self>| {
            earlier.given == given && earlier.file == file && earlier.proxy == proxy
        };
        if let Some(same) = earlier.filter(is_same) {
            return Ok(Arc::clone(same));
        }
        let mut store = TrustStore::new(given.clone());
        file.add_roots_to(&mut store, role);
        let fetcher = opening.fetcher(file.widen(Network::default()));
        let environment =
            Environment::new(fetcher, file.cache_folder().map(Into::into), Vec::new(), false);
        let lists = TrustLists::open(store, file.lists(role).cloned().collect(), &environment);
        Ok(Arc::new(Self { given, file, proxy, lists }))
    }

    /// By the copies that are held, so no request waits for a list's host.
    pub fn anchors(&self) -> Arc<Anchors> {
        Arc::clone(&self.lists.held(Mode::Online).anchors)
    }

    /// Whether the operator named this root, rather than a list.
    pub fn is_given(&self, root: &Certificate) -> bool {
        self.lists.given().roots().any(|given| given == root)
    }

    pub fn status(&self) -> Vec<ListStatus> {
        self.lists.status(Mode::Online)
    }

    pub fn has_trust_file(&self) -> bool {
        self.file != TrustFile::default()
    }

    pub fn cache_folder(&self) -> Option<&Path> {
        self.file.cache_folder()
    }

    /// Starts the fetches that are due, and reads the files that have changed.
    pub async fn keep_up(self: &Arc<Self>) {
        let followed = Arc::clone(self);
        let _ = tokio::task::spawn_blocking(move || followed.lists.keep_up()).await;
    }

    pub async fn refresh(&self) {
        self.lists.refresh().await;
    }
}

impl Opening<'_> {
    pub fn fetcher(self, network: Network) -> Arc<Fetcher> {
        let fetcher = Fetcher::new(network.through(self.proxy), Arc::clone(self.clock));
        if self.may_write { fetcher } else { fetcher.read_only() }
    }
}

fn read(path: &Path, role: Role) -> Result<TrustFile, FileError> {
    let file = TrustFile::read(path)?;
    if !file.serves(role) {
        return Err(FileError::new(
            path,
            format!("it has no list and no root with for = \"{role}\""),
        ));
    }
    let is_fetched = file.lists(role).any(|list| Origin::of(&list.location).is_url());
    if is_fetched && file.cache_folder().is_none() {
        let why = "it needs a `cache` folder that the server can write, or a restart would forget its lists";
        return Err(FileError::new(path, why));
    }
    Ok(file)
}
