//! Where a request came from: the connection, or the word of a listed proxy.

use std::net::Ipv4Addr;

use actix_web::web::Data;
use actix_web::{FromRequest, HttpRequest, dev};
use mdoc_authority::config::Config;
use mdoc_authority::retrieval::Sender;
use mdoc_service::http::{forwarded_address, peer_address};
use mdoc_service::listeners::client_certificates;

use super::certificate_header::forwarded_chain;
use super::problem::ApiError;

/// For the argument of a handler.
pub struct Peer(pub Sender);

impl FromRequest for Peer {
    type Error = ApiError;
    type Future = std::future::Ready<Result<Self, ApiError>>;

    fn from_request(request: &HttpRequest, _: &mut dev::Payload) -> Self::Future {
        let address = peer_address(request).unwrap_or(Ipv4Addr::UNSPECIFIED.into());
        let readers = request.app_data::<Data<Config>>().map(|config| &config.readers);
        // With the PROXY protocol TLS passes through, so every header is the reader's own word.
        let behind_proxy =
            readers.filter(|readers| !readers.proxy_protocol && readers.is_proxy(address));
        let sender = match behind_proxy {
            Some(readers) => {
                let address =
                    forwarded_address(request, |hop| readers.is_proxy(hop)).unwrap_or(address);
                forwarded_chain(readers.certificate_header, request.headers())
                    .map(|chain| Sender { address, chain })
            }
            None => Ok(Sender { address, chain: client_certificates(request) }),
        };
        std::future::ready(sender.map(Self).map_err(ApiError))
    }
}
