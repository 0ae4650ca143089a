//! Listening: sockets, TLS, and HTTP servers that stop gracefully.

mod servers;
mod sockets;
mod tls;

pub use self::servers::{ListenerOptions, Servers};
pub use self::sockets::bind;
pub use self::tls::{client_certificates, current_certificate, web_config};
