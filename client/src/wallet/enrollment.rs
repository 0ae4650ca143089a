//! Enrolling a wallet, and going on from its enrolment.

use std::sync::{Arc, MutexGuard, PoisonError};

use mdoc_crypto::x509::{Certificate, TrustStore};
use mdoc_crypto::{AsyncSigner, Curve, PublicKey};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json, json};

use super::keys::{DEVICE_KEY, WAITING_KEY};
use super::records::{Record, unusable};
use super::{KeyUsage, Wallet};
use crate::holder::{Enrollment, Holder, HolderBuilder};
use crate::{Error, Reader, ReaderBuilder};

/// How an issuer is judged and reached. The wallet stores it.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[non_exhaustive]
pub struct IssuerTrust {
    /// Its IACA roots.
    pub roots: Vec<Certificate>,
    /// Non-public addresses, or networks such as `10.1.0.0/16`, that are allowed for this issuer alone.
    pub allow_networks: Vec<String>,
    /// Whether an enrolment goes on when no usable CRL can be had for the issuer's certificate.
    pub allow_unknown_revocation: bool,
}

impl IssuerTrust {
    /// An issuer at a public address, under these roots.
    pub fn new(roots: Vec<Certificate>) -> Self {
        Self { roots, ..Self::default() }
    }
}

/// What an authority gives a holder to enrol with.
#[derive(Clone)]
#[non_exhaustive]
pub struct Invitation {
    /// The issuer URL.
    pub issuer_url: String,
    /// The one-time code.
    pub code: String,
    /// What the holder's list of devices will call this one.
    pub device_name: Option<String>,
    /// A JWT in which the wallet's provider vouches for [`Wallet::device_key`]. An issuer may demand one.
    pub key_attestation: Option<String>,
}

impl Invitation {
    /// One with no name and no attestation.
    pub fn new(issuer_url: &str, code: &str) -> Self {
        Self {
            issuer_url: issuer_url.into(),
            code: code.into(),
            device_name: None,
            key_attestation: None,
        }
    }
}

#[derive(Default, Serialize, Deserialize)]
struct WalletRecord {
    #[serde(skip_serializing_if = "Option::is_none")]
    enrollment: Option<Enrollment>,
    #[serde(skip_serializing_if = "Option::is_none")]
    public_key: Option<Json>,
    #[serde(skip_serializing_if = "Option::is_none")]
    waiting_key: Option<Json>,
    #[serde(default)]
    link: IssuerTrust,
    /// The command notes here where its key is.
    #[serde(flatten)]
    others: Map<String, Json>,
}

impl Record for WalletRecord {
    const NAME: &str = "wallet.json";
    const FORMAT: u64 = 2;

    /// In format 2 a wallet need not be enrolled.
    fn format(&self) -> u64 {
        if self.enrollment.is_some() { 1 } else { 2 }
    }
}

impl Wallet {
    /// Spends an enrolment code. After the code `outcome-unknown`, or a crash, call it again with the
    /// same invitation: that gives the same account.
    pub async fn enroll(&self, invitation: &Invitation, trust: &IssuerTrust) -> Result<(), Error> {
        let _turn = self.0.stock_turn.lock().await;
        if self.holder().is_ok() {
            return Err(Error::AlreadyEnrolled);
        }
        let device_key = self.own_key(KeyUsage::Device).await?;
        let mut builder = self.holder_builder(trust, &device_key)?;
        if self.0.has_guarded_keys {
            let waiting_key = self.own_key(KeyUsage::Waiting).await?;
            builder = builder.waiting_key(self.0.keys.signer(WAITING_KEY, &waiting_key)?);
        }
        let Invitation { issuer_url, code, device_name, key_attestation } = invitation;
        builder = key_attestation.iter().fold(builder, |all, text| all.key_attestation(text));
        let holder = builder.enroll(issuer_url, code.trim(), device_name.as_deref()).await?;
        self.change(|record: &mut WalletRecord| {
            record.enrollment = Some(holder.enrollment());
            record.link = trust.clone();
        })?;
        self.adopt(holder);
        Ok(())
    }

    /// The key that enrols, which is made if there is none yet.
    pub async fn device_key(&self) -> Result<PublicKey, Error> {
        let _turn = self.0.stock_turn.lock().await;
        self.own_key(KeyUsage::Device).await
    }

    /// For the account, the devices and the switch for server retrieval. What its calls learn is stored,
    /// but a code or an answer that is made through it is not in the history.
    pub fn holder(&self) -> Result<Arc<Holder>, Error> {
        self.own_holder().clone().ok_or(Error::NotEnrolled)
    }

