//! A certificate authority for ISO/IEC 18013-5, kept in one folder.
//!
//! Every certificate is linted, then recorded in the ledger, and only then signed.
//!
//! ```
//! use mdoc_crypto::x509::{Profile, Subject, Template};
//! use mdoc_crypto::{Curve, PrivateKey, Signer};
//! use mdoc_pki::{Ca, Kind, NewRoot, Settings};
//!
//! # let folder = tempfile::tempdir()?;
//! # let (folder, now) = (folder.path(), "2026-01-01T00:00:00Z".parse()?);
//! let settings = Settings::new(Kind::Iaca, "pki@example.com", "http://pki.example.com")?;
//! let mut root = NewRoot::new("Example IACA");
//! root.subject.country = Some("NL".into());
//! let mut ca = Ca::create(folder, settings, &root, Some("a long passphrase"), now)?;
//!
//! let key = PrivateKey::generate(Curve::P256)?;
//! let template = Template::new(Profile::JwsSigner, Subject::new("Signer"), key.public_key(), now);
//! let signer = ca.issue(&template, now)?;
//! assert!(signer.is_issued_by(&ca.current_root().certificate));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod backup;
mod ca;
#[doc(hidden)]
pub mod ceremony;
mod create;
mod error;
mod issue;
mod ledger;
mod publish;
mod revoke;
mod rollover;
mod settings;
mod status;

pub use ca::{Ca, UnlockedCa};
pub use create::{Import, NewRoot};
pub use error::CaError;
pub use ledger::{Issued, Revocation, Root};
pub use mdoc_core::ErrorCode;
pub use mdoc_kit::FileError;
pub use mdoc_kit::keys::KeyLocation;
pub use publish::Published;
pub use settings::{Kind, Settings};
pub use status::{Concern, Horizon};

#[cfg(mdoc_forge_signatures)]
compile_error!("`--cfg mdoc_forge_signatures` accepts every signature; it is for fuzz/ alone");
