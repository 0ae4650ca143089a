//! The three listeners: starting them, and stopping them gracefully.

use std::net::{SocketAddr, TcpListener};
use std::sync::Arc;
use std::time::Duration;

use actix_web::dev::{Server, ServerHandle};
use actix_web::{HttpServer, rt};
use mdoc_core::ErrorCode;
use mdoc_kit::command::Failure;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use rustls::ServerConfig;
use tokio::signal::unix::{Signal, SignalKind, signal};

use crate::app::App;
use crate::config::Config;
use crate::routes::{self, Listener};
use crate::{jobs, tls};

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
    app: Arc<App>,
    servers: Vec<ServerHandle>,
    signals: [Signal; 2],
}

impl Running {
    pub fn start(app: &Arc<App>, sockets: Sockets, admin_only: bool) -> Result<Self, Failure> {
        allow_many_connections();
        let listen_for = |kind| signal(kind).map_err(Failure::internal);
        let signals = [listen_for(SignalKind::terminate())?, listen_for(SignalKind::interrupt())?];
        let web_tls = |pick| tls::web_config(app, pick).map_err(Failure::internal);
        let mut listeners = vec![
            (
                Listener::Issuer,
                sockets.issuer,
                Some(tls::issuer_config(app).map_err(Failure::internal)?),
            ),
            (Listener::Repository, sockets.repository, None),
            (Listener::Admin, sockets.admin, web_tls(|keys| keys.admin_tls.clone())?),
        ];
        if let Some(socket) = sockets.repository_https {
            listeners.push((
                Listener::Repository,
                socket,
                web_tls(|keys| keys.repository_tls.clone())?,
            ));
        }
        listeners.retain(|(listener, ..)| !admin_only || *listener == Listener::Admin);
        let mut servers = Vec::new();
        for (listener, socket, tls) in listeners {
            let server = serve(app, listener, socket, tls).map_err(Failure::internal)?;
            servers.push(server.handle());
            rt::spawn(server);
        }
        jobs::start(app);
        Ok(Self { app: Arc::clone(app), servers, signals })
    }

    pub async fn wait_for_signal(&mut self) {
        let [terminate, interrupt] = &mut self.signals;
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    }

    /// Takes no new connections, and finishes the requests that are under way.
    pub async fn stop(self) {
        self.app.begin_stopping();
        tokio::time::sleep(Duration::from_secs(self.app.config.issuer.drain_seconds.into())).await;
        let stopping: Vec<_> = self.servers.iter().map(|server| server.stop(true)).collect();
        self.app.store.stop_waiting();
        tracing::info!("stopping");
        for stopped in stopping {
            stopped.await;
        }
        tracing::info!("stopped");
    }
}

pub fn bind(key: &str, address: SocketAddr) -> Result<TcpListener, Failure> {
    let bind = || {
        let socket = socket2::Socket::new(
            socket2::Domain::for_address(address),
            socket2::Type::STREAM,
            None,
        )?;
        socket.set_reuse_address(true)?;
        socket.bind(&address.into())?;
        socket.listen(BACKLOG).map(|()| socket.into())
    };
    bind().map_err(|error| {
        Failure::refused(
            ErrorCode::Unavailable,
            format!("{key}: cannot listen on {address}: {error}"),
        )
    })
}

/// Each waiting device is an open file, and the usual soft limit is 1,024.
fn allow_many_connections() {
    let limit = getrlimit(Resource::Nofile);
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit }) {
        tracing::warn!(%error, "the limit of open files cannot be raised");
    }
}

fn serve(
    app: &Arc<App>,
    listener: Listener,
    socket: TcpListener,
    tls: Option<ServerConfig>,
) -> std::io::Result<Server> {
    tracing::info!(listener = listener.name(), address = %socket.local_addr()?, tls = tls.is_some(), "listening");
    let app = Arc::clone(app);
    let mut server = HttpServer::new(move || routes::service(&app, listener))
        .on_connect(routes::note_certificates)
        .disable_signals()
        .tcp_nodelay(true)
        .keep_alive(KEEP_ALIVE)
        .client_request_timeout(HEAD_TIME)
        .tls_handshake_timeout(HEAD_TIME)
        .shutdown_timeout(SHUTDOWN_SECONDS);
    if listener != Listener::Issuer {
        server = server.workers(1);
    }
    let server = match tls {
        Some(tls) => server.listen_rustls_0_23(socket, tls)?,
        None => server.listen(socket)?,
    };
    Ok(server.run())
}

const BACKLOG: i32 = 2048;
const KEEP_ALIVE: Duration = Duration::from_secs(30);
const HEAD_TIME: Duration = Duration::from_secs(10);
const SHUTDOWN_SECONDS: u64 = 20;
