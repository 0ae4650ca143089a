//! Following the configuration while the server runs.
//!
//! Every subject is made again from the new configuration, beside those that serve. Only if all of that works
//! do they change places, so a request sees one configuration from its start to its end.

mod authority;
mod fixed;
mod outline;
mod stamps;

pub use self::authority::Authority;
