//! A scripted server on loopback, for tests.
#![allow(missing_docs, clippy::unwrap_used, reason = "test support")]

mod proxy;

use std::convert::Infallible;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper_util::rt::TokioIo;
use mdoc_crypto::testing::Party;
use mdoc_crypto::tls;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::watch;

pub use self::proxy::MockProxy;
use crate::{AddressGuard, Network};

pub type ReceivedRequest = http::Request<Vec<u8>>;
pub type Answer = http::Response<Vec<u8>>;
type Handler = Box<dyn FnMut(&ReceivedRequest) -> Answer + Send>;

pub struct MockServer {
    pub url: String,
    state: Arc<State>,
}

impl MockServer {
    /// Plain HTTP. Until it is told otherwise it answers 404.
    pub async fn plain() -> Self {
        Self::start(None).await
    }

    pub async fn tls(identity: &Party) -> Self {
        let chain = std::slice::from_ref(&identity.certificate);
        Self::start(Some(tls::certified_key(chain, identity.key.clone()).unwrap())).await
    }

    /// Shows `victim`'s certificate without having its key.
    pub async fn impostor(victim: &Party, own: &Party) -> Self {
        let mut identity =
            tls::certified_key(std::slice::from_ref(&own.certificate), own.key.clone()).unwrap();
        identity.cert = vec![victim.certificate.der().to_vec().into()];
        Self::start(Some(identity)).await
    }

    pub fn script(&self, script: impl FnMut(&ReceivedRequest) -> Answer + Send + 'static) {
        *self.state.script.lock().unwrap() = Box::new(script);
    }

    pub fn serve(&self, body: impl Into<Vec<u8>>) {
        let body = body.into();
        self.script(move |_| answer(200, &[], body.clone()));
    }

    /// While it hangs, requests are taken and get no answer.
    pub fn hang(&self, is_hanging: bool) {
        self.state.is_hanging.send_replace(is_hanging);
    }

    pub fn requests(&self) -> Vec<ReceivedRequest> {
        self.state.seen.lock().unwrap().clone()
    }

    pub fn connections(&self) -> usize {
        self.state.connections.load(Ordering::SeqCst)
    }

    async fn start(identity: Option<CertifiedKey>) -> Self {
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let scheme = if identity.is_some() { "https" } else { "http" };
        let url = format!("{scheme}://localhost:{}", listener.local_addr().unwrap().port());
        let acceptor = identity.map(|identity| {
            let config = rustls::ServerConfig::builder_with_provider(tls::iso_provider());
            let config =
                config.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
            let mut config = config.with_cert_resolver(Arc::new(SingleCertAndKey::from(identity)));
            config.send_tls13_tickets = 0;
            tokio_rustls::TlsAcceptor::from(Arc::new(config))
        });
        let script: Handler = Box::new(|_| answer(404, &[], ""));
        let state = Arc::new(State {
            script: script.into(),
            seen: Mutex::default(),
            connections: 0.into(),
            is_hanging: watch::Sender::new(false),
        });
        let shared = Arc::clone(&state);
        tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                shared.connections.fetch_add(1, Ordering::SeqCst);
                match &acceptor {
                    None => Arc::clone(&shared).answer_on(stream),
                    Some(tls) => {
                        drop(tls.accept(stream).await.map(|s| Arc::clone(&shared).answer_on(s)))
                    }
                }
            }
        });
        Self { url, state }
    }
}

pub fn answer(status: u16, headers: &[(&str, &str)], body: impl Into<Vec<u8>>) -> Answer {
    let start = http::Response::builder().status(status);
    headers
        .iter()
        .fold(start, |head, (name, value)| head.header(*name, *value))
        .body(body.into())
        .unwrap()
}

pub fn loopback() -> Network {
    let mut guard = AddressGuard::default();
    guard.allow_loopback();
    Network::new(guard)
}

struct State {
    script: Mutex<Handler>,
    seen: Mutex<Vec<ReceivedRequest>>,
    connections: AtomicUsize,
    is_hanging: watch::Sender<bool>,
}

impl State {
    fn answer_on(self: Arc<Self>, stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static) {
        let service =
            hyper::service::service_fn(move |request: http::Request<hyper::body::Incoming>| {
                let state = Arc::clone(&self);
                async move {
                    let (head, body) = request.into_parts();
                    let seen = ReceivedRequest::from_parts(
                        head,
                        body.collect().await.unwrap().to_bytes().into(),
                    );
                    let _ = state.is_hanging.subscribe().wait_for(|is_hanging| !is_hanging).await;
                    let answer = (state.script.lock().unwrap())(&seen);
                    state.seen.lock().unwrap().push(seen);
                    Ok::<_, Infallible>(answer.map(Full::<Bytes>::from))
                }
            });
        tokio::spawn(
            hyper::server::conn::http1::Builder::new()
                .serve_connection(TokioIo::new(stream), service),
        );
    }
}
