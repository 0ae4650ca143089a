//! Where a request came from: the connection, or the word of a listed proxy.

use std::any::Any;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use actix_tls::accept::rustls_0_23::TlsStream;
use actix_web::dev::Extensions;
use actix_web::rt::net::TcpStream;
use actix_web::{FromRequest, HttpRequest, dev};
use mdoc_crypto::tls::from_rustls;
use mdoc_crypto::x509::Certificate;

use super::Shared;
use crate::readers::Sender;
use crate::rules::Refusal;

/// Keeps a connection's client certificates for its requests.
pub fn note_certificates(connection: &dyn Any, data: &mut Extensions) {
    let sent = connection
        .downcast_ref::<TlsStream<TcpStream>>()
        .and_then(|stream| stream.get_ref().1.peer_certificates());
    if let Some(chain) = sent.and_then(|chain| from_rustls(chain).ok()) {
        data.insert(PeerChain(chain));
    }
}

impl FromRequest for Sender {
    type Error = Refusal;
    type Future = std::future::Ready<Result<Self, Refusal>>;

    fn from_request(request: &HttpRequest, _: &mut dev::Payload) -> Self::Future {
        let proxies =
            request.app_data::<Shared>().map_or(&[][..], |app| &app.config.readers.proxies);
        let is_proxy = |address: &IpAddr| {
            proxies.iter().any(|network| network.contains(&address.to_canonical()))
        };
        let peer = request.peer_addr().map_or(Ipv4Addr::UNSPECIFIED.into(), |socket| socket.ip());
        std::future::ready(match is_proxy(&peer) {
            true => forwarded(request, peer, is_proxy),
            false => Ok(Self {
                address: peer,
                chain: request.conn_data().map_or_else(Vec::new, |PeerChain(chain)| chain.clone()),
            }),
        })
    }
}

struct PeerChain(Vec<Certificate>);

/// Each proxy adds to the right, so whatever stands left of the first stranger is the stranger's word.
fn forwarded(
    request: &HttpRequest,
    proxy: IpAddr,
    is_proxy: impl Fn(&IpAddr) -> bool,
) -> Result<Sender, Refusal> {
    let items = |name| {
        let lines = request.headers().get_all(name).map(|value| value.to_str().unwrap_or("?"));
        lines
            .flat_map(|line| line.split(','))
            .map(str::trim)
            .filter(|item| !item.is_empty())
            .collect::<Vec<_>>()
    };
    let parse = |hop: &str| {
        hop.parse().ok().or_else(|| hop.parse().ok().map(|socket: SocketAddr| socket.ip()))
    };
    let address = items("x-forwarded-for")
        .into_iter()
        .rev()
        .map_while(parse)
        .find(|hop| !is_proxy(hop))
        .unwrap_or(proxy);

    // RFC 9440 puts base64 between colons; nginx sends percent-encoded PEM.
    let read = |item: &str| {
        Certificate::read(
            &percent_encoding::percent_decode_str(item.trim_matches(':')).collect::<Vec<u8>>(),
        )
        .ok()
    };
    let chain = match items("client-cert").as_slice() {
        [] => Some(Vec::new()),
        [leaf] => [*leaf].into_iter().chain(items("client-cert-chain")).map(read).collect(),
        _ => None,
    };
    Ok(Sender {
        address,
        chain: chain
            .ok_or_else(|| Refusal::Malformed("Client-Cert must hold one certificate".into()))?,
    })
}
