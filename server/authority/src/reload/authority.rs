//! A running replica: the subjects that serve now, and putting new ones in their place.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use mdoc_core::ErrorCode;
use mdoc_crypto::hash::sha256_hex;
use mdoc_crypto::x509::Certificate;
use mdoc_kit::{Clock, Failure, files};
use mdoc_service::database::pause;
use mdoc_service::jobs::repeat;
use mdoc_service::log::change_logging;
use mdoc_service::stamps::Stamps;
use mdoc_store::StoreError;
use parking_lot::{Mutex, RwLock};

use super::fixed::keep_fixed;
use super::outline::Outline;
use super::stamps::stamps_of;
use crate::access::{Gate, Operation, Principal};
use crate::config::Config;
use crate::database::store_options;
use crate::jobs::{Job, SCHEDULE};
use crate::keys::RenewedKey;
use crate::lasting::Lasting;
use crate::replicas::ReplicaState;
use crate::subjects::{Subjects, open_subjects};
use crate::time::later;

pub struct Authority {
    lasting: Lasting,
    current: RwLock<Arc<Subjects>>,
    watch: Mutex<Watch>,
}

/// What the last try was made from, whether or not it worked.
struct Watch {
    stamps: Stamps,
    renewed: Vec<RenewedKey>,
    roots: Vec<Certificate>,
    retry_at: Option<Timestamp>,
    /// Of the configuration that is in force.
    outline: Outline,
}

impl Authority {
    /// Opens and checks everything that serving needs.
    pub fn open(config: Config, clock: Arc<dyn Clock>) -> Result<Arc<Self>, Failure> {
        // A mistake in these must not leave a new database behind.
        config.time_zone()?;
        let catalog = config.catalog()?;
        // The file itself may have changed since it was read, so the first look reads it again.
        let is_as_read =
            |file: &std::path::PathBuf| Config::load(file).is_ok_and(|now| now == config);
        let stamps = stamps_of(&config);
        let retry_at = (!config.file.as_ref().is_none_or(is_as_read)).then_some(Timestamp::MIN);

        let lasting = Lasting::open(&config, clock)?;
        let store = &lasting.database.store;
        // A small register is then searchable from the first request. A job goes on with a larger one.
        let _ = store.index_some(&catalog);
        let renewed = RenewedKey::read_all(store)?;
        let subjects = open_subjects(config, &renewed, &lasting, None)?;
        let outline = Outline::of(&subjects.config, &subjects.keys, &renewed);
        lasting.replica.state.lock().shared = outline.shared.clone();
        let watch = Watch { stamps, renewed, roots: roots_of(&subjects), retry_at, outline };
        Ok(Arc::new(Self { lasting, current: Arc::new(subjects).into(), watch: watch.into() }))
    }

    /// Whoever holds them goes on under their configuration, so take them anew for each request.
    pub fn subjects(&self) -> Arc<Subjects> {
        Arc::clone(&self.current.read())
    }

    /// Runs each job again and again, on the caller's `LocalSet`.
    pub fn start_jobs(self: &Arc<Self>) {
        for (job, name, pause) in SCHEDULE {
            let authority = Arc::clone(self);
            let run = async move || authority.subjects().jobs.run(job).await;
            tokio::task::spawn_local(repeat(name, pause, run));
        }
        let authority = Arc::clone(self);
        tokio::task::spawn_local(repeat("refresh", LOOK_PERIOD, async move || {
            authority.follow().await
        }));
        let authority = Arc::clone(self);
        let log_findings = async move || authority.subjects().health.log_findings().await;
        tokio::task::spawn_local(repeat("health", HEALTH_PERIOD, log_findings));
    }

    /// Takes in what has changed. A renewal brings new keys together with a CRL that may revoke the old
    /// ones, so the keys go first.
    pub async fn follow(self: &Arc<Self>) -> Result<(), StoreError> {
        let authority = Arc::clone(self);
        // On no lane, since opening keys can take longer than a lane allows.
        let reloaded = tokio::task::spawn_blocking(move || authority.reload_if_changed()).await;
        let refreshed = self.subjects().jobs.run(Job::RefreshRepository).await;
        let Lasting { database, replica, clock, .. } = &self.lasting;
        let (replica, now) = (Arc::clone(replica), clock.now());
        let reported =
            database.on_store(|lanes| &lanes.jobs, move |store| replica.report(store, now)).await;
        reloaded.unwrap_or(Ok(())).and(refreshed).and(reported)
    }

    /// So that the other replicas do not wait to see whether it is gone.
    pub async fn sign_off(&self) {
        let replica = Arc::clone(&self.lasting.replica);
        let signing_off = self
            .lasting
            .database
            .on_store(|lanes| &lanes.jobs, move |store| replica.sign_off(store));
        let _ = tokio::time::timeout(SIGN_OFF_TIME, signing_off).await;
    }

