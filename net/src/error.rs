//! What can go wrong on the way to a server.

use std::net::IpAddr;
use std::time::Duration;

use mdoc_core::ErrorCode;

/// Why an exchange failed.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum NetError {
    #[error("the URL {url} cannot be used: {why}")]
    Url { url: String, why: String },
    #[error("{host} is at {address}, which is not a public address and has not been allowed")]
    AddressRefused { host: String, address: IpAddr },
    #[error("cannot reach {host}: {cause}")]
    Unreachable { host: String, cause: String },
    #[error("TLS with {host} failed: {cause}")]
    Tls { host: String, cause: String },
    #[error("the connection broke: {0}")]
    Broken(String),
    #[error("no complete answer came within {} seconds", .0.as_secs())]
    Timeout(Duration),
    #[error("the answer is larger than the limit of {0} bytes")]
    TooLarge(usize),
    #[error("the gzip data is damaged or truncated")]
    Gzip,
    #[error("the server redirected more than {0} times")]
    TooManyRedirects(usize),
    #[error("the server answered {status}{}", if .detail.is_empty() { String::new() } else { format!(": {}", .detail) })]
    Status { status: u16, detail: String },
    #[error("the proxy {proxy} answered {status} for {host}: {}", if matches!(.status, 401 | 407) { "its user and password are missing or wrong" } else { "it does not allow that host or port" })]
    ProxyRefused { proxy: String, host: String, status: u16 },
    #[error("it was sent and may have taken effect, but that was not confirmed: {0}")]
    Unconfirmed(String),
}

impl NetError {
    /// The kind of failure, for programs.
    pub fn code(&self) -> ErrorCode {
        match self {
            Self::Url { .. } => ErrorCode::Malformed,
            Self::AddressRefused { .. } => ErrorCode::AddressRefused,
            Self::Unreachable { .. } | Self::Broken(_) | Self::Timeout(_) => ErrorCode::Network,
            Self::Tls { .. } => ErrorCode::Tls,
            Self::TooLarge(_) => ErrorCode::TooLarge,
            Self::Gzip | Self::TooManyRedirects(_) => ErrorCode::Protocol,
            Self::Status { status, .. } => ErrorCode::of_http_status(*status),
            Self::ProxyRefused { .. } => ErrorCode::ProxyRefused,
            Self::Unconfirmed(_) => ErrorCode::OutcomeUnknown,
        }
    }
}

impl NetError {
    /// Whether the request may have arrived, though no answer did.
    #[doc(hidden)]
    pub fn is_lost_answer(&self) -> bool {
        matches!(self, Self::Broken(_) | Self::Timeout(_) | Self::Status { status: 502 | 504, .. })
    }

    /// Blames a URL.
    pub fn url(url: &str, why: impl std::fmt::Display) -> Self {
        Self::Url { url: mdoc_core::encoding::quoted(url), why: why.to_string() }
    }
}
