//! Files, clocks and the habits that the commands of mdoc-authority share.
//!
//! This crate is internal: it may change in any release, and other programs should not use it.

mod clock;
#[cfg(feature = "command")]
pub mod command;
pub mod files;
pub mod journal;
pub mod keys;
#[cfg(feature = "command")]
pub mod manuals;

pub use clock::{Clock, ManualClock, SystemClock};
pub use files::FileError;
