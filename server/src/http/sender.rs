//! Where a request came from: the connection, or the word of a listed proxy.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use actix_web::web::Data;
use actix_web::{FromRequest, HttpRequest, dev};
use mdoc_authority::Refusal;
use mdoc_authority::config::Config;
use mdoc_authority::retrieval::Sender;
use mdoc_crypto::x509::Certificate;
use mdoc_service::listeners::client_certificates;

use super::problem::ApiError;

/// For the argument of a handler.
pub struct Peer(pub Sender);

impl FromRequest for Peer {
    type Error = ApiError;
    type Future = std::future::Ready<Result<Self, ApiError>>;

    fn from_request(request: &HttpRequest, _: &mut dev::Payload) -> Self::Future {
        let proxies =
            request.app_data::<Data<Config>>().map_or(&[][..], |config| &config.readers.proxies);
        let is_proxy = |address: &IpAddr| {
            proxies.iter().any(|network| network.contains(&address.to_canonical()))
        };
        let address =
            request.peer_addr().map_or(Ipv4Addr::UNSPECIFIED.into(), |socket| socket.ip());
        let sender = match is_proxy(&address) {
            true => forwarded(request, address, is_proxy),
            false => Ok(Sender { address, chain: client_certificates(request) }),
        };
        std::future::ready(sender.map(Self).map_err(ApiError))
    }
}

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
