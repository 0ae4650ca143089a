//! A wallet's settings for one issuer.

use std::collections::HashMap;
use std::pin::Pin;
use std::sync::{Arc, Mutex};

use jiff::Timestamp;
use mdoc_crypto::{AsyncSigner, PublicKey, Signer};
use mdoc_net::Network;

use crate::issuer_clock::ClockOffset;
use crate::{BlockingKey, Reader};

/// Redeems offers, and fetches mdocs.
pub struct Receiver {
    pub(super) reader: Reader,
    pub(super) network: Network,
    pub(super) key: Arc<dyn AsyncSigner>,
    pub(super) offset: ClockOffset,
    pub(super) client_id: Option<String>,
    pub(super) attester: Option<Arc<dyn Attester>>,
    /// The last DPoP nonce of each server.
    pub(super) nonces: Mutex<HashMap<String, String>>,
}

impl Receiver {
    /// `reader` says which issuers' mdocs are believed, which networks may be reached, and which
    /// [roots](crate::ReaderBuilder::site_roots) count for their web certificates.
    ///
    /// Tokens are bound to `key`, so keep it with the [`Grant`](super::Grant). Make a new one for each issuer, or
    /// they could tell that they serve the same wallet.
    pub fn new(reader: Reader, key: Arc<dyn Signer>) -> Self {
        Self::with_async_key(reader, Arc::new(BlockingKey(key)))
    }

    /// The same, for a key that is awaited. It signs every request, so it should need no fingerprint.
    pub fn with_async_key(reader: Reader, key: Arc<dyn AsyncSigner>) -> Self {
        Self {
            network: reader.settings.network.clone(),
            reader,
            key,
            offset: ClockOffset::default(),
            client_id: None,
            attester: None,
            nonces: Mutex::default(),
        }
    }

    /// The name under which the issuer knows this wallet. An attestation names its own.
    #[must_use]
    pub fn client_id(self, id: &str) -> Self {
        Self { client_id: Some(id.into()), ..self }
    }

    /// Gets attestations from there, for issuers that take a wallet's or demand a key's.
    #[must_use]
    pub fn attester(self, attester: Arc<dyn Attester>) -> Self {
        Self { attester: Some(attester), ..self }
    }

    /// By the issuer's clock.
    pub(super) fn now(&self) -> Timestamp {
        self.offset.correct(self.reader.settings.clock.now())
    }
}

/// The app's way to its provider, who signs attestations.
pub trait Attester: Send + Sync {
    /// An `oauth-client-attestation+jwt` whose `cnf` is `key`.
    fn attest_wallet<'a>(&'a self, key: &'a PublicKey) -> Attesting<'a>;

    /// A `key-attestation+jwt` for `keys`, in their order, with the issuer's `nonce`.
    fn attest_keys<'a>(&'a self, keys: &'a [PublicKey], nonce: Option<&'a str>) -> Attesting<'a>;
}

/// An attestation that is being made.
pub type Attesting<'a> = Pin<
    Box<dyn Future<Output = Result<String, Box<dyn std::error::Error + Send + Sync>>> + Send + 'a>,
>;
