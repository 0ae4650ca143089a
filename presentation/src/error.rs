//! Why an exchange fails.

use mdoc_core::ErrorCode;
use mdoc_core::cbor::CborError;
use mdoc_core::engagement::EngagementError;
use mdoc_credentials::VerifyError;
use mdoc_crypto::KeyError;
use mdoc_crypto::jwe::JweError;
use mdoc_crypto::x509::PathError;

use crate::transcript::Expected;

/// Why an exchange fails. A reader's or a wallet's session that has failed takes no further message.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum Error {
    #[error(transparent)]
    Cbor(#[from] CborError),
    #[error(transparent)]
    Engagement(#[from] EngagementError),
    #[error(transparent)]
    Key(#[from] KeyError),
    #[error(transparent)]
    Jwe(#[from] JweError),
    #[error(transparent)]
    Document(#[from] VerifyError),
    #[error("the message is malformed: {0}")]
    Malformed(String),
    #[error("the message cannot be decrypted: it is from another session, or was changed")]
    Decryption,
    #[error("the message repeats a counter: it has been sent before")]
    RepeatedCounter,
    #[error("this request has been answered already")]
    Replayed,
    #[error("the wallet says that the link came from {found}, and this site is {own}")]
    Origin { found: String, own: String },
    #[error("the site changed its key although the curves matched")]
    NeedlessKey,
    #[error("the two sides have no curve in common")]
    NoCommonCurve,
    #[error("the request's signature is wrong, or was made for another session")]
    RequestSignature,
    #[error("the request's signer is not trusted: {0}")]
    UntrustedSigner(PathError),
    #[error("the request's signer does not match: {0}")]
    MismatchedSigner(String),
    #[error("the wallet returned a document of type {0}, which was not asked for, or twice")]
    UnexpectedDocument(String),
    #[error("a reader may ask about two ages at most")]
    TooManyAges,
    #[error("the other side answered with status {0}")]
    Status(u64),
    #[error("the session has ended, or has not come so far")]
    Closed,
    #[error("the session is unknown, or has expired")]
    UnknownSession,
    #[error("more than {0} sessions are under way")]
    TooManySessions(usize),
    #[error(
        "this is not the browser that began the session, or the response code is missing or wrong"
    )]
    OtherBrowser,
    #[error("{0} is not supported")]
    Unsupported(String),
    #[error("the answer does not meet the query: {0}")]
    QueryNotMet(String),
    #[error("the answer was made for another session, or with another key; expected were {0}")]
    OtherTranscript(Box<Expected>),
    #[error("the request was not made for the origin {0}")]
    UnexpectedOrigin(String),
    #[error("the request expired at {0}")]
    RequestExpired(jiff::Timestamp),
    #[error("the wallet could not answer: {0}")]
    WalletFailed(String),
}

impl Error {
    /// The kind of failure, for programs.
    pub fn code(&self) -> ErrorCode {
        match self {
            Self::Cbor(cause) => cause.code(),
            Self::Engagement(cause) => cause.code(),
            Self::Key(cause) => cause.code(),
            Self::Jwe(cause) => cause.code(),
            Self::Document(cause) => cause.code(),
            Self::UntrustedSigner(cause) => cause.code(),
            Self::Malformed(_) => ErrorCode::Malformed,
            Self::Decryption | Self::RequestSignature => ErrorCode::BadSignature,
            Self::RepeatedCounter
            | Self::Replayed
            | Self::Origin { .. }
            | Self::OtherBrowser
            | Self::OtherTranscript(_)
            | Self::UnexpectedOrigin(_) => ErrorCode::Misdirected,
            Self::NeedlessKey
            | Self::UnexpectedDocument(_)
            | Self::Status(_)
            | Self::WalletFailed(_) => ErrorCode::Protocol,
            Self::NoCommonCurve | Self::Unsupported(_) => ErrorCode::Unsupported,
            Self::QueryNotMet(_) => ErrorCode::NotReturned,
            Self::RequestExpired(_) => ErrorCode::Expired,
            Self::MismatchedSigner(_) => ErrorCode::Untrusted,
            Self::TooManyAges => ErrorCode::Usage,
            Self::Closed => ErrorCode::Cancelled,
            Self::UnknownSession => ErrorCode::NotFound,
            Self::TooManySessions(_) => ErrorCode::Unavailable,
        }
    }
}

pub(crate) fn malformed(why: impl std::fmt::Display) -> Error {
    Error::Malformed(why.to_string())
}
