//! An app with a secure element that counts its prompts, a clock of its own, and a bad network.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, AtomicUsize, Ordering::SeqCst};
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use mdoc_authority::access::Principal;
use mdoc_authority::wallets::EnrollmentOrder;
use mdoc_client::wallet::{Invitation, IssuerTrust, KeyStore, KeyUsage, SoftwareKeys, Wallet};
use mdoc_client::{
    AsyncKeyAgreement, AsyncSigner, Clock, Curve, KeyError, KeyFuture, MemoryStorage, PublicKey,
    Storage, Zeroizing,
};
use parking_lot::Mutex;

use crate::tests::life::{Life, STEADY, Simulation};

pub struct App {
    pub issuer: Simulation,
    pub storage: Arc<FailingStorage>,
    pub element: Arc<SecureElement>,
    pub clock: Arc<PhoneClock>,
}

impl App {
    pub async fn new() -> Self {
        let issuer = Simulation::start(&Life {
            is_on_postgres: false,
            first_root_days: 2000,
            events: Vec::new(),
        });
        issuer.world.settle().await;
        let keys = Arc::new(MemoryStorage::default());
        let element = SecureElement {
            software: SoftwareKeys::new(keys.clone()),
            keys,
            finger: Arc::default(),
        };
        let clock = PhoneClock { right: issuer.world.shared_clock(), seconds_fast: 0.into() };
        Self { issuer, storage: Arc::default(), element: element.into(), clock: clock.into() }
    }

    /// As after each start of the app.
    pub fn open(&self, has_guarded_keys: bool) -> Wallet {
        Wallet::builder(self.storage.clone(), self.element.clone())
            .guarded_keys(has_guarded_keys)
            .allow_loopback()
            .proxy(self.issuer.proxy.setting())
            .clock(self.clock.clone())
            .open()
            .unwrap()
    }

    pub async fn enrol(&self, wallet: &Wallet) {
        let devices = &self.issuer.world.subjects().devices;
        let code = devices.invite(&Principal::command(), STEADY, &EnrollmentOrder::default());
        let invitation = Invitation::new(&self.issuer.world.issuer_url, &code.unwrap().code);
        wallet.enroll(&invitation, &self.trust()).await.unwrap();
    }

    pub async fn enrolled(&self) -> Wallet {
        let wallet = self.open(true);
        self.enrol(&wallet).await;
        assert_eq!(self.prompts(), 1);
        wallet
    }

    pub fn trust(&self) -> IssuerTrust {
        IssuerTrust::new(vec![self.issuer.world.root(0)])
    }

    /// Since this was last asked.
    pub fn prompts(&self) -> usize {
        self.element.finger.prompts.swap(0, SeqCst)
    }

    pub fn holder_will(&self, reaction: Reaction) {
        *self.element.finger.reaction.lock() = reaction;
    }
}

pub struct SecureElement {
    pub keys: Arc<MemoryStorage>,
    software: SoftwareKeys,
    pub finger: Arc<Finger>,
}

#[derive(Default)]
pub struct Finger {
    prompts: AtomicUsize,
    reaction: Mutex<Reaction>,
    pub is_asked: tokio::sync::Notify,
}

#[derive(Default, Clone, Copy)]
pub enum Reaction {
    #[default]
    Touch,
    Dismiss,
    Ignore,
}

impl Finger {
    async fn ask(&self) -> Result<(), KeyError> {
        self.prompts.fetch_add(1, SeqCst);
        let reaction = *self.reaction.lock();
        match reaction {
            Reaction::Touch => Ok(()),
            Reaction::Dismiss => Err(KeyError::Cancelled),
            Reaction::Ignore => {
                self.is_asked.notify_one();
                std::future::pending().await
            }
        }
    }
}

impl KeyStore for SecureElement {
    fn create<'a>(
        &'a self,
        name: &'a str,
        usage: KeyUsage,
        curve: Curve,
    ) -> KeyFuture<'a, PublicKey> {
        assert!(
            name.len() <= 64 && name.bytes().all(|it| it.is_ascii_alphanumeric() || it == b'-')
        );
        if !matches!(usage, KeyUsage::Waiting | KeyUsage::Tokens) {
            self.keys.write(&format!("guarded/{name}"), b"").unwrap();
        }
        self.software.create(name, usage, curve)
    }

    fn signer(&self, name: &str, key: &PublicKey) -> Result<Arc<dyn AsyncSigner>, KeyError> {
        let key = self.software.signer(name, key)?;
        let is_guarded = self.keys.read(&format!("guarded/{name}")).unwrap().is_some();
        Ok(if is_guarded { Arc::new(Guarded(key, self.finger.clone())) } else { key })
    }

    fn agreement(
        &self,
        name: &str,
        key: &PublicKey,
    ) -> Result<Arc<dyn AsyncKeyAgreement>, KeyError> {
        Ok(Arc::new(Guarded(self.software.agreement(name, key)?, self.finger.clone())))
    }

    fn delete(&self, name: &str) -> Result<(), KeyError> {
        self.software.delete(name)
    }
}

struct Guarded<K: ?Sized>(Arc<K>, Arc<Finger>);

impl AsyncSigner for Guarded<dyn AsyncSigner> {
    fn public_key(&self) -> &PublicKey {
        self.0.public_key()
    }

    fn sign<'a>(&'a self, message: &'a [u8]) -> KeyFuture<'a, Vec<u8>> {
        Box::pin(async {
            self.1.ask().await?;
            self.0.sign(message).await
        })
    }
}

impl AsyncKeyAgreement for Guarded<dyn AsyncKeyAgreement> {
    fn own_key(&self) -> &PublicKey {
        self.0.own_key()
    }

    fn agree<'a>(&'a self, peer: &'a PublicKey) -> KeyFuture<'a, Zeroizing<Vec<u8>>> {
        Box::pin(async {
            self.1.ask().await?;
            self.0.agree(peer).await
        })
    }
}

#[derive(Default)]
pub struct FailingStorage {
    inner: MemoryStorage,
    pub has_no_room_for_history: AtomicBool,
}

impl Storage for FailingStorage {
    fn read(&self, name: &str) -> io::Result<Option<Vec<u8>>> {
        self.inner.read(name)
    }

    fn write(&self, name: &str, content: &[u8]) -> io::Result<()> {
        match name == "history.jsonl" && self.has_no_room_for_history.load(SeqCst) {
            true => Err(io::ErrorKind::StorageFull.into()),
            false => self.inner.write(name, content),
        }
    }

    fn remove(&self, name: &str) -> io::Result<()> {
        self.inner.remove(name)
    }

    fn list(&self, folder: &str) -> io::Result<Vec<String>> {
        self.inner.list(folder)
    }
}

pub struct PhoneClock {
    right: Arc<dyn Clock>,
    pub seconds_fast: AtomicI64,
}

impl Clock for PhoneClock {
    fn now(&self) -> Timestamp {
        self.right.now() + SignedDuration::from_secs(self.seconds_fast.load(SeqCst))
    }

    fn wait(&self, _: Duration) -> Duration {
        Duration::ZERO
    }
}