    fn reload_if_changed(&self) -> Result<(), StoreError> {
        let Lasting { database, clock, replica, .. } = &self.lasting;
        let mut watch = self.watch.lock();
        let renewed = RenewedKey::read_all(&database.store)?;
        let roots = roots_of(&self.subjects());
        let stamps = watch.stamps.again();
        let is_edited = stamps != watch.stamps;
        let is_retry_due = watch.retry_at.is_some_and(|at| at <= clock.now());
        if !(is_edited || is_retry_due || renewed != watch.renewed || roots != watch.roots) {
            return Ok(());
        }
        // A file that is half written can be a valid one that lacks its policies.
        if is_edited {
            pause(clock.wait(QUIET_TIME));
            if !stamps.are_current() {
                return Ok(());
            }
        }

        let pins = std::mem::replace(&mut watch.stamps, stamps);
        watch.renewed = renewed;
        watch.roots = roots;
        watch.retry_at = None;
        let Err(failure) = self.reload(&mut watch) else {
            if !pins.includes(&Stamps::of_files(self.subjects().config.pin_files())) {
                tracing::warn!("{PIN_NOTICE}");
            }
            return Ok(());
        };

        let may_pass = failure.code() == ErrorCode::Unavailable;
        watch.retry_at =
            Some(later(clock.now(), if may_pass { SOON_SECONDS } else { RETRY_SECONDS }));
        let refusal = failure.to_string();
        let earlier = replica.state.lock().refusal.replace(refusal.clone());
        if is_edited || earlier.as_ref() != Some(&refusal) {
            tracing::warn!(
                error = refusal,
                "the changed configuration is not taken in; all of the old one stays"
            );
            let _ = self.record(&[("refused_for", &refusal)], || Err::<(), _>(failure));
        }
        Ok(())
    }

    fn reload(&self, watch: &mut Watch) -> Result<(), Failure> {
        let running = self.subjects();
        let mut config = match &running.config.file {
            Some(file) => Config::load(file)?,
            None => Config::clone(&running.config),
        };
        let is_as_read = watch.stamps.are_current();
        watch.stamps = stamps_of(&config);
        let awaits_restart = keep_fixed(&mut config, &running.config);
        let next = open_subjects(config, &watch.renewed, &self.lasting, Some(&running))?;
        let outline = Outline::of(&next.config, &next.keys, &watch.renewed);
        if !(is_as_read && watch.stamps.are_current()) {
            watch.retry_at = Some(Timestamp::MIN);
            return Ok(());
        }

        let changed = outline.changes_since(&watch.outline).join(" ");
        let restart = awaits_restart.join(" ");
        let is_news = !changed.is_empty()
            || awaits_restart != self.lasting.replica.state.lock().awaits_restart;
        if is_news {
            self.record(&[("changed", &changed), ("awaits_restart", &restart)], || Ok(()))?;
        }

        self.lasting.database.store.follow(&store_options(&next.config));
        change_logging(&next.config.log);
        watch.roots = roots_of(&next);
        *self.current.write() = Arc::new(next);
        *self.lasting.replica.state.lock() =
            ReplicaState { shared: outline.shared.clone(), refusal: None, awaits_restart };
        watch.outline = outline;
        tracing::info!("reloaded keys and certificates");
        if is_news {
            tracing::info!(changed, awaits_restart = restart, "reloaded the configuration");
        }
        Ok(())
    }

    fn record<T>(
        &self,
        details: &[(&str, &String)],
        outcome: impl FnOnce() -> Result<T, Failure>,
    ) -> Result<T, Failure> {
        let Lasting { database, clock, replica, .. } = &self.lasting;
        let gate = Gate::new(database, clock);
        let server = Principal::server();
        let file = files::read(self.subjects().config.file_name()).unwrap_or_default();
        let action = gate.enter(&server, Operation::RELOAD).about("replica", &replica.name);
        let details = details.iter().filter(|(_, value)| !value.is_empty());
        let action = details.fold(action, |action, (name, value)| action.about(name, value));
        action.about("sha256", sha256_hex(&file)).run(outcome)
    }
}

/// A certificate may wait for its root, or for the link to it.
fn roots_of(subjects: &Subjects) -> Vec<Certificate> {
    subjects.repository.contents().trust().roots().cloned().collect()
}

const LOOK_PERIOD: Duration = Duration::from_secs(2);
const HEALTH_PERIOD: Duration = Duration::from_secs(30);
const QUIET_TIME: Duration = Duration::from_millis(300);
const SIGN_OFF_TIME: Duration = Duration::from_millis(500);
const SOON_SECONDS: i64 = 5;
const RETRY_SECONDS: i64 = 60;
const PIN_NOTICE: &str =
    "a PIN file has changed; a token that is logged in cannot judge it, so run `mdoc-server check`";
