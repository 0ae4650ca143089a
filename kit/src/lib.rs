//! Files, clocks and the habits that the commands of mdoc-authority share.
//!
//! This crate is internal: it may change in any release, and other programs should not use it.

mod clock;
#[cfg(feature = "command")]
pub mod command;
mod failure;
pub mod files;
pub mod journal;
pub mod keys;
mod limit;
#[cfg(feature = "command")]
pub mod manuals;
pub mod renewal;
mod schemas;
mod storage;

pub use clock::{Clock, ManualClock, SystemClock};
pub use failure::Failure;
pub use files::FileError;
pub use limit::Limit;
pub use schemas::catalog;
pub use storage::{FolderStorage, MemoryStorage, Storage};
