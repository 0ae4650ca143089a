//! HTTP/1.1 with as little work as possible, since the generator shares the server's cores.

use std::path::Path;
use std::sync::Arc;

use mdoc_crypto::tls;
use rustls::client::Resumption;
use rustls::{ClientConfig, RootCertStore};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use crate::Outcome;

/// Every handshake is a full one, and checks the server's certificate.
pub fn connector(root: &Path) -> Outcome<TlsConnector> {
    let mut roots = RootCertStore::empty();
    roots.add(mdoc_kit::files::read_certificate(root)?.der().to_vec().into())?;
    let mut config = ClientConfig::builder_with_provider(tls::iso_provider())
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots)
        .with_no_client_auth();
    config.resumption = Resumption::disabled();
    Ok(Arc::new(config).into())
}

pub struct Connection {
    stream: Box<dyn Stream>,
    port: u16,
    received: Vec<u8>,
}

pub struct Answer<'a> {
    pub status: u16,
    pub location: Option<String>,
    pub body: &'a str,
}

impl Connection {
    pub async fn open(port: u16, tls: Option<&TlsConnector>) -> Outcome<Self> {
        let socket = TcpStream::connect(("127.0.0.1", port)).await?;
        socket.set_nodelay(true)?;
        let stream: Box<dyn Stream> = match tls {
            Some(tls) => Box::new(tls.connect("localhost".try_into()?, socket).await?),
            None => Box::new(socket),
        };
        Ok(Self { stream, port, received: Vec::with_capacity(8192) })
    }

    /// `line` is the method and the target. Each of the `headers` ends its own line.
    pub async fn exchange(&mut self, line: &str, headers: &str, body: &str) -> Outcome<Answer<'_>> {
        let request = format!(
            "{line} HTTP/1.1\r\nHost: localhost:{}\r\n{headers}Content-Length: {}\r\n\r\n{body}",
            self.port,
            body.len()
        );
        self.stream.write_all(request.as_bytes()).await?;
        self.stream.flush().await?;
        self.received.clear();
        loop {
            if self.stream.read_buf(&mut self.received).await? == 0 {
                return Err("the server closed the connection".into());
            }
            let mut headers = [httparse::EMPTY_HEADER; 24];
            let mut head = httparse::Response::new(&mut headers);
            let httparse::Status::Complete(start) = head.parse(&self.received)? else { continue };
            let header = |name: &str| {
                str::from_utf8(
                    head.headers.iter().find(|each| each.name.eq_ignore_ascii_case(name))?.value,
                )
                .ok()
            };
            let end =
                start + header("content-length").ok_or("no Content-Length")?.parse::<usize>()?;
            if self.received.len() >= end {
                let status = head.code.unwrap_or_default();
                let location = header("location").map(Into::into);
                return Ok(Answer {
                    status,
                    location,
                    body: str::from_utf8(self.received.get(start..end).unwrap_or_default())
                        .unwrap_or("(not text)"),
                });
            }
        }
    }
}

trait Stream: AsyncRead + AsyncWrite + Unpin {}
impl<T: AsyncRead + AsyncWrite + Unpin> Stream for T {}
