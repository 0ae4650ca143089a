//! What works: of a running replica, and of a configuration before it serves.

mod check;
mod readiness;

pub use self::check::{Finding, check};
pub use self::readiness::{Health, Overview};
