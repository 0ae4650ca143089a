//! The listeners: starting them, and stopping them gracefully.

use std::net::TcpListener;
use std::sync::Arc;
use std::time::Duration;

use mdoc_authority::config::Config;
use mdoc_authority::keys::{Keys, ListenerKey};
use mdoc_authority::{Authority, Subjects};
use mdoc_crypto::tls::{ReaderVerifier, iso_server_provider};
use mdoc_kit::Failure;
use mdoc_service::listeners::{
    ListenerOptions, ProxyProtocol, Servers, Tls, TlsOffer, TlsSettings, bind,
};
use rustls::ServerConfig;

use super::app::{Listener, service};

/// Bound before anything slow is done, so that a taken port is found at once.
pub struct Sockets {
    pub issuer: TcpListener,
    pub repository: TcpListener,
    pub repository_https: Option<TcpListener>,
    pub admin: TcpListener,
    pub openid4vci: Option<TcpListener>,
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
            openid4vci: config
                .openid4vci
                .as_ref()
                .map(|it| bind("openid4vci.listen", it.listen))
                .transpose()?,
        })
    }
}

/// The listeners of a server that is up.
pub struct Running {
    servers: Servers,
    authority: Arc<Authority>,
}

impl Running {
    pub fn start(
        authority: &Arc<Authority>,
        sockets: Sockets,
        admin_only: bool,
    ) -> Result<Self, Failure> {
        let mut listeners = vec![
            (Listener::Issuer, sockets.issuer, Some(issuer_tls(authority))),
            (Listener::Repository, sockets.repository, None),
            (Listener::Admin, sockets.admin, web_tls(authority, Keys::admin_tls)?),
        ];
        if let Some(socket) = sockets.repository_https {
            listeners.push((
                Listener::Repository,
                socket,
                web_tls(authority, Keys::repository_tls)?,
            ));
        }
        if let Some(socket) = sockets.openid4vci {
            listeners.push((
                Listener::Openid4vci,
                socket,
                web_tls(authority, Keys::openid4vci_tls)?,
            ));
        }
        listeners.retain(|(listener, ..)| !admin_only || *listener == Listener::Admin);

        let mut servers = Servers::default();
        for (listener, socket, tls) in listeners {
            let authority = Arc::clone(authority);
            let is_issuer = listener == Listener::Issuer;
            let options = ListenerOptions {
                name: listener.name(),
                socket,
                proxy_protocol: is_issuer.then(|| proxy_protocol(&authority)),
                tls,
                uses_every_core: is_issuer || listener == Listener::Openid4vci,
                // A request that nobody waits for would otherwise spend the token once the holder
                // agrees, and the reader's next try would be refused.
                drops_abandoned_requests: is_issuer,
            };
            servers
                .start(options, move || service(&authority, listener))
                .map_err(Failure::internal)?;
        }
        Ok(Self { servers, authority: Arc::clone(authority) })
    }

    /// How long it goes on serving once it has been told to stop.
    pub fn drain_time(&self) -> Duration {
        Duration::from_secs(self.authority.subjects().config.issuer.drain_seconds.into())
    }

    /// Takes no new connections, and finishes the requests that are under way.
    pub async fn stop(self) {
        let health = Arc::clone(&self.authority.subjects().health);
        health.begin_stopping();
        tokio::time::sleep(self.drain_time()).await;
        tokio::join!(self.servers.stop(|| health.end_waits()), self.authority.sign_off());
    }
}

fn proxy_protocol(authority: &Arc<Authority>) -> ProxyProtocol {
    let authority = Arc::clone(authority);
    ProxyProtocol::from_proxies(move |peer| {
        let readers = &authority.subjects().config.readers;
        readers.proxy_protocol && readers.is_proxy(peer)
    })
}

fn issuer_tls(authority: &Arc<Authority>) -> Tls {
    let authority = Arc::clone(authority);
    Tls::new(move || {
        let subjects = authority.subjects();
        Some(offer(issuer_settings(&subjects).ok()?, subjects.keys.issuer_tls()))
    })
}

fn issuer_settings(
    Subjects { config, keys, readers, .. }: &Subjects,
) -> Result<TlsSettings, rustls::Error> {
    let builder = ServerConfig::builder_with_provider(iso_server_provider(keys.issuer_tls_key()))
        .with_safe_default_protocol_versions()?;
    let readers = Arc::clone(readers);
    let verifier = ReaderVerifier::new(move |chain| readers.validate(chain));
    let builder = match config.readers.takes_certificates() {
        true => builder.with_client_cert_verifier(Arc::new(verifier)),
        false => builder.with_no_client_auth(),
    };
    Ok(TlsSettings::new(builder).without_resumption())
}

/// `None` for a listener that has no certificate.
fn web_tls(
    authority: &Arc<Authority>,
    pick: fn(&Keys) -> Option<ListenerKey>,
) -> Result<Option<Tls>, Failure> {
    if pick(&authority.subjects().keys).is_none() {
        return Ok(None);
    }
    let authority = Arc::clone(authority);
    let settings = TlsSettings::for_the_web().map_err(Failure::internal)?;
    Ok(Some(Tls::new(move || Some(offer(settings.clone(), pick(&authority.subjects().keys)?)))))
}

fn offer(settings: TlsSettings, ListenerKey { certified, is_in_hsm }: ListenerKey) -> TlsOffer {
    TlsOffer { settings, certified, may_block: is_in_hsm }
}
