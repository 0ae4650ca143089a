//! The signed forms of a mobile document, each with its signing and its verifying side by side.
//!
//! Verification ends in a [`VerifiedDocument`], which nothing else can make.

pub mod device_proof;
pub mod device_token;
mod document;
mod error;
pub mod id_token;
pub mod retrieval;
mod show;

pub use document::{
    Authenticated, Authority, Form, Namespaces, Revocation, VerifiedDocument, Verifier,
};
pub use error::VerifyError;
