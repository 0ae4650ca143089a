//! Background jobs. Some look after what each replica holds in memory. The others are shared work on the
//! database, in short steps that any replica can take.

use std::sync::Arc;
use std::time::Duration;

use mdoc_core::Catalog;
use mdoc_kit::{Clock, SystemClock};
use mdoc_store::StoreError;

use crate::access::Principal;
use crate::audit::{ArchiveOrder, AuditLog};
use crate::config::AuditConfig;
use crate::database::Database;
use crate::issuance::StatusLists;
use crate::keys::{CodeKeys, Keys, TokenKeys};
use crate::maintenance::{PURGE_PERIOD, Purge};
use crate::metrics::Metrics;
use crate::publisher::Publisher;
use crate::retrieval::Readers;
use crate::time::later;
use crate::upstreams::Upstreams;
use crate::wallets::{RevokedSigners, RevokedWallets, Webhook};

pub struct Jobs {
    pub(crate) purge: Purge,
    pub(crate) keys: Arc<Keys>,
    pub(crate) token_keys: Arc<TokenKeys>,
    pub(crate) code_keys: Arc<CodeKeys>,
    pub(crate) publisher: Arc<Publisher>,
    pub(crate) readers: Arc<Readers>,
    pub(crate) status_lists: Arc<StatusLists>,
    pub(crate) webhook: Option<Arc<Webhook>>,
    pub(crate) revoked_signers: Arc<RevokedSigners>,
    pub(crate) revoked_wallets: RevokedWallets,
    pub(crate) upstreams: Upstreams,
    pub(crate) audit_log: Arc<AuditLog>,
    pub(crate) audit: AuditConfig,
    pub(crate) catalog: Arc<Catalog>,
    pub(crate) metrics: Arc<Metrics>,
    pub(crate) database: Database,
    pub(crate) clock: Arc<dyn Clock>,
}

#[derive(Clone, Copy)]
pub enum Job {
    Purge,
    FollowDataKey,
    CompareClock,
    WatchStandby,
    WriteFollowUps,
    RefreshStatusLists,
    SampleTraffic,
    RefreshRepository,
    ReloadStoredKeys,
    RefreshReaderCrls,
    FollowLists,
    /// A stapled response ages even when nothing is published.
    RenewStaple,
    SendNotices,
    RevokeForSigners,
    RevokeForProviders,
    ProbeSignIn,
    IndexRegister,
    IndexAudit,
    ArchiveAudit,
    CountRefusals,
}

impl Jobs {
    pub async fn run(self: &Arc<Self>, job: Job) -> Result<(), StoreError> {
        match job {
            Job::Purge => self.purge.run_if_first().await?,
            Job::FollowDataKey => {
                self.on_worker(|jobs| jobs.database.store.follow_rotation()).await??
            }
            Job::CompareClock => {
                self.on_worker(|jobs| jobs.database.store.compare_clock(&SystemClock)).await??
            }
            Job::WatchStandby => {
                self.on_worker(|jobs| jobs.database.store.check_standby()).await??
            }
            Job::WriteFollowUps => {
                self.on_worker(|Self { database, .. }| {
                    database.follow_ups.write_owed(&database.store)
                })
                .await??
            }
            Job::RefreshStatusLists => self.status_lists.refresh(&self.database.lanes.jobs).await?,
            Job::SampleTraffic => _ = self.metrics.sample_traffic(self.clock.now()),
            Job::RefreshRepository => self.on_worker(|jobs| jobs.publisher.refresh()).await??,
            Job::ReloadStoredKeys => self.on_worker(Self::reload_stored_keys).await??,
            Job::RefreshReaderCrls => self.readers.refresh_crls().await,
            Job::FollowLists => {
                self.readers.followed().keep_up().await;
                self.upstreams.wallet_providers.keep_up().await;
            }
            Job::RenewStaple => self.on_worker(|jobs| jobs.keys.renew_staples()).await?,
            Job::SendNotices => {
                if let Some(webhook) = &self.webhook {
                    webhook.send_notices().await?
                }
            }
            Job::RevokeForSigners => {
                self.in_steps(|jobs| jobs.revoked_signers.sweep_some()).await?
            }
            Job::RevokeForProviders => self.revoked_wallets.sweep_if_first().await?,
            Job::ProbeSignIn => self.upstreams.probe().await,
            Job::IndexRegister => {
                self.in_steps(|jobs| jobs.database.store.index_some(&jobs.catalog)).await?
            }
            Job::IndexAudit => self.in_steps(|jobs| jobs.database.store.index_audit()).await?,
            Job::ArchiveAudit => self.archive_audit().await?,
            Job::CountRefusals => {
                self.on_worker(|Self { database, clock, .. }| {
                    database.refusals.write_counts(&database.store, clock.now())
                })
                .await??
            }
        }
        Ok(())
    }

