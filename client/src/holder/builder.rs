//! A device's settings, and enrolling it.

use std::path::PathBuf;
use std::sync::{Arc, Mutex};

use mdoc_credentials::openid4vci::thumbprint;
use mdoc_crypto::x509::TrustStore;
use mdoc_crypto::{AsyncSigner, Signer};
use mdoc_kit::{Clock, Storage};
use mdoc_net::Proxy;
use serde_json::json;

use super::calls::{Call, Caller, Line};
use super::{Account, Enrollment, Holder, Keys};
use crate::format::Format;
use crate::issuer_clock::ClockOffset;
use crate::roots::Roots;
use crate::{BlockingKey, Error, Reader, ReaderBuilder};

impl Holder {
    /// Starts from the issuer's roots and the device's key, on P-256 or Ed25519. Use a key for one
    /// enrolment only.
    pub fn builder(trust: TrustStore, key: Arc<dyn Signer>) -> HolderBuilder {
        let mut builder = Self::builder_async(trust, Arc::new(BlockingKey(Arc::clone(&key))));
        builder.keys.blocking = Some(key);
        builder
    }

    /// The same, for a key that is awaited.
    pub fn builder_async(trust: TrustStore, key: Arc<dyn AsyncSigner>) -> HolderBuilder {
        HolderBuilder::over(Reader::builder(trust), key)
    }
}

/// The settings of a [`Holder`].
#[must_use]
pub struct HolderBuilder {
    link: ReaderBuilder,
    keys: Keys,
    key_attestation: Option<String>,
}

impl HolderBuilder {
    pub(crate) fn over(link: ReaderBuilder, device: Arc<dyn AsyncSigner>) -> Self {
        Self { link, keys: Keys { device, blocking: None, waiting: None }, key_attestation: None }
    }

    /// Allows an issuer on this machine. By default only public addresses are reached.
    pub fn allow_loopback(self) -> Self {
        Self { link: self.link.allow_loopback(), ..self }
    }

    /// Allows a non-public address, or a network such as `10.1.0.0/16`.
    pub fn allow_network(self, network: &str) -> Result<Self, Error> {
        Ok(Self { link: self.link.allow_network(network)?, ..self })
    }

    /// Reaches the issuer, and its CRLs, through this proxy.
    pub fn proxy(self, proxy: Proxy) -> Self {
        Self { link: self.link.proxy(proxy), ..self }
    }

    /// Goes on when no usable CRL can be had for the issuer's certificate.
    pub fn allow_unknown_revocation(self, allow: bool) -> Self {
        Self { link: self.link.allow_unknown_revocation(allow), ..self }
    }

    /// Remembers fetched CRLs here, so that an older one is refused after a restart too.
    pub fn cache_folder(self, folder: impl Into<PathBuf>) -> Self {
        Self { link: self.link.cache_folder(folder), ..self }
    }

    /// The same, in the app's storage, under names that start with `cache/`.
    pub fn cache_storage(self, storage: Arc<dyn Storage>) -> Self {
        Self { link: self.link.cache_storage(storage), ..self }
    }

    /// Takes the time from `clock`.
    pub fn clock(self, clock: Arc<dyn Clock>) -> Self {
        Self { link: self.link.clock(clock), ..self }
    }

    /// Enrols with this JWT, in which the wallet's provider vouches for the device's key. An issuer may demand one.
    pub fn key_attestation(self, attestation: &str) -> Self {
        Self { key_attestation: Some(attestation.into()), ..self }
    }

    /// A second key, for a device whose own needs a fingerprint. It signs whatever releases nothing, such
    /// as waiting for a request. The issuer learns it at enrolment, or by [`Holder::register_waiting_key`].
    pub fn waiting_key(mut self, key: Arc<dyn AsyncSigner>) -> Self {
        self.keys.waiting = Some(key);
        self
    }

    /// Spends an enrolment code. `name` is what the list of devices will call this one.
    ///
    /// If the outcome is unknown, call it again with the same code and keys: that gives the same account.
    pub async fn enroll(
        self,
        issuer_url: &str,
        code: &str,
        name: Option<&str>,
    ) -> Result<Holder, Error> {
        let reader = self.link.build()?;
        let roots = Roots::new(&reader.settings.trust, Vec::new());
        let line = Line { reader, roots, url: issuer_url.into(), offset: ClockOffset::default() };
        let waiting_key = self.keys.waiting.as_ref().map(|key| key.public_key());
        // Release 0.1 refuses a member that it does not know, even a null.
        let body = [("code", json!(code)), ("name", json!(name))]
            .into_iter()
            .chain(self.key_attestation.map(|text| ("key_attestation", json!(text))))
            .chain(waiting_key.map(|key| ("waiting_key", json!(key.to_jwk()))));
        let call = Call::new("POST", "enroll", Some(body.collect()));
        let caller = Caller { device_key: &self.keys.device, waiting_key: None, enrolled: None };
        let Account { issuer, device_id, token_key, .. } = line.send(caller, &call).await?;
        let enrollment = Enrollment {
            format: Format,
            url: issuer_url.to_owned(),
            issuer,
            device_id,
            token_key,
            tokens_from: None,
            adopted_roots: Vec::new(),
            waiting_key: waiting_key.map(thumbprint),
            clock_offset: None,
        };
        Ok(Holder { line, keys: self.keys, enrollment: Mutex::new(enrollment), keeper: None })
    }

    /// Goes on from an earlier enrolment, with no network.
    pub fn resume(self, enrollment: Enrollment) -> Result<Holder, Error> {
        let reader = self.link.build()?;
        let roots = Roots::new(&reader.settings.trust, enrollment.adopted_roots.clone());
        let offset = ClockOffset::new(enrollment.clock_offset.unwrap_or(0));
        let line = Line { reader, roots, url: enrollment.url.clone(), offset };
        Ok(Holder { line, keys: self.keys, enrollment: Mutex::new(enrollment), keeper: None })
    }
}