    /// For a wallet that was enrolled before it had [guarded keys](super::WalletBuilder::guarded_keys).
    /// It takes one prompt.
    pub async fn add_waiting_key(&self) -> Result<(), Error> {
        let _turn = self.0.stock_turn.lock().await;
        self.holder()?;
        self.own_key(KeyUsage::Waiting).await?;
        self.resume()?;
        self.holder()?.register_waiting_key().await
    }

    /// Deletes the enrolment with its keys and its copies, so that the wallet can enrol again, as after
    /// its device was revoked. The issuer is not told. The history and accepted offers stay.
    pub async fn forget_enrollment(&self) -> Result<(), Error> {
        let _turn = self.0.stock_turn.lock().await;
        self.forget_enrolled_copies()?;
        self.change(|record: &mut WalletRecord| {
            *record = WalletRecord {
                others: std::mem::take(&mut record.others),
                ..WalletRecord::default()
            };
        })?;
        *self.own_holder() = None;
        Ok([DEVICE_KEY, WAITING_KEY].into_iter().try_for_each(|name| self.0.keys.delete(name))?)
    }

    pub(super) fn resume(&self) -> Result<(), Error> {
        let WalletRecord { enrollment, public_key, waiting_key, link, .. } = self.record()?;
        let Some(enrollment) = enrollment else { return Ok(()) };
        let mut builder =
            self.holder_builder(&link, &stored_key(&public_key.unwrap_or_default())?)?;
        if let Some(key) = waiting_key {
            builder = builder.waiting_key(self.0.keys.signer(WAITING_KEY, &stored_key(&key)?)?);
        }
        self.adopt(builder.resume(enrollment)?);
        Ok(())
    }

    /// One that judges the enrolment's copies by their public lists.
    pub(super) fn reader_for(&self, holder: &Holder) -> Result<Reader, Error> {
        let link = self.record::<WalletRecord>()?.link;
        self.reader_builder(&link, holder.trust())?.allow_unknown_revocation(true).build()
    }

    pub(super) fn reader_builder(
        &self,
        link: &IssuerTrust,
        roots: TrustStore,
    ) -> Result<ReaderBuilder, Error> {
        let mut builder = Reader::builder(roots)
            .catalog(self.0.catalog.clone())
            .clock(Arc::clone(&self.0.clock))
            .cache_storage(Arc::clone(&self.0.storage));
        builder.network = self.0.network.clone();
        link.allow_networks.iter().try_fold(builder, |all, network| all.allow_network(network))
    }

    fn holder_builder(&self, link: &IssuerTrust, key: &PublicKey) -> Result<HolderBuilder, Error> {
        let reader = self.reader_builder(link, TrustStore::new(link.roots.clone()))?;
        let key: Arc<dyn AsyncSigner> = self.0.keys.signer(DEVICE_KEY, key)?;
        Ok(HolderBuilder::over(reader.allow_unknown_revocation(link.allow_unknown_revocation), key))
    }

    /// It is on record before it is used, so that an enrolment which is repeated has the same.
    async fn own_key(&self, usage: KeyUsage) -> Result<PublicKey, Error> {
        let (name, member): (_, fn(&mut WalletRecord) -> &mut Option<Json>) = match usage {
            KeyUsage::Waiting => (WAITING_KEY, |record| &mut record.waiting_key),
            _ => (DEVICE_KEY, |record| &mut record.public_key),
        };
        if let Some(known) = member(&mut self.record()?) {
            return stored_key(known);
        }
        let key = self.0.keys.create(name, usage, Curve::P256).await?;
        self.change(|record| *member(record) = Some(json!(key.to_jwk())))?;
        Ok(key)
    }

    fn adopt(&self, mut holder: Holder) {
        let parts = Arc::downgrade(&self.0);
        holder.keeper = Some(Box::new(move |enrollment| {
            parts.upgrade().into_iter().for_each(|parts| Self(parts).keep(enrollment));
        }));
        *self.own_holder() = Some(Arc::new(holder));
    }

    /// The issuer would tell it all again, so a failure is only a warning.
    fn keep(&self, new: &Enrollment) {
        let outcome = self.change(|record: &mut WalletRecord| {
            let same = record.enrollment.as_mut().filter(|old| old.device_id() == new.device_id());
            same.into_iter().for_each(|old| old.clone_from(new));
        });
        outcome.unwrap_or_else(|error| self.warn(error));
    }

    fn own_holder(&self) -> MutexGuard<'_, Option<Arc<Holder>>> {
        self.0.holder.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn stored_key(jwk: &Json) -> Result<PublicKey, Error> {
    PublicKey::from_jwk(jwk).map_err(unusable(WalletRecord::NAME))
}
