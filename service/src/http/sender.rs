//! Who sent a request: its credentials, and its address by the connection or the word of a listed proxy.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};

use actix_web::HttpRequest;
use actix_web::http::header;

/// What follows the scheme in the `Authorization` header.
pub fn credentials<'a>(request: &'a HttpRequest, scheme: &str) -> Option<&'a str> {
    let (given, rest) =
        request.headers().get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    given.eq_ignore_ascii_case(scheme).then_some(rest.trim())
}

/// The values of those with this name.
pub fn cookies<'a>(request: &'a HttpRequest, name: &'a str) -> impl Iterator<Item = &'a str> {
    let lines = request.headers().get_all(header::COOKIE).filter_map(|line| line.to_str().ok());
    lines
        .flat_map(|line| line.split(';'))
        .filter_map(move |pair| pair.trim().strip_prefix(name)?.strip_prefix('='))
}

/// For a listener that takes no client certificates.
pub fn sender_address(request: &HttpRequest, is_proxy: impl Fn(IpAddr) -> bool) -> IpAddr {
    let peer = peer_address(request).unwrap_or(Ipv4Addr::UNSPECIFIED.into());
    is_proxy(peer).then(|| forwarded_address(request, is_proxy)).flatten().unwrap_or(peer)
}

/// The other end of the connection, whatever the headers say.
pub fn peer_address(request: &HttpRequest) -> Option<IpAddr> {
    request.peer_addr().map(|socket| socket.ip())
}

/// Each proxy adds to the right, so whatever stands left of the first stranger is the stranger's word.
pub fn forwarded_address(
    request: &HttpRequest,
    is_proxy: impl Fn(IpAddr) -> bool,
) -> Option<IpAddr> {
    let lines = request.headers().get_all("x-forwarded-for");
    let lines: Vec<_> = lines.map(|line| String::from_utf8_lossy(line.as_bytes())).collect();
    let hops = lines.iter().flat_map(|line| line.split(',')).map(str::trim);
    let parse = |hop: &str| {
        hop.parse().ok().or_else(|| hop.parse().ok().map(|socket: SocketAddr| socket.ip()))
    };
    hops.filter(|hop| !hop.is_empty()).rev().map_while(parse).find(|hop| !is_proxy(*hop))
}
