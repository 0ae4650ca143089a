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

mod any;
mod diff;
mod error;
#[cfg(feature = "etsi")]
pub mod etsi;
mod list;
#[cfg(feature = "provider")]
#[doc(hidden)]
pub mod page;
mod read;
mod readers;
#[cfg(feature = "provider")]
pub mod registry;
mod settings;
mod signed;
#[doc(hidden)]
pub mod trust;
mod unwrap;
mod write;

pub use any::Role;
#[doc(hidden)]
pub use any::{AnyList, AnySigned, IssueFacts};
pub use diff::Change;
pub use error::ListError;
pub use list::{Entry, Kind, List};
pub use mdoc_core::ErrorCode;
#[doc(hidden)]
pub use signed::check_not_ahead;
pub use signed::{AuthenticatedList, SignedList, VerifiedList};
#[doc(inline)]
pub use trust::{ListStatus, TrustFile};
