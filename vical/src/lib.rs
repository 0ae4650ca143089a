//! Trust lists: the VICAL, which names issuers' roots, and the RICAL, which names readers' CAs.
//!
//! ```no_run
//! use mdoc_crypto::x509::{Certificate, Crl, TrustStore};
//! use mdoc_vical::SignedList;
//!
//! # let now = "2026-01-01T00:00:00Z".parse()?;
//! let providers = TrustStore::new([Certificate::read(&std::fs::read("provider-root.pem")?)?]);
//! let crls = Crl::read_all(&std::fs::read("provider.crl")?)?;
//! let signed = SignedList::read(&std::fs::read("latest.vical")?)?;
//! let list = signed.verify(&providers, now)?.check_revocation(&crls)?;
//!
//! let mut issuers = TrustStore::default();
//! list.add_issuers_to(&mut issuers);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod diff;
mod error;
mod feed;
mod list;
#[cfg(feature = "provider")]
#[doc(hidden)]
pub mod page;
mod read;
mod readers;
#[cfg(feature = "provider")]
pub mod registry;
mod signed;
mod write;

pub use diff::Change;
pub use error::ListError;
#[doc(hidden)]
pub use feed::{Feed, FeedEnvironment, Refreshed};
pub use list::{Entry, Kind, List};
pub use mdoc_core::ErrorCode;
pub use signed::{AuthenticatedList, SignedList, VerifiedList};
