//! HTTP for addresses that someone else chose: guarded, and bounded in time and size.
//!
//! This crate is internal: it may change in any release, and other programs should not use it.

mod connection;
mod crls;
mod error;
mod fetch;
#[cfg(feature = "command")]
mod flags;
mod guard;
pub mod kept;
mod proxy;
#[cfg(feature = "testing")]
pub mod testing;
mod tunnel;
#[cfg(feature = "command")]
mod upload;

pub use connection::{ClientIdentity, Connection, Network, Request, Response};
pub use crls::CrlCache;
pub use error::NetError;
pub use fetch::{Fetched, Validators, gunzip};
#[cfg(feature = "command")]
pub use flags::{Destination, FetchFlags, ProxyFlags, RevocationFlags};
pub use guard::{AddressGuard, Resolver};
pub use proxy::{Proxy, ProxySettings};

/// Runs one future to its end, on a runtime of its own, for a program that is otherwise synchronous.
pub fn block_on<T>(work: impl Future<Output = T>) -> std::io::Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(work);
    // A name look-up that has timed out may still be running.
    runtime.shutdown_background();
    Ok(outcome)
}
