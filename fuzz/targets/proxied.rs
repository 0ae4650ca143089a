//! What a proxy in front of the server writes: the PROXY protocol's header, and a reader's certificates.
#![no_main]

// Both files are private to programs that do not build for a fuzzer.
#[path = "../../server/src/http/certificate_header.rs"]
mod certificate_header;
#[path = "../../service/src/listeners/proxy_protocol.rs"]
mod proxy_protocol;

use actix_web::http::header::{HeaderMap, HeaderName, HeaderValue};
use futures_util::FutureExt;
use mdoc_authority::config::CertificateHeader::*;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let protocol = proxy_protocol::ProxyProtocol::from_proxies(|_| true);
    let mut stream = data;
    let _ = protocol.client_of(([127, 0, 0, 1], 1).into(), &mut stream).now_or_never().unwrap();

    let mut headers = HeaderMap::new();
    for line in data.split(|&byte| byte == b'\n') {
        let Some(colon) = line.iter().position(|&byte| byte == b':') else { return };
        let Ok(name) = HeaderName::from_bytes(&line[..colon]) else { return };
        let Ok(value) = HeaderValue::from_bytes(&line[colon + 1..]) else { return };
        headers.append(name, value);
    }
    for kind in [Rfc9440, Nginx, AlbVerify, AlbPassthrough, Traefik, Envoy] {
        let _ = certificate_header::forwarded_chain(kind, &headers);
    }
});
