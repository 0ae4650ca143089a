//! The health of a replica that serves, and the figures that go with it.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use mdoc_kit::Clock;
use mdoc_store::StoreError;
use parking_lot::Mutex;

use super::finding::{Finding, Level, State};
use super::judgement::Judgement;
use super::situation::{Records, Situation, Trials};
use crate::access::{Gate, Operation, Principal};
use crate::config::Config;
use crate::database::Database;
use crate::error::Refusal;
use crate::issuance::StatusLists;
use crate::keys::Keys;
use crate::lasting::Lasting;
use crate::metrics::{EndingLabel, Metrics, Minute};
use crate::replicas::ThisReplica;
use crate::retrieval::Readers;
use crate::time::DAY;
use crate::upstreams::Upstreams;

pub struct Health {
    config: Arc<Config>,
    keys: Arc<Keys>,
    readers: Arc<Readers>,
    status_lists: Arc<StatusLists>,
    upstreams: Upstreams,
    replica: Arc<ThisReplica>,
    database: Database,
    metrics: Arc<Metrics>,
    clock: Arc<dyn Clock>,
    /// As they were last read.
    records: Mutex<Records>,
    /// The last judgement in brief, and its time.
    brief: Mutex<Option<(Timestamp, Vec<String>)>>,
    /// The code and subject of each finding that has been logged today, and the day.
    logged: Mutex<(i64, Vec<(&'static str, String)>)>,
    /// Held while the gauges are set and written out.
    scraping: Mutex<()>,
}

/// This replica at a glance.
pub struct Overview {
    pub judgement: Judgement,
    /// The last hour, the oldest minute first.
    pub minutes: Vec<Minute>,
    pub tokens_minted: u64,
    pub waiting_for_consent: usize,
}

impl Health {
    pub(crate) fn new(
        config: &Arc<Config>,
        (keys, readers, status_lists): (&Arc<Keys>, &Arc<Readers>, &Arc<StatusLists>),
        upstreams: &Upstreams,
        lasting: &Lasting,
    ) -> Self {
        Self {
            config: Arc::clone(config),
            keys: Arc::clone(keys),
            readers: Arc::clone(readers),
            status_lists: Arc::clone(status_lists),
            upstreams: upstreams.clone(),
            replica: Arc::clone(&lasting.replica),
            database: lasting.database.clone(),
            metrics: Arc::clone(&lasting.metrics),
            clock: Arc::clone(&lasting.clock),
            records: Mutex::default(),
            brief: Mutex::default(),
            logged: Mutex::default(),
            scraping: Mutex::default(),
        }
    }

    /// For any admin key.
    pub async fn report(self: &Arc<Self>, principal: &Principal) -> Result<Judgement, Refusal> {
        Gate::new(&self.database, &self.clock)
            .enter(principal, Operation::READ_HEALTH)
            .authorize()?;
        Ok(self.judgement().await)
    }

    /// It tries the database, and every key in an HSM, for real.
    pub async fn judgement(self: &Arc<Self>) -> Judgement {
        let (outage, trials) =
            tokio::join!(self.read_records(), Trials::run(&self.keys, self.clock.now()));
        self.judge_aside(outage.err(), trials).await
    }

    /// Why this replica should be sent no requests. Others may be better off, so it tries only what is its own.
    pub async fn faults(&self) -> Vec<String> {
        let database =
            self.database.store.try_redemption().await.err().map(|error| error.to_string());
        let signer = self.try_signer().await.err().map(|error| error.to_string());
        let now = self.clock.now();
        let is_certified = self.keys.is_usable(self.keys.tls_certificate(now), now);
        let certificate =
            (!is_certified).then(|| "the TLS certificate is expired or revoked".to_owned());
        let stopping = self.is_stopping().then(|| "the server is stopping".to_owned());
        [database, signer, certificate, stopping].into_iter().flatten().collect()
    }

    /// The findings in brief, by what is known without asking anything. A balancer asks often, so they may be seconds old.
    pub async fn warnings(self: &Arc<Self>) -> Vec<String> {
        let now = self.clock.now();
        let known =
            self.brief.lock().clone().filter(|(at, _)| now.duration_since(*at).abs() < BRIEF_LASTS);
        if let Some((_, warnings)) = known {
            return warnings;
        }
        let in_brief = |finding: Finding| format!("the {}: {}", finding.subject, finding.message);
        let findings = self.judge_aside(None, Trials::default()).await.findings;
        let warnings: Vec<String> = findings.into_iter().map(in_brief).collect();
        *self.brief.lock() = Some((now, warnings.clone()));
        warnings
    }

    pub async fn overview(self: &Arc<Self>) -> Overview {
        let judgement = self.judgement().await;
        Overview {
            minutes: self.metrics.sample_traffic(judgement.at),
            judgement,
            tokens_minted: self.metrics.tokens_minted.get(),
            waiting_for_consent: self.database.store.waiting(),
        }
    }

    /// Every metric, as Prometheus reads them.
    pub async fn metrics_text(self: &Arc<Self>) -> String {
        let (faults, judgement) = tokio::join!(self.faults(), self.judgement());
        let _alone = self.scraping.lock();
        let metrics = &self.metrics;
        metrics.waiting_for_consent.set(self.database.store.waiting() as i64);
        metrics.ready.set(faults.is_empty().into());
        for (capability, its_state) in &judgement.capabilities {
            for state in State::ALL {
                let label = [("capability", capability.name()), ("state", state.name())];
                metrics.capabilities.get_or_create(&label).set((state == *its_state).into());
            }
        }
        metrics.findings.clear();
        for finding in &judgement.findings {
            metrics
                .findings
                .get_or_create(&[("code", finding.code), ("level", finding.level.name())])
                .inc();
        }
        metrics.expiries.clear();
        metrics.days_left.clear();
        for item in judgement.items {
            let label = EndingLabel { kind: item.kind, id: item.id };
            let days = item.ends_at.duration_since(judgement.at).as_secs().div_euclid(DAY);
            metrics.expiries.get_or_create(&label).set(item.ends_at.as_second());
            metrics.days_left.get_or_create(&label).set(days);
        }
        metrics.to_text()
    }

    /// Logs each finding when it appears, and again once a day. It leaves the HSM alone, whose failures requests log.
    pub async fn log_findings(self: &Arc<Self>) -> Result<(), StoreError> {
        let read = self.read_records().await;
        let Judgement { at, findings, .. } = self.judge_aside(None, Trials::default()).await;
        let today = at.as_second() / DAY;
        let keys = findings.iter().map(|finding| (finding.code, finding.subject.clone())).collect();
        let (day, logged) = std::mem::replace(&mut *self.logged.lock(), (today, keys));
        for Finding { code, level, subject, message, remedy, .. } in findings {
            match level {
                _ if day == today && logged.contains(&(code, subject.clone())) => {}
                Level::Error => tracing::error!(code, subject, remedy, "{message}"),
                Level::Warning => tracing::warn!(code, subject, remedy, "{message}"),
            }
        }
        read
    }

    /// From now on it is not ready, so that a load balancer sends requests elsewhere.
    pub fn begin_stopping(&self) {
        self.replica.begin_stopping();
    }

    pub fn is_stopping(&self) -> bool {
        self.replica.is_stopping()
    }

    /// Ends every wait for a consent, now and from now on, so that stopping is quick.
    pub fn end_waits(&self) {
        self.database.store.stop_waiting();
    }

    async fn read_records(&self) -> Result<(), StoreError> {
        self.database.store.try_redemption().await?;
        let now = self.clock.now();
        let records = self
            .database
            .on_store(|lanes| &lanes.jobs, move |store| Records::read(store, now))
            .await?;
        *self.records.lock() = records;
        Ok(())
    }

    /// It verifies a signature for each CA of readers, and so keeps off the thread that serves requests.
    async fn judge_aside(
        self: &Arc<Self>,
        outage: Option<StoreError>,
        trials: Trials,
    ) -> Judgement {
        let health = Arc::clone(self);
        let judged =
            tokio::task::spawn_blocking(move || health.judge(outage.as_ref(), &trials)).await;
        // Only a runtime that is shutting down refuses.
        judged.unwrap_or_else(|_| self.judge(Some(&StoreError::Busy), &Trials::default()))
    }

    fn judge(&self, outage: Option<&StoreError>, trials: &Trials) -> Judgement {
        let now = self.clock.now();
        let mut records = self.records.lock().clone();
        // What it has told the others may be a moment behind.
        records.replicas.retain(|replica| replica.name != self.replica.name);
        records.replicas.push(self.replica.as_of(now));
        records.replicas.sort_by(|one, other| one.name.cmp(&other.name));
        records.damaged_rows = self.metrics.store.damaged_rows.get();
        Judgement::of(&Situation {
            config: &self.config,
            keys: &self.keys,
            readers: &self.readers,
            upstreams: &self.upstreams,
            contents: &self.keys.repository.contents(),
            now,
            outage,
            records: &records,
            trials,
            holds_status_lists: self.status_lists.are_all_held(),
        })
    }

    async fn try_signer(&self) -> Result<(), Refusal> {
        if !self.config.retrieval.is_off() {
            let signer = self.keys.retrieval_signer(self.clock.now()).ok_or(Refusal::NoSigner)?;
            signer.own.probe().await?;
        }
        Ok(())
    }
}

const BRIEF_LASTS: SignedDuration = SignedDuration::from_secs(5);
