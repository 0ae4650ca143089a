//! Why a retrieval fails.

use std::time::Duration;

use mdoc_core::{ErrorCode, MessageError, SchemaError};
use mdoc_credentials::VerifyError;
use mdoc_crypto::KeyError;
use mdoc_crypto::x509::{PathError, RevocationError};
use mdoc_net::{NetError, Response};

use crate::Method;

/// Why a retrieval, a verification or a wallet's call fails.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum Error {
    #[error("the request cannot be made: {0}")]
    Request(&'static str),
    #[error("the engagement does not offer {wanted}; it offers {offered}")]
    MethodNotOffered { wanted: Method, offered: String },
    #[error(transparent)]
    Network(#[from] NetError),
    #[error("the token was not sent, since the server's TLS certificate is not trusted: {0}")]
    ServerNotTrusted(PathError),
    #[error("the token was not sent, since {0}")]
    ServerRevocation(RevocationError),
    #[error("the token was not sent, since {host} is pinned to another root than {root}")]
    Pin { host: String, root: String },
    #[error(
        "the issuer refused the token: it is unknown, expired, spent or withdrawn; ask the holder for a new code"
    )]
    TokenRefused,
    #[error("the issuer had no answer within {} seconds; the holder may not have given consent. Ask for a new code: a second try cancels this one", .0.as_secs())]
    StillWaiting(Duration),
    #[error("the issuer's response cannot be read: {0}")]
    Response(#[from] MessageError),
    #[error(transparent)]
    Document(#[from] VerifyError),
    #[error("the server belongs to {server}, but the document is signed under {signer}")]
    OtherAuthority { server: String, signer: String },
    #[error("the issuer returned a document of type {0}, which was not asked for, or twice")]
    UnexpectedDocument(String),
    #[error("the issuer is not trusted, and the list {list} could not be used: {cause}")]
    List { list: String, cause: mdoc_vical::ListError },
    #[error("the site is not trusted, and the list {list} could not be used: {cause}")]
    SiteList { list: String, cause: mdoc_vical::ListError },
    #[error("the document's status is unknown, since its list cannot be fetched: {0}")]
    StatusUnavailable(NetError),
    #[error(
        "the document's status is unknown, since the server gave an older list than one already seen"
    )]
    StatusRollback,
    #[error(transparent)]
    Presentation(#[from] mdoc_presentation::Error),
    #[error("the site ended the session without asking for anything")]
    SiteEnded,
    #[error("the request's signer is not trusted: {0}")]
    SiteRevoked(RevocationError),
    #[error("the issuer refused this device: {0}")]
    DeviceRefused(String),
    #[error(
        "a second reader presented your code, so it is cancelled and nothing was shared; someone may have photographed it"
    )]
    Cancelled,
    #[error("the holder API's answer cannot be read: {0}")]
    HolderApi(String),
    #[error("OpenID Connect with the issuer failed: {0}")]
    Oidc(String),
    #[error("the issuer does not take this OpenID client: {0}")]
    ClientRefused(String),
    #[error("the issuer cannot tell whether this reader is revoked: {0}")]
    ReaderUnchecked(NetError),
    #[error("the offer cannot be used: {0}")]
    BadOffer(String),
    /// `error` is the protocol's own code, such as `invalid_grant`.
    #[error("the issuer refused ({error}){}{description}", if .description.is_empty() { "" } else { ": " })]
    IssuanceRefused { error: String, description: String },
    #[error("OpenID4VCI with the issuer failed: {0}")]
    Openid4vci(String),
    #[error("the issuer needs what this wallet lacks: {0}")]
    WalletLacks(String),
    #[error("the enrolment code is unknown, expired or used; ask the issuer for a new one")]
    EnrollmentCodeRefused,
    #[error("this device's clock is too far from the issuer's, and could not be corrected")]
    WrongClock,
    #[error("the issuer has seen this call's proof before, so something on the way sent it twice")]
    Replayed,
    /// `name` is as the [`Storage`](crate::Storage) knows it.
    #[error("the wallet's {name} cannot be read or written: {cause}")]
    Storage { name: String, cause: String },
    #[error("the wallet's {name} cannot be used: {cause}")]
    Stored { name: String, cause: String },
    #[error("this needs an enrolment, and the wallet has none")]
    NotEnrolled,
    #[error("the wallet is enrolled already")]
    AlreadyEnrolled,
    #[error("the wallet has no mdoc that is still valid")]
    NoCopy,
    #[error("nothing in this wallet can fetch this document; ask the issuer for a new offer")]
    NoSource,
    #[error("this wallet has accepted the offer already, and it works once")]
    AlreadyAccepted,
    #[error("the transaction code {0}; nothing was sent")]
    TxCode(String),
    #[error(transparent)]
    Schema(#[from] SchemaError),
    #[error(transparent)]
    Key(#[from] KeyError),
}

impl Error {
    /// The kind of failure, for programs.
    pub fn code(&self) -> ErrorCode {
        match self {
            Self::Network(cause) => cause.code(),
            Self::ServerNotTrusted(cause) => cause.code(),
            Self::ServerRevocation(cause) | Self::SiteRevoked(cause) => cause.code(),
            Self::Document(cause) => cause.code(),
            Self::List { cause, .. } | Self::SiteList { cause, .. } => Self::code_of_list(cause),
            Self::ClientRefused(_) => ErrorCode::Unauthorized,
            Self::ReaderUnchecked(_) => ErrorCode::RevocationUnknown,
            Self::Presentation(cause) => cause.code(),
            Self::Schema(cause) => cause.code(),
            Self::Key(cause) => cause.code(),
            Self::Request(_) => ErrorCode::Usage,
            Self::MethodNotOffered { .. } => ErrorCode::Unsupported,
            Self::Pin { .. } | Self::OtherAuthority { .. } => ErrorCode::Untrusted,
            Self::TokenRefused => ErrorCode::TokenRefused,
            Self::StillWaiting(_) => ErrorCode::NoAnswer,
            Self::Response(_)
            | Self::UnexpectedDocument(_)
            | Self::HolderApi(_)
            | Self::Openid4vci(_)
            | Self::Oidc(_) => ErrorCode::Protocol,
            Self::BadOffer(_) => ErrorCode::Malformed,
            Self::WalletLacks(_) => ErrorCode::Unsupported,
            Self::IssuanceRefused { error, .. } => match error.as_str() {
                "invalid_grant" | "invalid_token" => ErrorCode::TokenRefused,
                "invalid_client" | "invalid_client_attestation" => ErrorCode::Unauthorized,
                "access_denied" | "insufficient_scope" | "credential_request_denied" => {
                    ErrorCode::Forbidden
                }
                "temporarily_unavailable" => ErrorCode::Unavailable,
                _ => ErrorCode::Protocol,
            },
            Self::StatusUnavailable(_) | Self::StatusRollback => ErrorCode::StatusUnknown,
            Self::SiteEnded | Self::Cancelled => ErrorCode::Cancelled,
            Self::DeviceRefused(_) => ErrorCode::DeviceRefused,
            Self::EnrollmentCodeRefused
            | Self::NoSource
            | Self::AlreadyAccepted
            | Self::TxCode(_) => ErrorCode::TokenRefused,
            Self::WrongClock => ErrorCode::WrongClock,
            Self::Replayed => ErrorCode::Misdirected,
            Self::Storage { .. } => ErrorCode::File,
            Self::Stored { .. } => ErrorCode::Malformed,
            Self::NotEnrolled => ErrorCode::Usage,
            Self::AlreadyEnrolled => ErrorCode::Conflict,
            Self::NoCopy => ErrorCode::NotFound,
        }
    }

    /// A list that has run out, or whose signer is revoked, must not read as a document that has.
    #[doc(hidden)]
    pub fn code_of_list(refusal: &mdoc_vical::ListError) -> ErrorCode {
        use ErrorCode::{Expired, NotYetValid, Revoked, Rollback, TrustUnknown};
        match refusal.code() {
            Expired | NotYetValid | Revoked | Rollback => TrustUnknown,
            other => other,
        }
    }

    /// An issuer's answer that is not the one that was hoped for.
    pub(crate) fn of_answer(response: &Response) -> Self {
        match response.code() {
            Some(ErrorCode::RevocationUnknown) => Self::ReaderUnchecked(response.to_error()),
            _ => response.to_error().into(),
        }
    }
}
