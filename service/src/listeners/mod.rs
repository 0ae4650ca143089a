//! Listening: sockets, the PROXY protocol, TLS, and HTTP servers that stop gracefully.

mod accept;
mod own_threads;
mod proxy_protocol;
mod servers;
mod sockets;
mod tls;

pub use self::accept::client_certificates;
pub use self::proxy_protocol::ProxyProtocol;
pub use self::servers::{ListenerOptions, Routes, Servers, StopSignals, exit_soon_after};
pub use self::sockets::bind;
pub use self::tls::{Tls, TlsOffer, TlsSettings};
