//! Renewing the server's certificates and CRLs, with one visit to the CA.
//!
//! `due` says what is needed and under which root, `request` makes the keys, and `install` takes in the answer.

mod due;
mod install;
mod request;
mod subject;

pub use self::due::Wishes;
pub use self::install::Installed;
pub use self::request::{Requested, RequestedCertificate};
pub use self::subject::Renewal;
