//! An import: rows are written in short transactions under a generation that nobody reads yet, and
//! one small commit makes that generation the visible one.
//!
//! One import runs at a time. It holds a lease, so that the leftovers of one that died can be told
//! from work in progress.

mod lease;
mod spool;
mod staging;
mod tidy;

pub use self::lease::{ImportLease, LEASE_SECONDS};
pub use self::spool::Spool;
pub use self::staging::{BY_INDEX, ImportCounts, StatusDifference};
