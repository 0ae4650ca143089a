//! Europe's trust lists: ETSI TS 119 612 in XML, and TS 119 602 in JSON.
//!
//! ```no_run
//! use mdoc_crypto::x509::Certificate;
//! use mdoc_vical::etsi::SignedList;
//!
//! # let now = "2026-01-01T00:00:00Z".parse()?;
//! let signers = Certificate::read_all(&std::fs::read("signers.pem")?)?;
//! let list = SignedList::read(&std::fs::read("list.xml")?)?.verify(&signers, now)?;
//! for issuer in list.issuers(now) {
//!     println!("{} may vouch for {:?}", issuer.name, issuer.doc_types);
//! }
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod json;
mod list;
pub(crate) mod service_types;
mod signed;
mod xml;

#[cfg(feature = "provider")]
pub(crate) use self::json::write;
pub use self::list::List;
#[doc(hidden)]
pub use self::list::{Pointer, Service};
pub use self::signed::{SignedList, VerifiedList};

/// The name of a syntax in JSON and in tables.
#[doc(hidden)]
pub fn format_name(is_xml: bool) -> &'static str {
    if is_xml { "etsi-xml" } else { "etsi-json" }
}
