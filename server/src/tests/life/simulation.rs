//! The world and its model, side by side.

use std::path::PathBuf;
use std::sync::Arc;

use jiff::Timestamp;
use mdoc_authority::DocumentRef;
use mdoc_authority::access::Principal;
use mdoc_authority::openid4vci::MadeOffer;
use mdoc_client::holder::{Enrollment, Holder, HolderBuilder};
use mdoc_client::{Proxy, Reader, TrustStore};
use mdoc_core::MDL_DOCTYPE;
use mdoc_core::testing::licence;
use mdoc_crypto::Signer;
use mdoc_crypto::x509::{Certificate, Profile};
use mdoc_net::testing::MockProxy;
use serde_json::{Value as Json, json};

use super::event::{APPS, Life, WALLETS};
use super::model::{self, Model, Stored};
use super::world::World;

/// What did not hold.
pub type Checked<T = ()> = Result<T, String>;

pub struct Simulation {
    pub world: World,
    pub model: Model,
    pub wallets: [Option<Wallet>; WALLETS],
    pub apps: [App; APPS],
    /// Every one that a wallet has fetched. Its number is its place here.
    pub copies: Vec<Copy>,
    /// The latest, and what it holds.
    pub backup: Option<(PathBuf, Stored)>,
    /// Wallets call through it while answers are to be lost.
    pub proxy: MockProxy,
    pub answers_to_lose: usize,
}

#[derive(Clone)]
pub struct Wallet {
    pub key: Arc<dyn Signer>,
    pub enrollment: Enrollment,
    /// The one root that it was given,
    pub first_root: usize,
    /// and the newest that it should have by now.
    pub newest_root: usize,
    pub is_online: bool,
}

#[derive(Default)]
pub struct App {
    /// The last that it was shown. It may have been spent since.
    pub offer: Option<MadeOffer>,
    pub grant: Option<AppsGrant>,
}

#[derive(Clone)]
pub struct AppsGrant {
    pub key: Arc<dyn Signer>,
    /// As the app would store it.
    pub stored: Json,
    pub device: String,
    pub refreshes_until: Timestamp,
}

pub struct Copy {
    pub bytes: Vec<u8>,
    pub signer: model::Certificate,
    pub end: Timestamp,
}

impl Simulation {
    pub fn start(life: &Life) -> Self {
        let world = World::new(life);
        let mut simulation = Self {
            world,
            model: Model::default(),
            wallets: Default::default(),
            apps: Default::default(),
            copies: Vec::new(),
            backup: None,
            proxy: MockProxy::start(),
            answers_to_lose: 0,
        };
        for profile in
            [Profile::TlsServer, Profile::JwsSigner, Profile::DocumentSigner, Profile::StatusSigner]
        {
            simulation.configure_by_hand(profile);
        }
        simulation.publish();
        simulation.world.write_config();
        simulation.world.start();
        let register = &simulation.world.subjects().register;
        register
            .put(&Principal::command(), &DocumentRef::new(STEADY, MDL_DOCTYPE), &record(true))
            .unwrap();
        simulation
    }

    pub fn configure_by_hand(&mut self, profile: Profile) {
        let certificate = self.world.issue_by_hand(profile);
        self.model.configured.retain(|it| profile != Profile::TlsServer || it.profile != profile);
        self.model.configured.push(self.described(&certificate));
    }

    /// Copies the CA's public files into the server's folder.
    pub fn publish(&mut self) {
        self.world.ca.publish_to(&self.world.file("repository")).unwrap();
        self.note_published();
    }

    pub fn note_published(&mut self) {
        let ca = &self.world.ca;
        let is_linked = |root: &Certificate| {
            ca.issued().iter().any(|it| {
                it.profile == Profile::Link && it.certificate.public_key() == root.public_key()
            })
        };
        let describe = |root: &mdoc_pki::Root| model::Root {
            end: root.certificate.not_after(),
            is_linked_from_previous: is_linked(&root.certificate),
        };
        self.model.roots = ca.roots().map(describe).collect();
        self.model.crls_until = ca.current_root().crl.as_ref().unwrap().next_update().unwrap();
        let revoked = ca.issued().iter().filter(|it| ca.revocation(it).is_some());
        self.model.revoked = revoked.map(|it| it.certificate.fingerprint()).collect();
    }

    pub fn described(&self, certificate: &Certificate) -> model::Certificate {
        let ca = &self.world.ca;
        let issued = ca.find(&certificate.serial()).unwrap();
        model::Certificate {
            fingerprint: certificate.fingerprint(),
            profile: issued.profile,
            root: ca.roots().position(|root| root.id() == issued.root).unwrap(),
            start: certificate.not_before(),
            end: certificate.not_after(),
        }
    }

    pub fn reader_with_every_root(&self) -> Reader {
        self.world.reader((0..self.model.roots.len()).map(|place| self.world.root(place)))
    }

    pub fn holder_builder(&self, root: usize, key: &Arc<dyn Signer>) -> HolderBuilder {
        let trust = TrustStore::new([self.world.root(root)]);
        let proxy = if self.answers_to_lose > 0 { self.proxy.setting() } else { Proxy::default() };
        Holder::builder(trust, Arc::clone(key))
            .allow_loopback()
            .proxy(proxy)
            .clock(self.world.shared_clock())
    }
}

pub fn licence_of(holder: usize) -> DocumentRef {
    DocumentRef::new(&holder.to_string(), MDL_DOCTYPE)
}

pub fn record(has_category_a: bool) -> Json {
    let codes = if has_category_a { &["A", "B"][..] } else { &["B"] };
    let privileges: Json =
        codes.iter().map(|code| json!({"vehicle_category_code": code})).collect();
    licence(json!({"expiry_date": "2050-01-01", "driving_privileges": privileges}))
}

/// Says what was expected, and what came instead.
pub fn expect<T, E: std::fmt::Display>(
    what: &str,
    should_work: bool,
    outcome: Result<T, E>,
) -> Checked<Option<T>> {
    match outcome {
        Ok(_) if !should_work => Err(format!("{what} works, and should not")),
        Err(error) if should_work => Err(format!("{what} should work, but: {error}")),
        outcome => Ok(outcome.ok()),
    }
}

/// A holder to whom nothing happens, and who stands for all users of a capability.
pub const STEADY: &str = "steady";
