//! What works, in a running replica and in a configuration that is about to serve.

mod check;
mod readiness;

pub use self::check::{Finding, check};
pub use self::readiness::{Health, Overview};
