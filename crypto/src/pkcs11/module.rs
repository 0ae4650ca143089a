//! A vendor's library, with the sessions that are open in it. A process may initialise it only once.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, RwLock, RwLockReadGuard};
use std::time::{Duration, Instant};

use cryptoki::context::{CInitializeArgs, CInitializeFlags, Pkcs11};
use cryptoki::error::{Error, RvError};
use cryptoki::object::ObjectHandle;
use cryptoki::session::Session;

use super::{KeyUri, failed};
use crate::KeyError;

pub struct Module(RwLock<LoadedModule>);

/// Handles mean something only until the next restart, so none may outlive a borrow of this.
pub struct LoadedModule {
    pub library: Pkcs11,
    idle: Mutex<Vec<(KeyUri, OpenKey)>>,
    since: Instant,
}

pub type OpenKey = (Session, ObjectHandle);

impl Module {
    pub fn load(path: &Path) -> Result<Arc<Self>, KeyError> {
        static MODULES: Mutex<BTreeMap<PathBuf, Arc<Module>>> = Mutex::new(BTreeMap::new());
        let mut modules = lock(&MODULES);
        let file = path.canonicalize().unwrap_or(path.to_owned());
        if let Some(module) = modules.get(&file) {
            return Ok(Arc::clone(module));
        }
        let library = Pkcs11::new(path).map_err(|error| {
            KeyError::other(format!("cannot load the PKCS#11 module {}: {error}", path.display()))
        })?;
        initialize(&library)?;
        let started = LoadedModule { library, idle: Mutex::default(), since: Instant::now() };
        Ok(Arc::clone(modules.entry(file).or_insert(Arc::new(Self(RwLock::new(started))))))
    }

    pub fn started(&self) -> RwLockReadGuard<'_, LoadedModule> {
        self.0.read().unwrap_or_else(PoisonError::into_inner)
    }

    /// Some modules see a token that has come back only after this. It gives way to calls that are
    /// under way, since the next failure brings another chance.
    pub fn restart(&self) {
        if let Ok(mut started) = self.0.try_write()
            && started.since.elapsed() > RESTART_PAUSE
        {
            lock(&started.idle).clear();
            let _ = started.library.clone().finalize();
            let _ = initialize(&started.library);
            started.since = Instant::now();
        }
    }
}

impl LoadedModule {
    pub fn take_idle(&self, uri: &KeyUri) -> Option<OpenKey> {
        let mut idle = lock(&self.idle);
        idle.iter().rposition(|(key, _)| key == uri).map(|at| idle.swap_remove(at).1)
    }

    pub fn keep_idle(&self, uri: &KeyUri, open: OpenKey) {
        lock(&self.idle).push((uri.clone(), open));
    }

    /// The last session to close logs the process out of its token.
    pub fn close_idle(&self, uri: &KeyUri) {
        lock(&self.idle).retain(|(key, _)| key != uri);
    }
}

fn initialize(library: &Pkcs11) -> Result<(), KeyError> {
    match library.initialize(CInitializeArgs::new(CInitializeFlags::OS_LOCKING_OK)) {
        Ok(()) | Err(Error::Pkcs11(RvError::CryptokiAlreadyInitialized, _)) => Ok(()),
        Err(error) => Err(failed(error)),
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

const RESTART_PAUSE: Duration = Duration::from_secs(2);
