//! The certificates on both sides of a TLS connection.

use std::any::Any;
use std::sync::Arc;

use actix_tls::accept::rustls_0_23::TlsStream;
use actix_web::HttpRequest;
use actix_web::dev::Extensions;
use actix_web::rt::net::TcpStream;
use mdoc_crypto::tls::{from_rustls, web_provider};
use mdoc_crypto::x509::Certificate;
use rustls::ServerConfig;
use rustls::server::{ClientHello, ResolvesServerCert};
use rustls::sign::CertifiedKey;

/// For a listener whose certificate comes from any CA, and that asks clients for none.
pub fn web_config(certificate: Arc<dyn ResolvesServerCert>) -> Result<ServerConfig, rustls::Error> {
    let builder = ServerConfig::builder_with_provider(web_provider())
        .with_safe_default_protocol_versions()?;
    Ok(builder.with_no_client_auth().with_cert_resolver(certificate))
}

/// Calls `find` for each handshake, so that a renewed certificate needs no restart.
pub fn current_certificate(
    find: impl Fn() -> Option<Arc<CertifiedKey>> + Send + Sync + 'static,
) -> Arc<dyn ResolvesServerCert> {
    Arc::new(CurrentCertificate(find))
}

/// The chain that the request's connection presented, its own certificate first; empty without one.
pub fn client_certificates(request: &HttpRequest) -> Vec<Certificate> {
    request.conn_data().map_or_else(Vec::new, |ClientChain(chain)| chain.clone())
}

pub(super) fn keep_client_certificates(connection: &dyn Any, data: &mut Extensions) {
    let sent = connection
        .downcast_ref::<TlsStream<TcpStream>>()
        .and_then(|stream| stream.get_ref().1.peer_certificates());
    if let Some(chain) = sent.and_then(|chain| from_rustls(chain).ok()) {
        data.insert(ClientChain(chain));
    }
}

struct ClientChain(Vec<Certificate>);

struct CurrentCertificate<F>(F);

impl<F: Fn() -> Option<Arc<CertifiedKey>> + Send + Sync> ResolvesServerCert
    for CurrentCertificate<F>
{
    fn resolve(&self, _: ClientHello) -> Option<Arc<CertifiedKey>> {
        (self.0)()
    }
}

impl<F> std::fmt::Debug for CurrentCertificate<F> {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("CurrentCertificate")
    }
}
