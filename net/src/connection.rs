//! One HTTP/1.1 connection. Connecting and sending are separate steps, so that a caller can judge
//! the server's certificate, revocation included, before a token leaves.

use std::error::Error;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use http::header::{self, HeaderName};
use http_body_util::{BodyExt, Full, LengthLimitError, Limited};
use hyper::client::conn::http1::{self, SendRequest};
use hyper_util::rt::TokioIo;
use mdoc_core::ErrorCode;
use mdoc_core::encoding::quoted;
use mdoc_crypto::tls::{self, IssuerVerifier};
use mdoc_crypto::x509::Certificate;
use rustls::pki_types::ServerName;
use rustls::{ClientConfig, RootCertStore};
use tokio::net::TcpStream;
use tokio::task::JoinHandle;
use tokio_rustls::TlsConnector;
use url::Url;

use crate::proxy::Hop;
use crate::tunnel::{self, MAX_HEAD_BYTES, Stream};
use crate::{AddressGuard, NetError, Proxy};

/// The way out: an address guard, perhaps a proxy, and the roots for ordinary HTTPS.
#[derive(Clone, Default)]
pub struct Network {
    /// Which addresses may be reached.
    pub guard: AddressGuard,
    /// What they are reached through.
    pub proxy: Proxy,
    /// Roots for ordinary HTTPS, beside the system's.
    pub web_roots: Vec<Certificate>,
    web_tls: OnceLock<Result<Arc<ClientConfig>, rustls::Error>>,
}

impl Network {
    /// A network with this guard.
    pub fn new(guard: AddressGuard) -> Self {
        Self { guard, ..Self::default() }
    }

    /// The same, through this proxy.
    #[must_use]
    pub fn through(self, proxy: &Proxy) -> Self {
        Self { proxy: proxy.clone(), ..self }
    }

    /// Connects by plain HTTP, or by HTTPS under the rules of the ordinary web.
    pub async fn connect(&self, url: &Url) -> Result<Connection, NetError> {
        self.open(url, self.web_tls_for(url)?).await
    }

    /// Connects to an issuing authority, whose certificate `verifier` judges.
    pub async fn connect_to_issuer(
        &self,
        url: &Url,
        verifier: Arc<IssuerVerifier>,
        identity: Option<&ClientIdentity>,
    ) -> Result<Connection, NetError> {
        if url.scheme() != "https" {
            return Err(NetError::url(url.as_str(), "an issuer is reached only by https"));
        }
        let mut config = ClientConfig::builder_with_provider(tls::iso_provider())
            .with_safe_default_protocol_versions()
            .map_err(|error| tls_error(url, error))?
            .dangerous()
            .with_custom_certificate_verifier(verifier)
            .with_no_client_auth();
        if let Some(ClientIdentity(identity)) = identity {
            config.client_auth_cert_resolver = Arc::clone(identity) as _;
        }
        // A resumed session would skip the verifier, and let the issuer link two connections.
        config.resumption = rustls::client::Resumption::disabled();
        self.open(url, Some(Arc::new(config))).await
    }

    async fn open(
        &self,
        url: &Url,
        tls: Option<Arc<ClientConfig>>,
    ) -> Result<Connection, NetError> {
        within(CONNECT_TIME, async {
            let Some(hop) = self.proxy.hop_to(url)? else {
                let stream = connect_tcp(&self.guard, url).await?;
                return Connection::over(secure(stream, url, tls).await?, None).await;
            };
            self.guard.check_for_proxy(url).await?;
            let reaching = async {
                let stream = connect_tcp(&self.guard.opened(), &hop.url).await?;
                secure(stream, &hop.url, self.web_tls_for(&hop.url)?).await
            };
            let stream =
                within(PROXY_TIME, reaching).await.map_err(|error| of_proxy(error, &hop))?;
            // Proxies commonly refuse a tunnel to port 80, so plain HTTP is handed over whole.
            if tls.is_none() {
                return Connection::over(stream, Some(hop)).await;
            }
            let stream = tunnel::open(stream, &hop, url).await?;
            Connection::over(secure(stream, url, tls).await?, None).await
        })
        .await
    }

    fn web_tls_for(&self, url: &Url) -> Result<Option<Arc<ClientConfig>>, NetError> {
        let tls = match url.scheme() {
            "http" => None,
            "https" => Some(self.web_tls.get_or_init(|| self.web_config()).clone()),
            _ => return Err(NetError::url(url.as_str(), "only http and https are supported")),
        };
        tls.transpose().map_err(|error| tls_error(url, error))
    }

    fn web_config(&self) -> Result<Arc<ClientConfig>, rustls::Error> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
        roots.add_parsable_certificates(self.web_roots.iter().map(|root| root.der().into()));
        let builder = ClientConfig::builder_with_provider(tls::web_provider())
            .with_safe_default_protocol_versions()?;
        Ok(Arc::new(builder.with_root_certificates(roots).with_no_client_auth()))
    }
}

