//! Answering a server's renewal request: first a plan that people can read, and then its signatures.

mod perform;
mod plan;

pub use self::perform::Performed;
pub use self::plan::{Plan, PlannedCertificate, Terms};
