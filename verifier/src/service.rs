//! What one process keeps while it runs. Nothing here belongs to a session, so any replica can take any request.

use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use jiff::Timestamp;
use mdoc_core::ErrorCode;
use mdoc_kit::{Clock, Failure};
use mdoc_service::lanes::Lane;
use mdoc_service::rate::{RateLimit, network_of};
use mdoc_service::stamps::Stamps;
use parking_lot::{Mutex, RwLock};

use crate::config::Config;
use crate::keys::ApiKey;
use crate::metrics::Metrics;
use crate::outcome::Outcome;
use crate::refusal::Refusal;
use crate::retrievals::Retrievals;
use crate::setup::{Reach, Setup};
use crate::store::Store;

pub struct Service {
    pub store: Store,
    pub clock: Arc<dyn Clock>,
    pub metrics: Metrics,
    pub lanes: Lanes,
    pub retrievals: Retrievals,
    pub is_stopping: AtomicBool,
    /// Why the configuration on disk is not the one in use.
    pub stale_config: Mutex<Option<String>>,
    /// When, and why, a document was last refused for want of its issuer's CRL or status list.
    pub last_unchecked: Mutex<Option<(Timestamp, String)>>,
    setup: RwLock<Arc<Setup>>,
    stamps: Mutex<Stamps>,
    reach: Reach,
    by_address: RateLimit,
    by_key: RateLimit,
    /// Anyone with a link can cause one.
    warnings: RateLimit,
}

/// A crowd on the public listener delays no back end.
pub struct Lanes {
    pub wallets: Lane,
    pub api: Lane,
    pub pictures: Lane,
    pub upkeep: Lane,
}

impl Service {
    pub fn open(config: Config, reach: Reach, clock: Arc<dyn Clock>) -> Result<Arc<Self>, Failure> {
        let setup = Setup::load(config, reach, &clock)?;
        let store = Store::open(&setup.config)?;
        Ok(Self::new(setup, store, reach, clock))
    }

    pub fn new(setup: Setup, store: Store, reach: Reach, clock: Arc<dyn Clock>) -> Arc<Self> {
        let lanes = Lanes {
            wallets: Lane::new(4, 1024),
            api: Lane::new(4, 1024),
            pictures: Lane::new(1, 16),
            upkeep: Lane::new(2, 16),
        };
        Arc::new(Self {
            store,
            metrics: Metrics::new(),
            retrievals: Retrievals::default(),
            last_unchecked: Mutex::default(),
            is_stopping: false.into(),
            stale_config: Mutex::default(),
            stamps: stamps_of(&setup.config, &setup).into(),
            setup: Arc::new(setup).into(),
            by_address: RateLimit::new(0, 60),
            by_key: RateLimit::new(0, 60),
            warnings: RateLimit::new(WARNINGS_PER_MINUTE, 60),
            lanes,
            clock,
            reach,
        })
    }

    pub fn setup(&self) -> Arc<Setup> {
        Arc::clone(&self.setup.read())
    }

    pub async fn authenticate(self: &Arc<Self>, secret: &str) -> Result<ApiKey, Refusal> {
        let secret = secret.to_owned();
        let key = self.lanes.api.run(self, move |it| ApiKey::find(&it.store, &secret)).await?;
        let limit = self.by_key.with_limit(self.setup().config.api.requests_per_minute);
        limit.count(&key.name, self.clock.now())?;
        Ok(key)
    }

    pub fn admit_wallet(&self, address: IpAddr) -> Result<(), Refusal> {
        let limit = self.setup().config.public.as_ref().map_or(0, |it| it.requests_per_minute);
        Ok(self.by_address.with_limit(limit).count(network_of(address), self.clock.now())?)
    }

    /// Counts a verdict. Only its kind is logged, since its words can quote a document.
    pub fn record(&self, way: &'static str, outcome: &Outcome) {
        self.metrics.count(way, outcome);
        tracing::debug!(way, state = outcome.state.name(), code = outcome.code, "judged");
        let code = outcome.code.as_deref().and_then(ErrorCode::from_name);
        if let (Some(ErrorCode::RevocationUnknown | ErrorCode::StatusUnknown), Some(why)) =
            (code, &outcome.error)
        {
            let now = self.clock.now();
            let earlier = self.last_unchecked.lock().replace((now, why.clone()));
            if earlier.is_none_or(|(at, _)| now.as_second() / 60 != at.as_second() / 60) {
                tracing::warn!(
                    code = outcome.code,
                    "an issuer's CRL or status list cannot be had; /v1/health says why"
                );
            }
        }
        if let Some(expected) = &outcome.expected
            && self.warnings.count((), self.clock.now()).is_ok()
        {
            let [origin, client_id, transcript] =
                ["origin", "client_id", "transcript"].map(|name| expected.get(name)?.as_str());
            tracing::warn!(
                origin,
                client_id,
                transcript,
                "an answer was not made for what was expected"
            );
        }
    }

    /// Goes over to the configuration on disk, if one of its files has changed and all of it works.
    /// Gives whether it did.
    pub fn reload_if_changed(&self) -> bool {
        let mut stamps = self.stamps.lock();
        if stamps.are_current() {
            return false;
        }
        // They are taken before the files are read, so that a change meanwhile is noticed next time.
        *stamps = stamps.again();
        let current = self.setup();
        let loaded = Config::load(&current.config.file).map_err(Failure::from).and_then(|config| {
            *stamps = stamps_of(&config, &current);
            match current.config.change_that_needs_a_restart(&config) {
                None => Setup::load(config, self.reach, &self.clock),
                Some(setting) => Err(Failure::usage(format!(
                    "a change to {setting} needs a restart, and other changes wait for it"
                ))),
            }
        });
        *self.stale_config.lock() = loaded.as_ref().err().map(ToString::to_string);
        let Ok(setup) =
            loaded.inspect_err(|error| tracing::warn!(%error, "the configuration is not reloaded"))
        else {
            // A trust file may name a certificate that has yet to come, which shows only in its folder.
            let trust_file = current.config.path(&current.config.trust_file);
            stamps.add(Stamps::of_files(trust_file.parent().map(Into::into)));
            return false;
        };
        if setup.trust_file.named_files() != current.trust_file.named_files() {
            *stamps = stamps_of(&setup.config, &setup);
        }
        mdoc_service::log::change_logging(&setup.config.log);
        *self.setup.write() = Arc::new(setup);
        tracing::info!("the configuration is reloaded");
        true
    }
}

fn stamps_of(config: &Config, setup: &Setup) -> Stamps {
    Stamps::of_files(config.files().into_iter().chain(setup.trust_file.named_files().to_vec()))
}

const WARNINGS_PER_MINUTE: u32 = 60;
