//! The names by which programs tell failures apart.

use std::fmt;

use serde::{Serialize, Serializer};

/// What kind of failure an error is. Commands, routes and libraries give the same codes, and a
/// code keeps its meaning in every release, where a message may be reworded.
// The manual's tables are made from the variants' comments, in the order of `ALL`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorCode {
    /// The other side cannot be reached, or the connection broke or timed out.
    Network,
    /// The server, its database or its signer cannot do the work just now.
    Unavailable,
    /// A change was not confirmed, and may or may not have been made.
    OutcomeUnknown,
    /// The caller has sent too many requests. A route's `Retry-After` says how long to wait.
    RateLimited,
    /// No usable CRL could be had for a certificate. That is the issuer's certificate, or the
    /// reader's own if the issuer checks it.
    RevocationUnknown,
    /// No usable status list could be had for a document, or for one of the lists that it names.
    StatusUnknown,
    /// The issuer cannot be judged, because one of the reader's own trust lists is out of date,
    /// past its grace or not yet fetched, or has a revoked signer.
    TrustUnknown,

    /// The issuer does not take the token, or a wallet's enrolment code, offer or transaction code.
    /// It is unknown, expired, spent or withdrawn, or the issuer has stopped waiting for the
    /// holder.
    TokenRefused,
    /// The holder or the reader did not answer within the time that you allowed.
    NoAnswer,
    /// The exchange was cancelled or has ended, or the holder dismissed the prompt for a key.
    Cancelled,
    /// No document came, or the answer does not meet the query. The issuer does not say whether the
    /// holder declined or the document is not in force.
    NotReturned,

    /// A signer or a server is not one that you trust for this type, purpose, country or state.
    Untrusted,
    /// The content does not match its signature or digest, or cannot be decrypted.
    BadSignature,
    /// A document, a certificate or a trust list has run out.
    Expired,
    /// A document, a certificate or a trust list is dated in the future. Check your own clock too.
    NotYetValid,
    /// A document or a certificate is revoked.
    Revoked,
    /// A document is suspended.
    Suspended,
    /// A message was made for another verifier or session, or has been sent before.
    Misdirected,
    /// A trust list or a ledger is older than one that was seen before.
    Rollback,

    /// The arguments or the call are wrong.
    Usage,
    /// A file, a message or a request cannot be read as what it should be.
    Malformed,
    /// A value breaks the rules of its document type or its profile.
    Invalid,
    /// The input uses a version, an algorithm or a mechanism that is not supported.
    Unsupported,
    /// The input passes a limit of size.
    TooLarge,
    /// A file cannot be read or written, or the key in it cannot be opened.
    File,
    /// A key is missing, is the wrong one, or failed.
    Key,
    /// The TLS handshake was refused, by either side.
    Tls,
    /// The host is at an address that has not been allowed.
    AddressRefused,
    /// The other side broke the protocol.
    Protocol,
    /// The admin key or the client's credentials are missing or wrong.
    Unauthorized,
    /// The issuer does not take this device: it has been revoked, or was never enrolled.
    DeviceRefused,
    /// The caller may not do or have this.
    Forbidden,
    /// There is no such thing.
    NotFound,
    /// The present state of things does not allow it.
    Conflict,
    /// The request is against the rules of the CA, the registry or the server.
    Refused,
    /// A check ran to its end, and found something that needs doing.
    CheckFailed,
    /// A ledger, a log or a stored value has been altered.
    Tampered,
    /// The program or its machine failed. The log says more.
    Internal,
    /// The document has changed since it was read, so the write was not made. Read it again.
    PreconditionFailed,
    /// A device's call is dated more than two minutes from the issuer's clock. Our library corrects
    /// that by itself.
    WrongClock,
    /// The proxy wants a password, or does not allow the host.
    ProxyRefused,
}

