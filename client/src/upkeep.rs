//! What a reader keeps up to date in the background: trust lists, CRLs and status lists.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use mdoc_crypto::x509::{Crl, TrustStore};
use mdoc_kit::{Clock, Storage};
use mdoc_net::kept::Fetcher;
use mdoc_net::{CrlCache, Network};
use mdoc_vical::trust::{Environment, ListSource, TrustLists};
use mdoc_vical::{Role, TrustFile};

use crate::status_lists::StatusLists;

pub(crate) struct Upkeep {
    pub lists: TrustLists,
    pub crls: CrlCache,
    pub status_lists: StatusLists,
    /// The task holds it, and lets go when its runtime ends.
    ticking: Arc<tokio::sync::Mutex<()>>,
}

pub(crate) struct Plan<'a> {
    pub role: Role,
    pub roots: TrustStore,
    pub lists: Vec<ListSource>,
    pub trust_files: &'a [TrustFile],
    pub network: &'a Network,
    pub clock: &'a Arc<dyn Clock>,
    pub cache: Option<&'a Cache>,
    pub pretended_time: Option<jiff::Timestamp>,
    pub given_crls: &'a [Crl],
    pub allow_unknown_revocation: bool,
}

/// Where fetched files outlast the program.
#[derive(Clone)]
pub(crate) enum Cache {
    Folder(PathBuf),
    Storage(Arc<dyn Storage>),
}

impl Upkeep {
    /// Starts from what is remembered. It uses no network.
    pub fn open(plan: Plan) -> Arc<Self> {
        let Plan { role, mut roots, mut lists, trust_files, given_crls, .. } = plan;
        for file in trust_files {
            file.add_roots_to(&mut roots, role);
            lists.extend(file.lists(role).cloned());
        }
        let (folder, storage) = match plan.cache {
            Some(Cache::Folder(folder)) => (Some(folder.as_path()), None),
            Some(Cache::Storage(storage)) => (Some(Path::new(CACHE)), Some(Arc::clone(storage))),
            None => (trust_files.iter().find_map(TrustFile::cache_folder), None),
        };
        let fetcher = Fetcher::new(plan.network.clone(), Arc::clone(plan.clock));
        let fetcher = fetcher.pretending(plan.pretended_time).keeping_in(storage);
        // What a trust file allows is for its lists, and not for addresses in documents and codes.
        let of_lists = trust_files.iter().fold(plan.network.clone(), |so_far, it| it.widen(so_far));
        let environment = Environment::new(
            fetcher.through(of_lists),
            folder.map(Into::into),
            given_crls.to_vec(),
            plan.allow_unknown_revocation,
        );
        Arc::new(Self {
            lists: TrustLists::open(roots, lists, &environment),
            crls: CrlCache::new(&fetcher, folder, given_crls.to_vec()),
            status_lists: StatusLists::new(&fetcher, folder),
            ticking: Arc::default(),
        })
    }

    /// From now on, and for as long as it lives, whatever is due is fetched without being asked for.
    pub fn keep_ticking(self: &Arc<Self>) {
        let Ok(turn) = Arc::clone(&self.ticking).try_lock_owned() else { return };
        let upkeep = Arc::downgrade(self);
        tokio::spawn(async move {
            let _turn = turn;
            loop {
                tokio::time::sleep(TICK).await;
                let Some(upkeep) = upkeep.upgrade() else { break };
                // Reading a changed local file can take a while.
                let _ = tokio::task::spawn_blocking(move || upkeep.start_what_is_due()).await;
            }
        });
    }

    fn start_what_is_due(&self) {
        self.lists.keep_up();
        self.crls.keep_up();
        self.status_lists.keep_up();
    }
}

/// The first part of a cached file's name in a storage.
pub(crate) const CACHE: &str = "cache";
const TICK: Duration = Duration::from_secs(1);
