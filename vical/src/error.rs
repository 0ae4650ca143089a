//! Why a list is refused.

use jiff::Timestamp;
use mdoc_core::ErrorCode;
use mdoc_crypto::JwsError;
use mdoc_crypto::cose::CoseError;
use mdoc_crypto::x509::{PathError, RevocationError};
use mdoc_net::NetError;

use crate::Kind;

/// Why a list is refused. None of its entries may then be used.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum ListError {
    #[error("not a trust list: {0}")]
    Unreadable(String),
    #[error(transparent)]
    Signature(#[from] CoseError),
    #[error("the list's content is malformed: {0}")]
    Content(String),
    #[error("the list's signer is not trusted: {0}")]
    Signer(#[from] PathError),
    #[error(transparent)]
    Revocation(#[from] RevocationError),
    #[error("the list is dated {date:.0}, in the future; it is now {now:.0}")]
    FromTheFuture { date: Timestamp, now: Timestamp },
    #[error("the list expired at {not_after:.0} (its notAfter); it is now {now:.0}")]
    Expired { not_after: Timestamp, now: Timestamp },
    #[error(
        "this is a rollback: the list of {date:.0} is older than the one of {held:.0} that was already seen"
    )]
    Rollback { date: Timestamp, held: Timestamp },
    #[error("this is a {found}, and a {wanted} is needed")]
    OtherKind { found: Kind, wanted: Kind },
    #[error("the list could not be fetched: {0}")]
    Fetch(#[from] NetError),
    #[error(transparent)]
    Jws(#[from] JwsError),
    #[error("the list's signature is refused: {0}")]
    SignatureForm(String),
    #[error("the signature is wrong: {0} was changed after signing")]
    Altered(&'static str),
    #[error("the list could be read in two ways: {0}")]
    Ambiguous(String),
    #[error("the list uses {0}, which is not supported")]
    Unsupported(String),
    #[error(
        "the list's signer, {subject} (SHA-256 {sha256}), is not one of those given; an ETSI list needs the signer's own certificate, and not a CA above it"
    )]
    NotPinned { subject: String, sha256: String },
    #[error("the list is stale: its next update was due at {due:.0}; it is now {now:.0}")]
    Stale { due: Timestamp, now: Timestamp },
    #[error(
        "this is a rollback: the list has the sequence number {found}, and {held} was already seen"
    )]
    OlderSequence { found: u64, held: u64 },
    #[error("the list has the sequence number {0}, which was already seen with other content")]
    SameSequence(u64),
    #[error("this is another list than the one expected: {0}")]
    OtherList(String),
    #[error("its grace ended at {until:.0}, and it could not be refreshed: {cause}")]
    GraceEnded { until: Timestamp, cause: String },
    #[error("no copy of it is held: {0}")]
    NotHeld(String),
}

impl ListError {
    /// The kind of failure, for programs.
    pub fn code(&self) -> ErrorCode {
        match self {
            Self::Signature(cause) => cause.code(),
            Self::Signer(cause) => cause.code(),
            Self::Revocation(cause) => cause.code(),
            Self::Fetch(cause) => cause.code(),
            Self::Jws(cause) => cause.code(),
            Self::Unreadable(_)
            | Self::Content(_)
            | Self::OtherKind { .. }
            | Self::Ambiguous(_) => ErrorCode::Malformed,
            Self::SignatureForm(_) | Self::Altered(_) => ErrorCode::BadSignature,
            Self::Unsupported(_) => ErrorCode::Unsupported,
            Self::NotPinned { .. } | Self::OtherList(_) => ErrorCode::Untrusted,
            Self::GraceEnded { .. } | Self::NotHeld(_) => ErrorCode::TrustUnknown,
            Self::FromTheFuture { .. } => ErrorCode::NotYetValid,
            Self::Expired { .. } | Self::Stale { .. } => ErrorCode::Expired,
            Self::Rollback { .. } | Self::OlderSequence { .. } | Self::SameSequence(_) => {
                ErrorCode::Rollback
            }
        }
    }
}