async fn connect_tcp(guard: &AddressGuard, url: &Url) -> Result<Stream, NetError> {
    let addresses = guard.addresses(url).await?;
    let share = CONNECT_TIME / addresses.len().clamp(1, 4) as u32;
    let mut cause = String::new();
    for address in addresses {
        match tokio::time::timeout(share, TcpStream::connect(address)).await {
            Ok(Ok(stream)) if stream.set_nodelay(true).is_ok() => return Ok(Box::new(stream)),
            Ok(Err(error)) => cause = error.to_string(),
            _ => cause = "it does not answer".into(),
        }
    }
    Err(NetError::Unreachable { host: authority(url).to_owned(), cause })
}

async fn secure(
    stream: Stream,
    url: &Url,
    tls: Option<Arc<ClientConfig>>,
) -> Result<Stream, NetError> {
    let Some(tls) = tls else { return Ok(stream) };
    let host = url.host_str().unwrap_or_default().trim_matches(['[', ']']).to_owned();
    let host = ServerName::try_from(host).map_err(|error| tls_error(url, error))?;
    let stream = TlsConnector::from(tls).connect(host, stream).await;
    Ok(Box::new(stream.map_err(|error| connection_error(url, &error))?))
}

fn of_proxy(mut error: NetError, hop: &Hop) -> NetError {
    if let NetError::Timeout(_) = error {
        error =
            NetError::Unreachable { host: hop.url.authority().into(), cause: error.to_string() };
    }
    if let NetError::Unreachable { host, .. } | NetError::Tls { host, .. } = &mut error {
        host.insert_str(0, "the proxy ");
    }
    error
}

/// A TLS client certificate with its key.
pub struct ClientIdentity(Arc<rustls::sign::SingleCertAndKey>);

impl ClientIdentity {
    /// Pairs a chain with its key.
    pub fn new(
        chain: &[Certificate],
        key: Arc<dyn mdoc_crypto::Signer>,
    ) -> Result<Self, mdoc_crypto::KeyError> {
        Ok(Self(Arc::new(tls::certified_key(chain, key)?.into())))
    }
}

/// An open connection, which closes when it is dropped.
pub struct Connection {
    sender: SendRequest<Full<Bytes>>,
    driver: Option<JoinHandle<Result<(), hyper::Error>>>,
    /// The proxy at its other end, unless it leads to the host itself.
    hop: Option<Hop>,
}

impl Connection {
    /// Sends a request and reads the whole answer, within the request's limits.
    pub async fn send(&mut self, request: &Request) -> Result<Response, NetError> {
        within(request.timeout, async {
            let message = request.build(self.hop.as_ref())?;
            let sending = async {
                self.sender.ready().await?;
                self.sender.send_request(message).await
            };
            let (head, body) = match sending.await {
                Ok(response) => response.into_parts(),
                Err(error) => {
                    return Err(connection_error(&request.url, &self.cause_of(error).await));
                }
            };
            // Some proxies say 401 to a wrong password. What is fetched without TLS is public.
            let is_refused = head.status == 407 || head.status == 401 && request.method == "GET";
            if let Some(hop) = self.hop.as_ref().filter(|_| is_refused) {
                return Err(hop.refusal(authority(&request.url), head.status.as_u16()));
            }
            let body = Limited::new(body, request.max_bytes).collect().await.map_err(|error| {
                match error.is::<LengthLimitError>() {
                    true => NetError::TooLarge(request.max_bytes),
                    false => NetError::Broken(error.to_string()),
                }
            })?;
            Ok(Response {
                status: head.status.as_u16(),
                headers: head.headers,
                body: body.to_bytes().into(),
            })
        })
        .await
    }

    /// Whether the server has been seen to close it.
    pub fn is_closed(&self) -> bool {
        self.sender.is_closed()
    }

    /// If the connection failed before the request was sent, only its driver knows why.
    async fn cause_of(&mut self, error: hyper::Error) -> hyper::Error {
        match self.driver.take_if(|_| error.is_closed() || error.is_canceled()) {
            Some(driver) => driver.await.ok().and_then(Result::err).unwrap_or(error),
            None => error,
        }
    }

    async fn over(stream: Stream, hop: Option<Hop>) -> Result<Self, NetError> {
        let handshake = http1::Builder::new()
            .max_buf_size(MAX_HEAD_BYTES)
            .handshake(TokioIo::new(stream))
            .await;
        let (sender, driver) = handshake.map_err(|error| NetError::Broken(error.to_string()))?;
        Ok(Self { sender, driver: Some(tokio::spawn(driver)), hop })
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        self.driver.iter().for_each(JoinHandle::abort);
    }
}

/// A request, with the limits on its answer.
#[derive(Clone)]
pub struct Request {
    /// Where it goes.
    pub url: Url,
    /// The most that the answer's body may hold.
    pub max_bytes: usize,
    /// The time allowed for the whole answer.
    pub timeout: Duration,
    method: &'static str,
    headers: Vec<(&'static str, String)>,
    body: Option<Bytes>,
}

impl Request {
    /// A GET, allowed 30 seconds.
    pub fn get(url: Url, max_bytes: usize) -> Self {
        Self {
            url,
            max_bytes,
            timeout: ANSWER_TIME,
            method: "GET",
            headers: Vec::new(),
            body: None,
        }
    }

