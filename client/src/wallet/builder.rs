//! A wallet's settings.

use std::sync::{Arc, Mutex};

use mdoc_core::Catalog;
use mdoc_kit::{Clock, Storage, SystemClock};
use mdoc_net::{Network, Proxy};

use super::{KeyStore, Parts, Wallet};
use crate::Error;
use crate::holder::Visitor;
use crate::openid4vci::Attester;

impl Wallet {
    /// Starts a wallet that keeps its private keys in `keys`, and all else in `storage`.
    pub fn builder(storage: Arc<dyn Storage>, keys: Arc<dyn KeyStore>) -> WalletBuilder {
        WalletBuilder {
            storage,
            keys,
            has_guarded_keys: false,
            network: Network::default(),
            clock: Arc::new(SystemClock),
            catalog: None,
            visitor: Visitor::new(Vec::new()),
            attester: None,
            on_warning: Box::new(|_| {}),
        }
    }
}

/// The settings of a [`Wallet`].
#[must_use]
pub struct WalletBuilder {
    storage: Arc<dyn Storage>,
    keys: Arc<dyn KeyStore>,
    has_guarded_keys: bool,
    network: Network,
    clock: Arc<dyn Clock>,
    catalog: Option<Catalog>,
    visitor: Visitor,
    attester: Option<Arc<dyn Attester>>,
    on_warning: Box<dyn Fn(&str) + Send + Sync>,
}

impl WalletBuilder {
    /// Says that the key store asks for a fingerprint where [`KeyUsage`](super::KeyUsage) advises one.
    /// The wallet then enrols with a waiting key too, which an issuer of release 0.1 refuses.
    pub fn guarded_keys(self, are_guarded: bool) -> Self {
        Self { has_guarded_keys: are_guarded, ..self }
    }

    /// Allows issuers and sites on this machine. By default only public addresses are reached.
    pub fn allow_loopback(mut self) -> Self {
        self.network.guard.allow_loopback();
        self
    }

    /// Allows a non-public address, or a network such as `10.1.0.0/16`, for every issuer and site.
    pub fn allow_network(mut self, network: &str) -> Result<Self, Error> {
        self.network.guard.allow(network)?;
        Ok(self)
    }

    /// Reaches issuers, sites and lists through this proxy.
    pub fn proxy(mut self, proxy: Proxy) -> Self {
        self.network.proxy = proxy;
        self
    }

    /// Says whose signed requests are trusted, from sites and from readers nearby. It takes the
    /// wallet's clock, allowed networks and proxy.
    pub fn visitor(self, visitor: Visitor) -> Self {
        Self { visitor, ..self }
    }

    /// Gets attestations from there, for offers whose issuers demand them.
    pub fn attester(self, attester: Arc<dyn Attester>) -> Self {
        Self { attester: Some(attester), ..self }
    }

    /// Knows these document types in place of the built-in ones.
    pub fn catalog(self, catalog: Catalog) -> Self {
        Self { catalog: Some(catalog), ..self }
    }

    /// Takes the time from `clock`.
    pub fn clock(self, clock: Arc<dyn Clock>) -> Self {
        Self { clock, ..self }
    }

    /// Is told of what goes wrong without stopping a call, such as a status list that cannot be had.
    pub fn on_warning(self, tell: impl Fn(&str) + Send + Sync + 'static) -> Self {
        Self { on_warning: Box::new(tell), ..self }
    }

    /// Goes on from what the storage holds, which may be nothing. It uses no network and no key.
    pub fn open(self) -> Result<Wallet, Error> {
        let wallet = Wallet(Arc::new(Parts {
            catalog: self.catalog.map_or_else(Catalog::built_in, Ok)?,
            visitor: self.visitor.within(&self.network, &self.clock, &self.storage),
            storage: self.storage,
            keys: self.keys,
            has_guarded_keys: self.has_guarded_keys,
            network: self.network,
            clock: self.clock,
            attester: self.attester,
            on_warning: self.on_warning,
            holder: Mutex::default(),
            stock_turn: tokio::sync::Mutex::default(),
            copies_on_show: Mutex::default(),
            showing_turn: tokio::sync::Mutex::default(),
            record_turn: Mutex::default(),
        }));
        wallet.resume().map(|()| wallet)
    }
}
