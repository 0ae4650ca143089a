//! Asking a proxy for a tunnel (RFC 9110, 9.3.6).

use bytes::Bytes;
use http::header::{HOST, PROXY_AUTHORIZATION};
use http_body_util::Empty;
use hyper::client::conn::http1;
use hyper_util::rt::TokioIo;
use tokio::io::{AsyncRead, AsyncWrite};
use url::Url;

use crate::NetError;
use crate::proxy::Hop;

pub(crate) type Stream = Box<dyn Duplex>;

pub(crate) trait Duplex: AsyncRead + AsyncWrite + Unpin + Send {}

impl<T: AsyncRead + AsyncWrite + Unpin + Send> Duplex for T {}

/// Turns a connection to the proxy into one to the host of `url`.
pub(crate) async fn open(stream: Stream, hop: &Hop, url: &Url) -> Result<Stream, NetError> {
    let host = url.host_str().unwrap_or_default();
    let target = format!("{host}:{}", url.port_or_known_default().unwrap_or_default());
    let mut request = http::Request::connect(&target).header(HOST, &target);
    if let Some(authorization) = &hop.authorization {
        request = request.header(PROXY_AUTHORIZATION, authorization);
    }
    let request = request.body(Empty::<Bytes>::new());
    let request = request.map_err(|error| NetError::url(&target, error))?;

    let proxy = hop.url.authority();
    let failed = |error: hyper::Error| NetError::Broken(format!("at the proxy {proxy}: {error}"));
    let mut http = http1::Builder::new();
    http.max_buf_size(MAX_HEAD_BYTES).title_case_headers(true);
    let (mut sender, driver) = http.handshake(TokioIo::new(stream)).await.map_err(failed)?;
    let asking = async {
        let response = sender.send_request(request).await.map_err(failed)?;
        match response.status().as_u16() {
            200..300 => hyper::upgrade::on(response).await.map_err(failed),
            status @ 500.. => {
                let cause = format!("the proxy {proxy} answered {status}");
                Err(NetError::Unreachable { host: target.clone(), cause })
            }
            status => Err(hop.refusal(&target, status)),
        }
    };
    let driving = async { driver.with_upgrades().await.map_err(failed) };
    let (tunnel, ()) = tokio::try_join!(biased; asking, driving)?;
    Ok(Box::new(TokioIo::new(tunnel)))
}

impl Hop {
    pub(crate) fn refusal(&self, target: &str, status: u16) -> NetError {
        NetError::ProxyRefused { proxy: self.url.authority().into(), host: target.into(), status }
    }
}

pub(crate) const MAX_HEAD_BYTES: usize = 64 << 10;
