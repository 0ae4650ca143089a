//! Why a document is refused.

use jiff::Timestamp;
use mdoc_core::ErrorCode;
use mdoc_core::cbor::CborError;
use mdoc_crypto::cose::CoseError;
use mdoc_crypto::jws::JwsError;
use mdoc_crypto::x509::{PathError, RevocationError};

/// Why a document is refused.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum VerifyError {
    #[error(transparent)]
    Jws(#[from] JwsError),
    #[error(transparent)]
    Cose(#[from] CoseError),
    #[error(transparent)]
    Cbor(#[from] CborError),
    #[error("{0}")]
    Unrecognised(String),
    #[error("the algorithm {0} is not allowed; it must be ES256, ES384 or ES512")]
    Algorithm(String),
    #[error("the claims are malformed: {0}")]
    Claims(String),
    #[error("the signer is not trusted: {0}")]
    Signer(#[from] PathError),
    #[error(transparent)]
    Revocation(#[from] RevocationError),
    #[error("the document is dated {issued}, in the future; it is now {now:.0}")]
    NotYetValid { issued: Timestamp, now: Timestamp },
    #[error("the signed document expired at {expiry}; it is now {now:.0}")]
    Expired { expiry: Timestamp, now: Timestamp },
    #[error("{element} is {value}, but the signer is certified for {certified}")]
    Jurisdiction { element: String, value: String, certified: String },
    #[error("{0} does not match its digest: it was changed after signing")]
    Digest(String),
    #[error("the mdoc is signed as {signed}, but presented as {presented}")]
    DocType { signed: String, presented: String },
    #[error("it was signed at {0}, outside the life of its signer's certificate")]
    OutsideSignersLife(Timestamp),
    #[error("the device authentication is refused: {0}")]
    DeviceAuthentication(&'static str),
    #[error("the device signed {0}, which the issuer has not authorised it to")]
    NotAuthorised(String),
    #[error("it is addressed to {0}, which is not this verifier")]
    Audience(String),
    #[error("its nonce is not the one that was asked for")]
    Nonce,
    #[error("it inflates to more than the limit of {0} bytes")]
    TooLarge(usize),
    #[error("it is encrypted, and no key was given")]
    KeyNeeded,
    #[error("it cannot be decrypted: the key is wrong, or it was changed")]
    Decryption,
    #[error("{0} is not among the trusted keys")]
    UnknownKey(String),
    #[error("the document is revoked, by its status list")]
    DocumentRevoked,
    #[error("the document is suspended or otherwise not valid: its status is {0}")]
    DocumentSuspended(u8),
    #[error("the status list is refused: {}", .0.describe_for_list())]
    StatusList(Box<VerifyError>),
    #[error("it is the list at {found}, but the document names {named}")]
    OtherList { found: String, named: String },
    #[error(
        "a Claim 169 code names no IACA, and any of the trusted authorities could have signed this list; trust only its issuer's root"
    )]
    AmbiguousAuthority,
    #[error(
        "it is not signed under the document's own IACA, or the certificate that the document names in its place"
    )]
    OtherAuthority,
    #[error("the document's status is unknown: it names the list at {0}, which was not checked")]
    StatusNotChecked(String),
    #[error("the document's status cannot be checked: {0}")]
    StatusMechanism(String),
}

impl VerifyError {
    /// Otherwise a list that has run out would read as a licence that has.
    fn describe_for_list(&self) -> String {
        match self {
            Self::Expired { expiry, now } => format!("it expired at {expiry}; it is now {now:.0}"),
            Self::NotYetValid { issued, now } => {
                format!("it is dated {issued}, in the future; it is now {now:.0}")
            }
            other => other.to_string(),
        }
    }

    /// The kind of failure, for programs.
    pub fn code(&self) -> ErrorCode {
        match self {
            Self::Jws(cause) => cause.code(),
            Self::Cose(cause) => cause.code(),
            Self::Cbor(cause) => cause.code(),
            Self::Signer(cause) => cause.code(),
            Self::Revocation(cause) => cause.code(),
            Self::Unrecognised(_) | Self::Claims(_) => ErrorCode::Malformed,
            Self::NotYetValid { .. } => ErrorCode::NotYetValid,
            Self::Expired { .. } => ErrorCode::Expired,
            Self::Algorithm(_)
            | Self::Digest(_)
            | Self::DocType { .. }
            | Self::DeviceAuthentication(_)
            | Self::Decryption => ErrorCode::BadSignature,
            Self::Jurisdiction { .. }
            | Self::OutsideSignersLife(_)
            | Self::NotAuthorised(_)
            | Self::UnknownKey(_)
            | Self::AmbiguousAuthority
            | Self::OtherAuthority => ErrorCode::Untrusted,
            Self::Audience(_) | Self::Nonce => ErrorCode::Misdirected,
            Self::TooLarge(_) => ErrorCode::TooLarge,
            Self::KeyNeeded => ErrorCode::Key,
            Self::DocumentRevoked => ErrorCode::Revoked,
            Self::DocumentSuspended(_) => ErrorCode::Suspended,
            // A list that has run out, or whose signer is revoked, says nothing of the document.
            Self::StatusList(_) | Self::OtherList { .. } | Self::StatusNotChecked(_) => {
                ErrorCode::StatusUnknown
            }
            Self::StatusMechanism(_) => ErrorCode::Unsupported,
        }
    }
}

pub(crate) fn malformed(why: impl std::fmt::Display) -> VerifyError {
    VerifyError::Claims(why.to_string())
}
