//! Everything that a running server shares between its requests and jobs.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use jiff::tz::TimeZone;
use mdoc_core::Catalog;
use mdoc_kit::Clock;
use mdoc_kit::command::Failure;
use parking_lot::RwLock;
use tokio::sync::Semaphore;

use crate::code_keys::CodeKeys;
use crate::config::Config;
use crate::jobs::reload::Watched;
use crate::metrics::Metrics;
use crate::own_keys::OwnKeys;
use crate::readers::Readers;
use crate::repository::Repository;
use crate::signers::Signers;
use crate::status_lists::StatusLists;
use crate::store::Store;
use crate::tls::IssuerIdentity;
use crate::token_keys::TokenKeys;
use crate::webhook::Webhook;

/// Nothing here is lost if the process dies: what matters is in the database.
pub struct App {
    pub config: Config,
    pub clock: Arc<dyn Clock>,
    pub time_zone: TimeZone,
    pub catalog: Catalog,
    pub store: Store,
    pub repository: Repository,
    pub status_lists: StatusLists,
    pub code_keys: CodeKeys,

    pub readers: Readers,
    pub token_keys: TokenKeys,
    pub webhook: Option<Webhook>,
    pub metrics: Metrics,
    pub watched: Watched,
    /// Devices' tokens from before this second may have been spent in the database that ours was restored from.
    pub tokens_from: i64,
    keys: RwLock<Arc<OwnKeys>>,
    is_stopping: AtomicBool,
    /// A crowd waits for one of these, not on a thread each.
    threads: Arc<Semaphore>,
}

impl App {
    /// Opens and checks everything that serving needs.
    pub fn open(config: Config, clock: Arc<dyn Clock>) -> Result<Arc<Self>, Failure> {
        let (time_zone, catalog) = (config.time_zone()?, config.catalog()?);
        let (metrics, now) = (Metrics::new(), clock.now());
        let store = Store::open(&config, &metrics.store)?;
        store.compare_clock(&mdoc_kit::SystemClock)?;
        let repository = Repository::open(&config, &store, now)?;
        let (watched, keys) =
            (Watched::new(&config), open_keys(&config, &catalog, &repository, &store, now)?);
        let readers = Readers::open(&config, &catalog)?;
        let app = Self {
            tokens_from: store.restored()?.tokens_from,
            token_keys: TokenKeys::open(&store, now)?,
            webhook: Webhook::open(&config.holders)?,
            threads: Arc::new(Semaphore::new(
                config.database.connections as usize + SIGNING_THREADS,
            )),
            config,
            clock,
            time_zone,
            catalog,
            store,
            repository,
            watched,
            keys: RwLock::new(keys),
            is_stopping: AtomicBool::new(false),
            status_lists: StatusLists::default(),
            code_keys: CodeKeys::default(),
            readers,
            metrics,
        };
        app.code_keys.reload(&app.store)?;
        app.renew_staple();
        Ok(Arc::new(app))
    }

    pub fn keys(&self) -> Arc<OwnKeys> {
        Arc::clone(&self.keys.read())
    }

    pub fn signers(&self) -> Arc<Signers> {
        Arc::clone(&self.keys.read().signers)
    }

    pub fn identity(&self) -> Arc<IssuerIdentity> {
        Arc::clone(&self.keys.read().identity)
    }

    /// Requests and connections that are under way finish with the old ones.
    pub fn replace_keys(&self, config: &Config) -> Result<(), Failure> {
        let keys =
            open_keys(config, &self.catalog, &self.repository, &self.store, self.clock.now())?;
        *self.keys.write() = keys;
        self.after_publication();
        Ok(())
    }

    pub fn begin_stopping(&self) {
        self.is_stopping.store(true, Ordering::Relaxed);
    }

    pub fn is_stopping(&self) -> bool {
        self.is_stopping.load(Ordering::Relaxed)
    }

    /// Runs work that waits on the database or an HSM, away from the threads that serve requests.
    pub async fn blocking<T, E>(
        self: &Arc<Self>,
        work: impl FnOnce(&App) -> Result<T, E> + Send + 'static,
    ) -> Result<T, E>
    where
        T: Send + 'static,
        E: Send + 'static + From<crate::store::StoreError>,
    {
        let app = Arc::clone(self);
        let task = async move {
            let thread = Arc::clone(&app.threads).acquire_owned().await.ok()?;
            tokio::task::spawn_blocking(move || (work(&app), thread).0).await.ok()
        };
        let outcome = tokio::time::timeout(BLOCKING_TIME, task).await.ok().flatten();
        outcome.unwrap_or_else(|| Err(crate::store::StoreError::Timeout.into()))
    }

    /// The date in the authority's time zone.
    pub fn today(&self) -> jiff::civil::Date {
        self.clock.now().to_zoned_datetime(self.time_zone.clone()).date()
    }

    /// What is published can revoke our own certificates.
    pub fn after_publication(&self) {
        self.renew_staple();
        crate::jobs::expiries::warnings(self)
            .iter()
            .for_each(|warning| tracing::warn!("{warning}"));
    }

    pub fn renew_staple(&self) {
        let (contents, identity) = (self.repository.contents(), self.identity());
        let certificate = &identity.certificate;
        if !certificate.ocsp_urls().is_empty() {
            let signers = self.signers();
            let responders = signers.responders(&contents);
            let mut own =
                responders.iter().filter(|responder| certificate.is_issued_by(responder.issuer));
            identity.set_staple(
                own.find_map(|responder| responder.staple(certificate, self.clock.now())),
            );
        }
    }
}

fn open_keys(
    config: &Config,
    catalog: &Catalog,
    repository: &Repository,
    store: &Store,
    now: jiff::Timestamp,
) -> Result<Arc<OwnKeys>, Failure> {
    let keys = OwnKeys::open(config, catalog, &repository.contents().trust(now), now)?;
    // Other replicas then list our signers' keys too, before and after they sign.
    for signer in &keys.signers.jws {
        let _ = repository.publish(store, signer.own.certificate().der(), now)?;
    }
    Ok(Arc::new(keys))
}

const BLOCKING_TIME: std::time::Duration = std::time::Duration::from_secs(10);
const SIGNING_THREADS: usize = 16;
