//! Sockets, and the limit on their number.

use std::net::{SocketAddr, TcpListener};

use mdoc_core::ErrorCode;
use mdoc_kit::Failure;
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// `key` is the setting that gave the address.
pub fn bind(key: &str, address: SocketAddr) -> Result<TcpListener, Failure> {
    let bind = || {
        let socket = socket2::Socket::new(
            socket2::Domain::for_address(address),
            socket2::Type::STREAM,
            None,
        )?;
        socket.set_reuse_address(true)?;
        socket.bind(&address.into())?;
        socket.listen(BACKLOG).map(|()| socket.into())
    };
    bind().map_err(|error| {
        Failure::refused(
            ErrorCode::Unavailable,
            format!("{key}: cannot listen on {address}: {error}"),
        )
    })
}

/// Each request that waits is an open file, and the usual soft limit is 1,024.
pub fn allow_many_connections() {
    let limit = getrlimit(Resource::Nofile);
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit }) {
        tracing::warn!(%error, "the limit of open files cannot be raised");
    }
}

const BACKLOG: i32 = 2048;
