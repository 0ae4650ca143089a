//! Why a document is refused.

use jiff::Timestamp;
use mdoc_crypto::jws::JwsError;
use mdoc_crypto::x509::{PathError, RevocationError};

/// Why a document is refused.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum VerifyError {
    #[error(transparent)]
    Jws(#[from] JwsError),
    #[error("the algorithm {0} is not allowed; it must be ES256, ES384 or ES512")]
    Algorithm(String),
    #[error("the claims are malformed: {0}")]
    Claims(String),
    #[error("the signer is not trusted: {0}")]
    Signer(#[from] PathError),
    #[error(transparent)]
    Revocation(#[from] RevocationError),
    #[error("the document was signed at {issued}, in the future; it is now {now:.0}")]
    NotYetValid { issued: Timestamp, now: Timestamp },
    #[error("the signed document expired at {expiry}; it is now {now:.0}")]
    Expired { expiry: Timestamp, now: Timestamp },
    #[error("{element} is {value}, but the signer's certificate says {certified}")]
    Jurisdiction { element: String, value: String, certified: String },
}
