//! When a provider revokes a wallet or its keys, the wallet is revoked here too, with its copies.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use mdoc_kit::Clock;
use mdoc_store::{Attested, AttestedCursor, AuditEntry, Store, StoreError};

use super::devices::remove;
use super::providers::WalletProviders;
use crate::database::Database;
use crate::time::{REPLICA_CLOCK_MARGIN, later};

pub(crate) struct RevokedWallets {
    pub providers: Arc<WalletProviders>,
    pub database: Database,
    pub clock: Arc<dyn Clock>,
}

/// The cause, by the list's address.
type Unread = BTreeMap<String, String>;

impl RevokedWallets {
    /// One replica does it in each period. If that is cut short, any tries again after a while.
    pub async fn sweep_if_first(&self) -> Result<(), StoreError> {
        if !self.providers.config.names_providers() {
            return Ok(());
        }
        let period = i64::from(self.providers.config.recheck_minutes) * 60;
        let now = self.clock.now();
        let forget_at = later(now, period + REPLICA_CLOCK_MARGIN);
        let done = format!("wallet providers {period} {}", now.as_second() / period);
        let turn = format!("{done} try {}", now.as_second() / RETRY_SECONDS);
        let store = &self.database.store;
        if store.is_used(&done).await? || !store.use_id(&turn, forget_at).await? {
            return Ok(());
        }
        self.sweep().await?;
        store.use_id(&done, forget_at).await.map(drop)
    }

    async fn sweep(&self) -> Result<(), StoreError> {
        let mut unread = Unread::new();
        let mut seen = BTreeSet::new();
        let mut outcome = Ok(());
        let mut next = Some(AttestedCursor::default());
        while let Some(cursor) = next {
            let page;
            (page, next) = self.in_store(move |store| store.attested(&cursor)).await?;
            for attested in page {
                for entry in attested.entries.iter().filter(|it| seen.insert(it.uri.clone())) {
                    self.providers.lists.refresh_if_overdue(&entry.uri).await;
                }
                if self.is_revoked(&attested, &mut unread).await {
                    outcome = outcome.and(self.revoke(attested).await);
                }
            }
        }
        let named: Unread = unread.into_iter().take(MAX_NAMED).collect();
        let note = move |noted: &mut Unread| {
            noted.clone_from(&named);
            Ok(())
        };
        self.in_store(move |store| store.change_setting(UNREAD, note)).await.and(outcome)
    }

    /// A list that cannot be had revokes nothing, and is not tried again in this sweep.
    async fn is_revoked(&self, attested: &Attested, unread: &mut Unread) -> bool {
        let now = self.clock.now();
        for entry in attested.entries.iter().filter(|it| it.kept_until.is_none_or(|end| now < end))
        {
            if unread.contains_key(&entry.uri) {
                continue;
            }
            match self.providers.lists.get(entry).await {
                Ok(list) if list.status(entry.index) == Some(REVOKED) => return true,
                Ok(_) => {}
                Err(cause) => _ = unread.insert(entry.uri.clone(), cause),
            }
        }
        false
    }

    async fn revoke(&self, Attested { holder, device, .. }: Attested) -> Result<(), StoreError> {
        let mut entry = AuditEntry::new(self.clock.now(), "wallet provider", "device.revoke");
        entry.about.insert("device".into(), device.clone().into());
        self.in_store(move |store| {
            store.change_holder_and_copies(&holder, |rows| {
                if remove(rows, &device)?.is_some() {
                    rows.audit(
                        AuditEntry { holder: Some(rows.pseudonym()), ..entry.clone() }.into(),
                    );
                }
                Ok(())
            })?;
            store.wake_waiters(&holder);
            Ok(())
        })
        .await
    }

    async fn in_store<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Store) -> Result<T, StoreError> + Send + 'static,
    ) -> Result<T, StoreError> {
        self.database.on_store(|lanes| &lanes.long_jobs, work).await
    }
}

/// Those that the last sweep, on any replica, could not use.
pub(crate) fn unread_provider_lists(store: &Store) -> Result<Unread, StoreError> {
    store.setting(UNREAD)
}

const UNREAD: &str = "unread provider lists";
const RETRY_SECONDS: i64 = 600;
const MAX_NAMED: usize = 20;
const REVOKED: u8 = 1;
