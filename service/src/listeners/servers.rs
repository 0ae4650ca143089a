//! HTTP servers, from their start to a graceful stop.

use std::net::TcpListener;
use std::sync::Arc;
use std::time::{Duration, Instant};

use actix_http::error::DispatchError;
use actix_http::{HttpService, Protocol};
use actix_server::{GracefulShutdownSignal, Server, ServerHandle};
use actix_service::{IntoServiceFactory, ServiceFactoryExt, fn_service, map_config};
use actix_web::body::BoxBody;
use actix_web::dev::{AppConfig, ServiceFactory, ServiceRequest, ServiceResponse};
use actix_web::{App, Error, rt};
use tokio::net::TcpStream;
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::accept::{Acceptor, keep_client_certificates};
use super::proxy_protocol::ProxyProtocol;
use super::sockets::allow_many_connections;
use super::tls::Tls;

pub struct ListenerOptions {
    /// For the log.
    pub name: &'static str,
    pub socket: TcpListener,
    pub proxy_protocol: Option<ProxyProtocol>,
    pub tls: Option<Tls>,
    /// If not, one thread serves it.
    pub uses_every_core: bool,
    /// Whether a request ends once its client closes the connection, as a proxy does that gives up.
    pub drops_abandoned_requests: bool,
}

/// The servers of one process.
#[derive(Default)]
pub struct Servers {
    handles: Vec<ServerHandle>,
}

/// SIGTERM and Ctrl-C.
pub struct StopSignals([Signal; 2]);

impl StopSignals {
    /// From now on they do not end the process, but only [`StopSignals::wait`].
    pub fn catch() -> std::io::Result<Self> {
        Ok(Self([signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?]))
    }

    pub async fn wait(&mut self) {
        let [terminate, interrupt] = &mut self.0;
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    }
}

impl Servers {
    /// `routes` is called once for each thread.
    pub fn start<T: Routes>(
        &mut self,
        options: ListenerOptions,
        routes: impl Fn() -> App<T> + Send + Clone + 'static,
    ) -> std::io::Result<()> {
        allow_many_connections();
        let ListenerOptions { name, socket, proxy_protocol, tls, .. } = options;
        tracing::info!(listener = name, address = %socket.local_addr()?, tls = tls.is_some(), "listening");
        let mut server = Server::build().disable_signals().shutdown_timeout(SHUTDOWN_SECONDS);
        if !options.uses_every_core {
            server = server.workers(1);
        }
        let connections = Connections {
            acceptor: Arc::new(Acceptor { proxy_protocol, tls }),
            stopping: server.graceful_shutdown_signal(),
            drops_abandoned_requests: options.drops_abandoned_requests,
        };
        let running = server.listen(name, socket, move || connections.serve(routes()))?.run();
        self.handles.push(running.handle());
        rt::spawn(running);
        Ok(())
    }

    /// Takes no new connections, calls `end_waits`, and finishes the requests that are under way.
    pub async fn stop(self, end_waits: impl FnOnce()) {
        let stopping: Vec<_> = self.handles.iter().map(|server| server.stop(true)).collect();
        end_waits();
        tracing::info!("stopping");
        for stopped in stopping {
            stopped.await;
        }
        tracing::info!("stopped");
    }
}

/// Ends the process a little after `drain_time`, since a thread that hangs on a disk or in an HSM's
/// library would otherwise keep it alive.
pub fn exit_soon_after(drain_time: Duration) {
    let deadline = Instant::now() + drain_time + Duration::from_secs(SHUTDOWN_SECONDS - 1);
    let _ = std::thread::Builder::new().name("stopping".into()).spawn(move || {
        crate::deadline::park_until(deadline);
        tracing::warn!("stopped with work unfinished");
        std::process::exit(0);
    });
}

/// What an [`App`] holds.
pub trait Routes:
    ServiceFactory<
        ServiceRequest,
        Config = (),
        Response = ServiceResponse<BoxBody>,
        Error = Error,
        InitError = (),
    > + 'static
{
}

impl<T> Routes for T where
    T: ServiceFactory<
            ServiceRequest,
            Config = (),
            Response = ServiceResponse<BoxBody>,
            Error = Error,
            InitError = (),
        > + 'static
{
}

/// What a listener does with each connection. actix-web's own `HttpServer` has no place for a step
/// before TLS, and always signs on the event loop.
#[derive(Clone)]
struct Connections {
    acceptor: Arc<Acceptor>,
    stopping: GracefulShutdownSignal,
    drops_abandoned_requests: bool,
}

impl Connections {
    fn serve<T: Routes>(
        &self,
        app: App<T>,
    ) -> impl ServiceFactory<
        TcpStream,
        Config = (),
        Response = (),
        Error = DispatchError,
        InitError = (),
    > + use<T> {
        let acceptor = Arc::clone(&self.acceptor);
        let accept = fn_service(move |socket: TcpStream| {
            let acceptor = Arc::clone(&acceptor);
            // It is boxed, so that a connection which lasts for minutes holds no room for it.
            Box::pin(async move {
                let accepted = tokio::time::timeout(HEAD_TIME, acceptor.accept(socket)).await;
                let (stream, client) =
                    accepted.map_err(|_| DispatchError::SlowRequestTimeout)??;
                Ok((stream, Protocol::Http1, Some(client)))
            })
        });
        let app = app.into_factory().map_err(|error| error.error_response());
        let stopping = self.stopping.clone();
        let http = HttpService::build()
            .graceful_shutdown_signal(move || {
                let stopping = stopping.clone();
                async move { stopping.notified().await }
            })
            .keep_alive(KEEP_ALIVE)
            .client_request_timeout(HEAD_TIME)
            .client_disconnect_timeout(DISCONNECT_TIME)
            .h1_allow_half_closed(!self.drops_abandoned_requests)
            .on_connect_ext(keep_client_certificates)
            .finish(map_config(app, |()| AppConfig::default()));
        accept.and_then(http)
    }
}

/// A balancer must be the one to close an idle connection, or it may send a request into one that
/// we are closing, and answer 502. AWS's ALB and nginx keep theirs for 60 seconds.
const KEEP_ALIVE: Duration = Duration::from_secs(75);
const DISCONNECT_TIME: Duration = Duration::from_secs(1);
const HEAD_TIME: Duration = Duration::from_secs(10);
const SHUTDOWN_SECONDS: u64 = 20;
