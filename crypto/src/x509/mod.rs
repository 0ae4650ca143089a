//! X.509 under the profiles of ISO/IEC 18013-5 Annex B: reading, issuing, linting and validating.

mod certificate;
mod crl;
mod crl_scope;
mod csr;
mod extensions;
mod issue;
pub(crate) mod issue_crl;
pub mod lint;
pub(crate) mod name;
#[cfg(feature = "ocsp")]
#[doc(hidden)]
pub mod ocsp;
pub(crate) mod oid;
mod path;
mod profile;
pub(crate) mod pss;
#[cfg(feature = "csr")]
mod request;
mod revocation;
mod serde_der;
mod serial;
pub(crate) mod signed;
pub(crate) mod tbs;
mod trust;

pub use certificate::Certificate;
pub use crl::Crl;
pub use csr::{Csr, CsrError};
pub use issue::{Draft, IssueError, Issuer, Template};
pub use issue_crl::CrlDraft;
pub use name::{Name, Subject};
pub use path::{PathError, VerifiedPath};
pub use profile::Profile;
pub use revocation::{RevocationError, Undetermined};
pub use serial::Serial;
pub use trust::TrustStore;

/// The most certificates that a signer may send.
pub const MAX_CHAIN_LENGTH: usize = 6;