impl ErrorCode {
    /// Every code.
    pub const ALL: &[Self] = &[
        Self::Network,
        Self::Unavailable,
        Self::OutcomeUnknown,
        Self::RateLimited,
        Self::RevocationUnknown,
        Self::StatusUnknown,
        Self::TrustUnknown,
        Self::TokenRefused,
        Self::NoAnswer,
        Self::Cancelled,
        Self::NotReturned,
        Self::Untrusted,
        Self::BadSignature,
        Self::Expired,
        Self::NotYetValid,
        Self::Revoked,
        Self::Suspended,
        Self::Misdirected,
        Self::Rollback,
        Self::Usage,
        Self::Malformed,
        Self::Invalid,
        Self::Unsupported,
        Self::TooLarge,
        Self::File,
        Self::Key,
        Self::Tls,
        Self::AddressRefused,
        Self::ProxyRefused,
        Self::Protocol,
        Self::Unauthorized,
        Self::DeviceRefused,
        Self::WrongClock,
        Self::Forbidden,
        Self::NotFound,
        Self::Conflict,
        Self::PreconditionFailed,
        Self::Refused,
        Self::CheckFailed,
        Self::Tampered,
        Self::Internal,
    ];

    /// The code as JSON has it, such as `token-refused`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Network => "network",
            Self::Unavailable => "unavailable",
            Self::OutcomeUnknown => "outcome-unknown",
            Self::RateLimited => "rate-limited",
            Self::RevocationUnknown => "revocation-unknown",
            Self::StatusUnknown => "status-unknown",
            Self::TrustUnknown => "trust-unknown",
            Self::TokenRefused => "token-refused",
            Self::NoAnswer => "no-answer",
            Self::Cancelled => "cancelled",
            Self::NotReturned => "not-returned",
            Self::Untrusted => "untrusted",
            Self::BadSignature => "bad-signature",
            Self::Expired => "expired",
            Self::NotYetValid => "not-yet-valid",
            Self::Revoked => "revoked",
            Self::Suspended => "suspended",
            Self::Misdirected => "misdirected",
            Self::Rollback => "rollback",
            Self::Usage => "usage",
            Self::Malformed => "malformed",
            Self::Invalid => "invalid",
            Self::Unsupported => "unsupported",
            Self::TooLarge => "too-large",
            Self::File => "file",
            Self::Key => "key",
            Self::Tls => "tls",
            Self::AddressRefused => "address-refused",
            Self::ProxyRefused => "proxy-refused",
            Self::Protocol => "protocol",
            Self::Unauthorized => "unauthorized",
            Self::DeviceRefused => "device-refused",
            Self::WrongClock => "wrong-clock",
            Self::Forbidden => "forbidden",
            Self::NotFound => "not-found",
            Self::Conflict => "conflict",
            Self::PreconditionFailed => "precondition-failed",
            Self::Refused => "refused",
            Self::CheckFailed => "check-failed",
            Self::Tampered => "tampered",
            Self::Internal => "internal",
        }
    }

    /// The code with this name; `None` for one of a later release.
    pub fn from_name(name: &str) -> Option<Self> {
        Self::ALL.iter().copied().find(|code| code.as_str() == name)
    }

    /// Whether the same call may succeed later. Such a failure is no verdict on a document.
    pub fn is_temporary(self) -> bool {
        matches!(
            self,
            Self::Network
                | Self::Unavailable
                | Self::OutcomeUnknown
                | Self::RateLimited
                | Self::RevocationUnknown
                | Self::StatusUnknown
                | Self::TrustUnknown
        )
    }

    /// What an HTTP status says by itself.
    #[doc(hidden)]
    pub fn of_http_status(status: u16) -> Self {
        match status {
            400 => Self::Malformed,
            401 => Self::Unauthorized,
            403 => Self::Forbidden,
            404 => Self::NotFound,
            405 => Self::Usage,
            408 => Self::Network,
            409 => Self::Conflict,
            410 => Self::Cancelled,
            412 => Self::PreconditionFailed,
            413 => Self::TooLarge,
            422 => Self::Invalid,
            429 => Self::RateLimited,
            500 => Self::Internal,
            502..=504 => Self::Unavailable,
            _ => Self::Protocol,
        }
    }
}

impl fmt::Display for ErrorCode {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.pad(self.as_str())
    }
}

impl Serialize for ErrorCode {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.as_str())
    }
}
