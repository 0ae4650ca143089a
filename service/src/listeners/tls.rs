//! A listener's TLS handshakes.

use std::io;
use std::sync::{Arc, Weak};

use mdoc_crypto::tls::web_provider;
use rustls::server::{ClientHello, ResolvesServerCert, WantsServerCert};
use rustls::sign::CertifiedKey;
use rustls::{ConfigBuilder, ServerConfig};
use tokio::net::TcpStream;
use tokio_rustls::TlsAcceptor;
use tokio_rustls::server::TlsStream;

use super::own_threads::OwnThreads;

pub struct Tls {
    find_offer: Box<dyn Fn() -> Option<TlsOffer> + Send + Sync>,
    /// They are this listener's alone, so that its HSM cannot hold up another listener.
    threads: OwnThreads,
}

/// What one handshake is made with.
#[derive(Clone)]
pub struct TlsOffer {
    pub settings: TlsSettings,
    pub certified: Arc<CertifiedKey>,
    /// Whether signing can take long, or never end, as in an HSM.
    pub may_block: bool,
}

/// Everything but the certificate and its key.
#[derive(Clone)]
pub struct TlsSettings(ServerConfig);

type WantsKey = ConfigBuilder<ServerConfig, WantsServerCert>;

impl TlsSettings {
    pub fn new(builder: WantsKey) -> Self {
        let mut config = builder.with_cert_resolver(Arc::new(ChosenKey(Weak::new())));
        config.alpn_protocols = vec![b"http/1.1".to_vec()];
        Self(config)
    }

    /// For a listener whose certificate comes from any CA, and that asks clients for none.
    pub fn for_the_web() -> Result<Self, rustls::Error> {
        let builder = ServerConfig::builder_with_provider(web_provider())
            .with_safe_default_protocol_versions()?;
        Ok(Self::new(builder.with_no_client_auth()))
    }

    /// Resumption lets a server recognise a client from one connection to the next.
    #[must_use]
    pub fn without_resumption(mut self) -> Self {
        self.0.session_storage = Arc::new(rustls::server::NoServerSessionStorage {});
        self.0.send_tls13_tickets = 0;
        self
    }
}

impl Tls {
    /// Calls `find_offer` for each handshake, so that a new certificate or setting needs no restart.
    pub fn new(find_offer: impl Fn() -> Option<TlsOffer> + Send + Sync + 'static) -> Self {
        let threads = OwnThreads::new("tls-handshake", HANDSHAKE_THREADS);
        Self { find_offer: Box::new(find_offer), threads }
    }

    pub(super) async fn handshake(&self, socket: TcpStream) -> io::Result<TlsStream<TcpStream>> {
        // The key is chosen once, so that a reload cannot bring an HSM into a handshake on this thread.
        let TlsOffer { settings: TlsSettings(mut config), certified, may_block } =
            (self.find_offer)().ok_or_else(|| io::Error::other("there is no TLS key"))?;
        config.cert_resolver = Arc::new(ChosenKey(Arc::downgrade(&certified)));
        let handshake = async move {
            let _in_use = certified;
            TlsAcceptor::from(Arc::new(config)).accept(socket).await
        };
        // rustls signs in the middle of a step, and has no way to wait for a signature.
        if may_block { self.threads.drive(handshake).await? } else { handshake.await }
    }
}

/// A connection keeps its settings, but must not keep a replaced key: closing one can block too.
#[derive(Debug)]
struct ChosenKey(Weak<CertifiedKey>);

impl ResolvesServerCert for ChosenKey {
    fn resolve(&self, _: ClientHello) -> Option<Arc<CertifiedKey>> {
        self.0.upgrade()
    }
}

const HANDSHAKE_THREADS: usize = 16;
