//! Everything that a running server shares between its requests and jobs.

use std::sync::Arc;

use jiff::tz::TimeZone;
use mdoc_core::Catalog;
use mdoc_kit::Clock;
use mdoc_kit::command::Failure;
use parking_lot::RwLock;
use tokio::sync::Semaphore;

use crate::code_keys::CodeKeys;
use crate::config::Config;
use crate::metrics::Metrics;
use crate::readers::Readers;
use crate::repository::Repository;
use crate::rules::issuance::code_map;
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
    pub identity: Arc<IssuerIdentity>,
    pub readers: Readers,
    pub token_keys: TokenKeys,
    pub webhook: Option<Webhook>,
    pub metrics: Metrics,
    signers: RwLock<Arc<Signers>>,
    /// A crowd waits for one of these, not on a thread each.
    threads: Arc<Semaphore>,
}

impl App {
    /// Opens and checks everything that serving needs.
    pub fn open(config: Config, clock: Arc<dyn Clock>) -> Result<Arc<Self>, Failure> {
        let (time_zone, catalog) = (config.time_zone()?, config.catalog()?);
        let (metrics, now) = (Metrics::new(), clock.now());
        let store = Store::open(&config, &metrics.store)?;
        let repository = Repository::open(&config, &store, now)?;
        let trust = repository.contents().trust(now);
        let identity = Arc::new(IssuerIdentity::open(&config.issuer, &trust, now)?);
        let signers = Signers::open(&config, &identity.own, &trust, now)?;
        // Other replicas then list our signers' keys too, before and after they sign.
        for signer in &signers.jws {
            let _ = repository.publish(&store, signer.own.certificate().der(), now)?;
        }
        config
            .claim169
            .iter()
            .try_for_each(|codes| code_map::check(codes, &catalog))
            .map_err(|fault| Failure::input(format!("claim169.map: {fault}")))?;
        let readers = Readers::open(&config, &catalog)?;
        let app = Self {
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
            signers: RwLock::new(Arc::new(signers)),
            status_lists: StatusLists::default(),
            code_keys: CodeKeys::default(),
            identity,
            readers,
            metrics,
        };
        app.code_keys.reload(&app.store)?;
        app.renew_staple();
        Ok(Arc::new(app))
    }

    pub fn signers(&self) -> Arc<Signers> {
        Arc::clone(&self.signers.read())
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
        let (contents, certificate) = (self.repository.contents(), &self.identity.certificate);
        if !certificate.ocsp_urls().is_empty() {
            let signers = self.signers();
            let responders = signers.responders(&contents);
            let mut own =
                responders.iter().filter(|responder| certificate.is_issued_by(responder.issuer));
            self.identity.set_staple(
                own.find_map(|responder| responder.staple(certificate, self.clock.now())),
            );
        }
    }
}

const BLOCKING_TIME: std::time::Duration = std::time::Duration::from_secs(10);
const SIGNING_THREADS: usize = 16;
