//! The signed, public files that we serve.
//!
//! They arrive by upload or through a watched folder, are kept in the database for the other
//! replicas, and are served from memory, so that readers get the CRL even while the database is down.

mod contents;
mod etsi;
mod file;
mod folder;
mod lists;
mod past_issues;
mod served;
mod verdict;

pub use self::contents::{Contents, RootEntry};
pub use self::file::ServedFile;
pub use self::lists::{Issue, Series};
pub(crate) use self::past_issues::{IssueBytes, PastIssues};
pub use self::served::Repository;
pub use self::verdict::{Accepted, Rejection};