    /// Of the replicas that try within one hour, the first does it.
    async fn archive_audit(self: &Arc<Self>) -> Result<(), StoreError> {
        let claim = |Self { database, clock, .. }: &Self| {
            database.store.compare_clock(&SystemClock)?;
            let now = clock.now();
            database
                .store
                .use_once(&format!("archive {}", now.as_second() / 3600), later(now, 7200))
        };
        if self.audit.retention_days.is_none() || !self.on_worker(claim).await?? {
            return Ok(());
        }
        self.in_steps(|jobs| {
            let order = ArchiveOrder::by_retention(&jobs.audit, jobs.clock.now());
            let archived = order.map(|order| jobs.audit_log.archive_some(&Principal::server(), &order));
            let archived = archived.transpose().inspect_err(|error| {
                tracing::error!(%error, "old audit entries could not be archived, and stay in the database")
            });
            Ok(matches!(archived, Ok(Some(Some(_)))))
        })
        .await?;
        self.in_steps(|jobs| jobs.database.store.delete_archived()).await
    }

    /// `step` gives whether there may be another.
    async fn in_steps(
        self: &Arc<Self>,
        step: fn(&Self) -> Result<bool, StoreError>,
    ) -> Result<(), StoreError> {
        while self.database.lanes.long_jobs.run(self, step).await? {}
        Ok(())
    }

    fn reload_stored_keys(&self) -> Result<(), StoreError> {
        self.token_keys.reload(&self.database.store, self.clock.now()).and(self.code_keys.reload())
    }

    async fn on_worker<T: Send + 'static>(
        self: &Arc<Self>,
        work: fn(&Self) -> T,
    ) -> Result<T, StoreError> {
        self.database.lanes.jobs.run(self, move |jobs| Ok(work(jobs))).await
    }
}

/// Each job, its name in the log, and the pause after it. `RefreshRepository` follows each look for a new configuration.
pub(crate) const SCHEDULE: [(Job, &str, Duration); 19] = [
    (Job::Purge, "purge", PURGE_PERIOD),
    (Job::FollowDataKey, "data key", Duration::from_secs(2)),
    (Job::CompareClock, "clock", Duration::from_secs(2)),
    (Job::WatchStandby, "standby", Duration::from_secs(2)),
    (Job::WriteFollowUps, "audit", Duration::from_secs(2)),
    (Job::RefreshStatusLists, "status lists", Duration::from_secs(1)),
    (Job::SampleTraffic, "traffic", Duration::from_secs(5)),
    (Job::ReloadStoredKeys, "keys", Duration::from_secs(2)),
    (Job::RefreshReaderCrls, "reader CRLs", Duration::from_secs(2)),
    (Job::FollowLists, "followed lists", Duration::from_secs(1)),
    (Job::RenewStaple, "staple", Duration::from_secs(3600)),
    (Job::SendNotices, "webhook", Duration::from_secs(1)),
    (Job::RevokeForSigners, "revoked signers", Duration::from_secs(2)),
    (Job::RevokeForProviders, "wallet providers", Duration::from_secs(20)),
    (Job::ProbeSignIn, "sign-in provider", Duration::from_secs(30)),
    (Job::IndexRegister, "search index", Duration::from_secs(5)),
    (Job::IndexAudit, "audit index", Duration::from_secs(10)),
    (Job::ArchiveAudit, "audit archive", Duration::from_secs(3600)),
    (Job::CountRefusals, "refusals", Duration::from_secs(60)),
];
