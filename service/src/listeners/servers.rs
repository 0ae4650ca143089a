//! HTTP servers, from their start to a graceful stop.

use std::net::TcpListener;
use std::time::Duration;

use actix_web::body::BoxBody;
use actix_web::dev::{ServerHandle, ServiceFactory, ServiceRequest, ServiceResponse};
use actix_web::{App, Error, HttpServer, rt};
use rustls::ServerConfig;
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::sockets::allow_many_connections;
use super::tls::keep_client_certificates;

pub struct ListenerOptions {
    /// For the log.
    pub name: &'static str,
    pub socket: TcpListener,
    pub tls: Option<ServerConfig>,
    /// If not, one thread serves it.
    pub uses_every_core: bool,
}

/// The servers of one process.
pub struct Servers {
    handles: Vec<ServerHandle>,
    signals: [Signal; 2],
}

impl Servers {
    /// From now on, SIGTERM and Ctrl-C only end [`Servers::wait_for_signal`].
    pub fn new() -> std::io::Result<Self> {
        allow_many_connections();
        let signals = [signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?];
        Ok(Self { handles: Vec::new(), signals })
    }

    /// `routes` is called once for each thread.
    pub fn start<T>(
        &mut self,
        ListenerOptions { name, socket, tls, uses_every_core }: ListenerOptions,
        routes: impl Fn() -> App<T> + Send + Clone + 'static,
    ) -> std::io::Result<()>
    where
        T: ServiceFactory<
                ServiceRequest,
                Config = (),
                Response = ServiceResponse<BoxBody>,
                Error = Error,
                InitError = (),
            > + 'static,
    {
        tracing::info!(listener = name, address = %socket.local_addr()?, tls = tls.is_some(), "listening");
        let mut server = HttpServer::new(routes)
            .on_connect(keep_client_certificates)
            .disable_signals()
            .tcp_nodelay(true)
            .keep_alive(KEEP_ALIVE)
            .client_request_timeout(HEAD_TIME)
            .tls_handshake_timeout(HEAD_TIME)
            .shutdown_timeout(SHUTDOWN_SECONDS);
        if !uses_every_core {
            server = server.workers(1);
        }
        let server = match tls {
            Some(tls) => server.listen_rustls_0_23(socket, tls)?,
            None => server.listen(socket)?,
        };
        let running = server.run();
        self.handles.push(running.handle());
        rt::spawn(running);
        Ok(())
    }

    pub async fn wait_for_signal(&mut self) {
        let [terminate, interrupt] = &mut self.signals;
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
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

const KEEP_ALIVE: Duration = Duration::from_secs(30);
const HEAD_TIME: Duration = Duration::from_secs(10);
const SHUTDOWN_SECONDS: u64 = 20;
