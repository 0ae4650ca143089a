//! Tells a wallet back end which devices to wake, signed as Standard Webhooks describes.
//!
//! It names no reader and no element: the device fetches those itself.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use mdoc_core::encoding::{base64, from_any_base64};
use mdoc_crypto::hash::hmac_sha256;
use mdoc_crypto::random_token;
use mdoc_kit::Clock;
use mdoc_kit::files::{self, FileError};
use mdoc_net::{AddressGuard, Network, Proxy, Request};
use mdoc_store::{HolderKey, Notice, Store, StoreError};
use prometheus_client::metrics::counter::Counter;
use serde_json::json;
use tokio::sync::Semaphore;
use tokio::task::JoinSet;
use url::Url;
use zeroize::Zeroizing;

use crate::config::HoldersConfig;
use crate::database::Database;
use crate::metrics::Metrics;
use crate::time::later;

pub struct Webhook {
    url: Url,
    secret: Zeroizing<Vec<u8>>,
    network: Network,
    places: Semaphore,
    database: Database,
    clock: Arc<dyn Clock>,
    failures: Counter,
    /// Whether the last notice failed, which has been logged.
    is_failing: AtomicBool,
}

impl Webhook {
    /// `None` if none is configured.
    pub fn open(
        config: &HoldersConfig,
        proxy: &Proxy,
        database: &Database,
        clock: &Arc<dyn Clock>,
        metrics: &Metrics,
    ) -> Result<Option<Self>, FileError> {
        let webhook = |(url, secret)| Self {
            url,
            secret,
            // The operator chose the address, and no redirect is followed.
            network: Network::new(AddressGuard::open()).through(proxy),
            places: Semaphore::new(MAX_UNDER_WAY),
            database: database.clone(),
            clock: Arc::clone(clock),
            is_failing: false.into(),
            failures: metrics.webhooks_failed.clone(),
        };
        Ok(config.webhook_url.clone().zip(Self::read_secret(config)?).map(webhook))
    }

    pub fn read_secret(config: &HoldersConfig) -> Result<Option<Zeroizing<Vec<u8>>>, FileError> {
        let Some(file) = &config.webhook_secret_file else { return Ok(None) };
        let text = files::read_secret(file)?;
        let secret = from_any_base64(text.strip_prefix("whsec_").unwrap_or(&text))
            .filter(|bytes| bytes.len() >= 24);
        let rule = "must hold at least 24 bytes in base64; make it with `openssl rand -base64 32`";
        Ok(Some(secret.ok_or_else(|| FileError::new(file, rule))?.into()))
    }

    /// Returns at once. A lost call costs only the push: the request still waits for the device.
    pub fn send(self: &Arc<Self>, event: &'static str, holder: &HolderKey) {
        let webhook = Arc::clone(self);
        let holder = holder.clone();
        tokio::spawn(async move {
            if let Err(error) = webhook.deliver(event, holder).await {
                webhook.failures.inc();
                tracing::warn!(%error, "the webhook failed");
            }
        });
    }

    /// Tells of changed documents. Unlike a consent's call, each is tried again until it is taken.
    pub async fn send_notices(self: &Arc<Self>) -> Result<(), StoreError> {
        loop {
            let now = self.clock.now();
            let take = move |store: &Store| {
                store.take_notices(now, later(now, RETRY_SECONDS), NOTICES_AT_ONCE)
            };
            let mut calls = JoinSet::new();
            for notice in self.database.on_store(|lanes| &lanes.jobs, take).await? {
                calls.spawn(Arc::clone(self).send_notice(notice));
            }
            let delivered: Vec<Notice> = calls.join_all().await.into_iter().flatten().collect();
            if delivered.is_empty() {
                return Ok(());
            }
            let forget = move |store: &Store| store.forget_notices(&delivered);
            self.database.on_store(|lanes| &lanes.jobs, forget).await?;
        }
    }

    async fn send_notice(self: Arc<Self>, notice: Notice) -> Option<Notice> {
        let body = json!({"type": "document.changed", "devices": notice.devices}).to_string();
        let outcome = self.post(&notice.id, self.clock.now().as_second(), &body).await;
        let was_failing = self.is_failing.swap(outcome.is_err(), Ordering::Relaxed);
        let Err(error) = outcome else { return Some(notice) };
        self.failures.inc();
        if !was_failing {
            tracing::warn!(%error, "the webhook failed, and will be tried again");
        }
        None
    }

    async fn deliver(
        &self,
        event: &str,
        holder: HolderKey,
    ) -> Result<(), Box<dyn std::error::Error + Send + Sync>> {
        let _place = self.places.try_acquire().map_err(|_| "too many calls are under way")?;
        let devices = self
            .database
            .on_store(
                |lanes| &lanes.retrieval,
                move |store| store.read_holder(&holder, |rows| rows.enrolled_devices()),
            )
            .await?;
        let devices: Vec<String> = devices.into_iter().flatten().map(|device| device.id).collect();
        let id = random_token()?;
        let body = json!({"type": event, "devices": devices}).to_string();
        let mut outcome = Ok(());
        for pause in PAUSES {
            tokio::time::sleep(self.clock.wait(pause)).await;
            outcome = self.post(&id, self.clock.now().as_second(), &body).await;
            if outcome.is_ok() {
                break;
            }
        }
        Ok(outcome?)
    }

    async fn post(&self, id: &str, time: i64, body: &str) -> Result<(), mdoc_net::NetError> {
        let signature = base64(hmac_sha256(&self.secret, format!("{id}.{time}.{body}").as_bytes()));
        let mut request =
            Request::post(self.url.clone(), "application/json", body.to_owned(), MAX_ANSWER_BYTES)
                .header("webhook-id", id)
                .header("webhook-timestamp", &time.to_string())
                .header("webhook-signature", &format!("v1,{signature}"));
        request.timeout = ANSWER_TIME;
        match self.network.connect(&self.url).await?.send(&request).await?.status {
            200..300 => Ok(()),
            // Its explanation might repeat the devices, which the log must not hold.
            status => Err(mdoc_net::NetError::Status { status, detail: String::new() }),
        }
    }
}

const PAUSES: [Duration; 3] = [Duration::ZERO, Duration::from_secs(1), Duration::from_secs(4)];
const ANSWER_TIME: Duration = Duration::from_secs(5);
const MAX_ANSWER_BYTES: usize = 64 << 10;
const NOTICES_AT_ONCE: usize = 32;
const RETRY_SECONDS: i64 = 15;
const MAX_UNDER_WAY: usize = 256;
