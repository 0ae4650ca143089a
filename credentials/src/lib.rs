//! The signed forms of a mobile document, each with its signing and its verifying side by side.
//!
//! Verification ends in a [`VerifiedDocument`], which nothing else can make.
//!
//! ```no_run
//! use mdoc_core::{Catalog, MDL_NAMESPACE};
//! use mdoc_credentials::{Verifier, retrieval};
//! use mdoc_crypto::x509::{Certificate, Crl, TrustStore};
//!
//! # let now = "2026-01-01T00:00:00Z".parse()?;
//! let roots = TrustStore::new([Certificate::read(&std::fs::read("iaca.pem")?)?]);
//! let (crls, catalog) = (Crl::read_all(&std::fs::read("iaca.crl")?)?, Catalog::built_in()?);
//! let jwt = std::fs::read_to_string("document.jwt")?;
//! let document = retrieval::verify(&jwt, &Verifier::new(&roots, &catalog, now))?.check_revocation(&crls)?;
//! println!("{:?}", document.get(MDL_NAMESPACE, "family_name"));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod answers;
mod authenticated;
pub mod claim169;
mod claims_writer;
#[doc(hidden)]
pub mod device_proof;
#[doc(hidden)]
pub mod device_token;
mod document;
mod document_signer;
mod error;
pub mod id_token;
pub mod jwt_models;
pub mod mdoc;
#[doc(hidden)]
pub mod openid4vci;
pub mod retrieval;
mod show;
mod signed;
pub mod status_list;
mod verifier;
mod wrappers;
mod zlib;

pub use answers::{Driving, DrivingPrivilege, Restriction};
pub use authenticated::Authenticated;
pub use document::{Authority, Form, Namespaces, Revocation, Status, VerifiedDocument};
pub use document_signer::{DocumentSigner, Validity};
pub use error::VerifyError;
pub use signed::Signed;
pub use verifier::Verifier;
