//! The record of what operators did: reading it, checking it, and moving old entries out of the database.
//! Entries are written by the gate in `access`.

mod archive;
mod filter;
mod log;
mod outcome;
mod reading;
mod verifying;

pub use self::archive::{ArchiveOrder, Archived};
pub use self::filter::AuditFilter;
pub use self::log::{AuditLog, AuditPage, Passed, Trace};
pub use self::outcome::{AuditRecord, Outcome};
pub(crate) use self::reading::Reading;
pub use self::reading::{ReadRow, Start};
pub use self::verifying::Verdict;
