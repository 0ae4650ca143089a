//! The three listeners: starting them, and stopping them gracefully.

use std::net::TcpListener;
use std::sync::Arc;
use std::time::Duration;

use mdoc_authority::Subjects;
use mdoc_authority::config::Config;
use mdoc_authority::health::Health;
use mdoc_authority::keys::Keys;
use mdoc_authority::retrieval::Readers;
use mdoc_crypto::tls::{ReaderVerifier, iso_server_provider};
use mdoc_kit::Failure;
use mdoc_service::listeners::{ListenerOptions, Servers, bind, current_certificate, web_config};
use rustls::ServerConfig;
use rustls::server::NoServerSessionStorage;
use rustls::sign::CertifiedKey;

use super::app::{Listener, service};

/// Bound before anything slow is done, so that a taken port is found at once.
pub struct Sockets {
    pub issuer: TcpListener,
    pub repository: TcpListener,
    pub repository_https: Option<TcpListener>,
    pub admin: TcpListener,
}

impl Sockets {
    pub fn bind(config: &Config) -> Result<Self, Failure> {
        let https = config.repository.https_listen;
        Ok(Self {
            issuer: bind("issuer.listen", config.issuer.listen)?,
            repository: bind("repository.listen", config.repository.listen)?,
            repository_https: https
                .map(|address| bind("repository.https_listen", address))
                .transpose()?,
            admin: bind("admin.listen", config.admin.listen)?,
        })
    }
}

/// The listeners and jobs of a server that is up.
pub struct Running {
    servers: Servers,
    health: Arc<Health>,
    drain_time: Duration,
}

impl Running {
    pub fn start(subjects: &Subjects, sockets: Sockets, admin_only: bool) -> Result<Self, Failure> {
        let Subjects { config, keys, readers, .. } = subjects;
        let mut listeners = vec![
            (
                Listener::Issuer,
                sockets.issuer,
                Some(issuer_tls(config, keys, readers).map_err(Failure::internal)?),
            ),
            (Listener::Repository, sockets.repository, None),
            (Listener::Admin, sockets.admin, web_tls(keys, Keys::admin_tls)?),
        ];
        if let Some(socket) = sockets.repository_https {
            listeners.push((Listener::Repository, socket, web_tls(keys, Keys::repository_tls)?));
        }
        listeners.retain(|(listener, ..)| !admin_only || *listener == Listener::Admin);

        let mut servers = Servers::new().map_err(Failure::internal)?;
        for (listener, socket, tls) in listeners {
            let subjects = subjects.clone();
            let options = ListenerOptions {
                name: listener.name(),
                socket,
                tls,
                uses_every_core: listener == Listener::Issuer,
            };
            servers
                .start(options, move || service(&subjects, listener))
                .map_err(Failure::internal)?;
        }
        subjects.jobs.start();
        let drain_time = Duration::from_secs(config.issuer.drain_seconds.into());
        Ok(Self { servers, health: Arc::clone(&subjects.health), drain_time })
    }

    pub async fn wait_for_signal(&mut self) {
        self.servers.wait_for_signal().await;
    }

    /// Takes no new connections, and finishes the requests that are under way.
    pub async fn stop(self) {
        self.health.begin_stopping();
        tokio::time::sleep(self.drain_time).await;
        self.servers.stop(|| self.health.end_waits()).await;
    }
}

fn issuer_tls(
    config: &Config,
    keys: &Arc<Keys>,
    readers: &Arc<Readers>,
) -> Result<ServerConfig, rustls::Error> {
    let builder = ServerConfig::builder_with_provider(iso_server_provider(&keys.issuer_tls_key()))
        .with_safe_default_protocol_versions()?;
    let keys = Arc::clone(keys);
    let readers = Arc::clone(readers);
    let verifier = ReaderVerifier::new(move |chain| readers.validate(chain));
    let builder = match config.readers.takes_certificates() {
        true => builder.with_client_cert_verifier(Arc::new(verifier)),
        false => builder.with_no_client_auth(),
    };
    let mut tls = builder.with_cert_resolver(current_certificate(move || Some(keys.issuer_tls())));
    // Resumption would let us recognise a reader from one connection to the next.
    tls.session_storage = Arc::new(NoServerSessionStorage {});
    tls.send_tls13_tickets = 0;
    Ok(tls)
}

/// `None` for a listener that has no certificate.
fn web_tls(
    keys: &Arc<Keys>,
    pick: fn(&Keys) -> Option<Arc<CertifiedKey>>,
) -> Result<Option<ServerConfig>, Failure> {
    let keys = Arc::clone(keys);
    let tls = pick(&keys).map(|_| web_config(current_certificate(move || pick(&keys))));
    tls.transpose().map_err(Failure::internal)
}
