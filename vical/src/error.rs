//! Why a list is refused.

use jiff::Timestamp;
use mdoc_core::ErrorCode;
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
}

impl ListError {
    /// The kind of failure, for programs.
    pub fn code(&self) -> ErrorCode {
        match self {
            Self::Signature(cause) => cause.code(),
            Self::Signer(cause) => cause.code(),
            Self::Revocation(cause) => cause.code(),
            Self::Fetch(cause) => cause.code(),
            Self::Unreadable(_) | Self::Content(_) | Self::OtherKind { .. } => ErrorCode::Malformed,
            Self::FromTheFuture { .. } => ErrorCode::NotYetValid,
            Self::Expired { .. } => ErrorCode::Expired,
            Self::Rollback { .. } => ErrorCode::Rollback,
        }
    }
}
