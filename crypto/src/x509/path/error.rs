//! The reasons for refusing a path.

use jiff::Timestamp;
use mdoc_core::ErrorCode;

use super::BUDGET;
use crate::x509::{MAX_CHAIN_LENGTH, Profile};

/// Why a certificate is not trusted.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum PathError {
    #[error("no certificate was given")]
    NoCertificate,
    #[error("{subject} does not chain to a trusted root: its issuer, {issuer}, is not trusted")]
    UnknownIssuer { subject: String, issuer: String },
    #[error("{subject} is self-signed; it must be issued by a trusted root")]
    SelfSigned { subject: String },
    #[error(
        "{subject} does not chain to a trusted root: the trusted {issuer} has the right name, but another key signed it (was the root rolled over?)"
    )]
    BadSignature { subject: String, issuer: String },
    #[error("the certificate {subject} expired at {not_after}; it is now {now:.0}")]
    Expired { subject: String, not_after: Timestamp, now: Timestamp },
    #[error("the certificate {subject} is not valid until {not_before}; it is now {now:.0}")]
    NotYetValid { subject: String, not_before: Timestamp, now: Timestamp },
    #[error("{subject} has the wrong purpose for a {purpose}: {detail}")]
    WrongPurpose { subject: String, purpose: Profile, detail: String },
    #[error("{subject} may not issue this certificate: {detail}")]
    NotAnAuthority { subject: String, detail: &'static str },
    #[error("{subject} cannot be processed: {detail}")]
    Unprocessable { subject: String, detail: String },
    #[error("the certificate's country is {leaf}, but its root's is {root}")]
    Country { leaf: String, root: String },
    #[error("the certificate's state is {leaf}, but that of the CA above it is {root}")]
    State { leaf: String, root: String },
    #[error("the root {root} is not listed for the document type {doc_type}")]
    DocType { root: String, doc_type: String },
    #[error(
        "the chain has more than {MAX_CHAIN_LENGTH} certificates, or takes more than {BUDGET} signature checks"
    )]
    TooComplex,
    #[error(
        "neither {subject} nor its root {root} has a country (C) in its name, and ISO/IEC 18013-5 Annex B asks for the same one in both"
    )]
    NoCountry { subject: String, root: String },
    #[error("{subject} is signed with {algorithm}, which is not accepted")]
    Algorithm { subject: String, algorithm: String },
    #[error(
        "{subject} chains to a trusted root only through an intermediate CA, which the rules of its document type do not allow"
    )]
    Intermediate { subject: String },
}

impl PathError {
    /// The kind of failure, for programs.
    pub fn code(&self) -> ErrorCode {
        match self {
            Self::Expired { .. } => ErrorCode::Expired,
            Self::NotYetValid { .. } => ErrorCode::NotYetValid,
            _ => ErrorCode::Untrusted,
        }
    }
}
