//! The reader's side of ISO/IEC 18013-5 server retrieval: scan a code, get verified data. A whole
//! wallet is in [`wallet`], which is built on [`holder`] and, for any issuer, on [`openid4vci`].
//!
//! Depend on it with `default-features = false` to leave out the command, and add the feature
//! `etsi` to read Europe's trust lists. Calls are asynchronous and need a Tokio runtime, which
//! [`block_on`] provides for a program that has none.
//!
//! ```no_run
#![doc = include_str!("../examples/reader.rs")]
//! ```

mod blocking_key;
mod error;
mod format;
pub mod holder;
mod issuer;
mod issuer_clock;
mod oidc;
pub mod openid4vci;
mod reader;
mod retry;
mod roots;
mod status_lists;
mod upkeep;
mod verify;
pub mod wallet;
mod webapi;

pub use blocking_key::BlockingKey;
pub use error::Error;
#[doc(no_inline)]
pub use jiff::{Timestamp, civil::Date};
pub use mdoc_core::cbor::decode as decode_cbor;
pub use mdoc_core::engagement::{self, Engagement};
#[cfg(feature = "qr")]
pub use mdoc_core::qr;
pub use mdoc_core::{Catalog, DocRequest, ErrorCode, MDL_DOCTYPE, MDL_NAMESPACE};
pub use mdoc_core::{Cbor, CborError};
pub use mdoc_credentials::claim169::TrustedKeys;
pub use mdoc_credentials::mdoc;
pub use mdoc_credentials::status_list::SignedList as StatusList;
pub use mdoc_credentials::{Authenticated, Verifier};
pub use mdoc_credentials::{
    Authority, Form, Revocation, Signed, Status, VerifiedDocument, VerifyError,
};
pub use mdoc_credentials::{Driving, DrivingPrivilege, Restriction};
pub use mdoc_crypto::encrypt0::SharedKey;
pub use mdoc_crypto::x509::{Certificate, Crl, TrustStore};
pub use mdoc_crypto::x509::{PathError, Profile, RevocationError, VerifiedPath};
pub use mdoc_crypto::{AsyncKeyAgreement, AsyncSigner, KeyAgreement, KeyFuture};
pub use mdoc_crypto::{Curve, KeyError, PrivateKey, PublicKey, Signer};
pub use mdoc_kit::{Clock, FileError, SystemClock};
pub use mdoc_kit::{FolderStorage, MemoryStorage, Storage};
pub use mdoc_net::{NetError, Resolver};
pub use mdoc_net::{Proxy, block_on};
pub use mdoc_presentation as presentation;
pub use mdoc_vical::{ListError, ListStatus, Role, TrustFile};
pub use mdoc_vical::{SignedList, VerifiedList};
pub use reader::{Method, Reader, ReaderBuilder, Retrieval};
pub use verify::Checks;
#[doc(no_inline)]
pub use zeroize::Zeroizing;

#[cfg(mdoc_forge_signatures)]
compile_error!("`--cfg mdoc_forge_signatures` accepts every signature; it is for fuzz/ alone");
