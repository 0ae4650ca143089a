//! The reader's side of ISO/IEC 18013-5 server retrieval: scan a code, get verified data. The
//! wallet's side is in [`holder`], and in [`openid4vci`] for any issuer.
//!
//! Depend on it with `default-features = false` to leave out the command, and add the feature
//! `etsi` to read Europe's trust lists. Calls are asynchronous and need a Tokio runtime.
//!
//! ```no_run
#![doc = include_str!("../examples/reader.rs")]
//! ```

mod error;
mod format;
pub mod holder;
mod issuer;
mod oidc;
pub mod openid4vci;
mod reader;
mod retry;
mod status_lists;
mod upkeep;
mod verify;
mod webapi;

pub use error::Error;
pub use mdoc_core::engagement::{self, Engagement};
#[cfg(feature = "qr")]
pub use mdoc_core::qr;
pub use mdoc_core::{Catalog, DocRequest, ErrorCode, MDL_DOCTYPE, MDL_NAMESPACE};
pub use mdoc_credentials::claim169::TrustedKeys;
pub use mdoc_credentials::mdoc;
pub use mdoc_credentials::status_list::SignedList as StatusList;
pub use mdoc_credentials::{Authenticated, Verifier};
pub use mdoc_credentials::{
    Authority, Form, Revocation, Signed, Status, VerifiedDocument, VerifyError,
};
pub use mdoc_crypto::encrypt0::SharedKey;
pub use mdoc_crypto::x509::{Certificate, Crl, TrustStore};
pub use mdoc_crypto::{Curve, KeyError, PrivateKey, PublicKey, Signer};
pub use mdoc_kit::{Clock, FileError, SystemClock};
pub use mdoc_net::{NetError, Resolver};
pub use mdoc_presentation as presentation;
pub use mdoc_vical::{ListError, ListStatus, Role, TrustFile};
pub use reader::{Method, Reader, ReaderBuilder, Retrieval};
pub use verify::Checks;

#[cfg(mdoc_forge_signatures)]
compile_error!("`--cfg mdoc_forge_signatures` accepts every signature; it is for fuzz/ alone");