    /// A POST, allowed 30 seconds.
    pub fn post(url: Url, media_type: &str, body: impl Into<Bytes>, max_bytes: usize) -> Self {
        Self { method: "POST", body: Some(body.into()), ..Self::get(url, max_bytes) }
            .header("content-type", media_type)
    }

    /// Changes the method.
    #[must_use]
    pub fn method(self, method: &'static str) -> Self {
        Self { method, ..self }
    }

    /// Adds a header; its name is in lower case.
    #[must_use]
    pub fn header(mut self, name: &'static str, value: &str) -> Self {
        self.headers.push((name, value.to_owned()));
        self
    }

    fn build(&self, hop: Option<&Hop>) -> Result<http::Request<Full<Bytes>>, NetError> {
        let path = &self.url[url::Position::BeforePath..url::Position::AfterQuery];
        let origin = hop.map(|_| format!("http://{}", authority(&self.url)));
        let mut request = http::Request::builder()
            .method(self.method)
            .uri(origin.unwrap_or_default() + path)
            .header(header::HOST, authority(&self.url))
            .header(header::USER_AGENT, "mdoc-authority");
        if let Some(authorization) = hop.and_then(|hop| hop.authorization.as_ref()) {
            request = request.header(header::PROXY_AUTHORIZATION, authorization);
        }
        for (name, value) in &self.headers {
            request = request.header(HeaderName::from_static(name), value);
        }
        // Hyper leaves out a length of 0, and a POST without one is malformed once a proxy has made it HTTP/1.0.
        if self.body.as_ref().is_some_and(Bytes::is_empty) {
            request = request.header(header::CONTENT_LENGTH, 0);
        }
        let body = Full::new(self.body.clone().unwrap_or_default());
        request.body(body).map_err(|error| NetError::url(authority(&self.url), error))
    }
}

/// A whole answer.
#[derive(Debug)]
pub struct Response {
    /// The status code.
    pub status: u16,
    /// The body.
    pub body: Vec<u8>,
    headers: http::HeaderMap,
}

impl Response {
    /// A header's value, if it is there and is text.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }

    /// Every value of a header that can be repeated.
    pub fn headers(&self, name: &str) -> impl Iterator<Item = &str> {
        self.headers.get_all(name).into_iter().filter_map(|value| value.to_str().ok())
    }

    /// The time in its `Date`.
    pub fn date(&self) -> Option<jiff::Timestamp> {
        jiff::fmt::rfc2822::DateTimeParser::new().parse_timestamp(self.header("date")?).ok()
    }

    /// The `code` of its problem JSON.
    pub fn code(&self) -> Option<ErrorCode> {
        ErrorCode::from_name(mdoc_core::json::parse(&self.body).ok()?.get("code")?.as_str()?)
    }

    /// This answer as an error, with the explanation in its problem JSON if it has one.
    pub fn to_error(&self) -> NetError {
        let problem = mdoc_core::json::parse(&self.body).unwrap_or_default();
        let detail = problem
            .get("detail")
            .or(problem.get("error_description"))
            .and_then(|detail| detail.as_str());
        let show = |text: &str| match text.len() {
            ..=MAX_DETAIL_BYTES => mdoc_core::encoding::printable(text).into_owned(),
            _ => quoted(text),
        };
        NetError::Status { status: self.status, detail: detail.map(show).unwrap_or_default() }
    }
}

pub(crate) async fn within<T>(
    limit: Duration,
    work: impl Future<Output = Result<T, NetError>>,
) -> Result<T, NetError> {
    tokio::time::timeout(limit, work).await.unwrap_or(Err(NetError::Timeout(limit)))
}

fn authority(url: &Url) -> &str {
    &url[url::Position::BeforeHost..url::Position::AfterPort]
}

/// Tells a refusal by TLS from a connection that broke. In TLS 1.3, a server's refusal of our
/// certificate comes only after the handshake, as the first thing that is read.
fn connection_error(url: &Url, error: &(dyn Error + 'static)) -> NetError {
    let refusal = std::iter::successors(Some(error), |&error| error.source()).find_map(|cause| {
        cause.downcast_ref::<std::io::Error>()?.get_ref()?.downcast_ref::<rustls::Error>()
    });
    match refusal {
        Some(refusal) => tls_error(url, refusal),
        None => NetError::Broken(error.to_string()),
    }
}

fn tls_error(url: &Url, cause: impl std::fmt::Display) -> NetError {
    NetError::Tls { host: authority(url).to_owned(), cause: cause.to_string() }
}

const CONNECT_TIME: Duration = Duration::from_secs(10);
/// Within the time to connect, so that a silent proxy is named.
const PROXY_TIME: Duration = Duration::from_secs(9);
const ANSWER_TIME: Duration = Duration::from_secs(30);
const MAX_DETAIL_BYTES: usize = 500;
