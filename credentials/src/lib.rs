//! The signed forms of a mobile document, each with its signing and its verifying side by side.
//!
//! Verification ends in a [`VerifiedDocument`], which nothing else can make.

pub mod claim169;
pub mod device_proof;
pub mod device_token;
mod document;
mod document_signer;
mod error;
pub mod id_token;
pub mod jwt_models;
pub mod mdoc;
pub mod retrieval;
mod show;
mod signed;
pub mod status_list;
mod verifier;
mod zlib;

pub use document::{Authority, Form, Namespaces, Revocation, Status, VerifiedDocument};
pub use document_signer::{DocumentSigner, Validity};
pub use error::VerifyError;
pub use signed::Signed;
pub use verifier::{Authenticated, Verifier};
