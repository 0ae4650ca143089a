//! Why a call is not served. A verdict on a document is no refusal, but an [`Outcome`](crate::outcome::Outcome).

use mdoc_core::ErrorCode;
use mdoc_crypto::KeyError;
use mdoc_kit::Failure;
use mdoc_service::database::{DatabaseError, TransactionError};
use mdoc_service::lanes::Unserved;
use mdoc_service::rate::RateExceeded;

#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("the API key is missing, wrong or revoked; send it as Authorization: Bearer KEY")]
    BadKey,
    #[error("{0}")]
    Forbidden(String),
    #[error(
        "the result is given only for the response code that the wallet's browser brought back"
    )]
    NeedsResponseCode,
    #[error("there is no such session: it has ended, or its result has been given")]
    NoSession,
    #[error("this code is being retrieved already; the first call gets the result")]
    UnderWay,
    #[error("{0}")]
    BadValue(String),
    /// What a wallet sent is no answer to its session.
    #[error(transparent)]
    Wallet(#[from] mdoc_presentation::Error),
    #[error(transparent)]
    RateLimited(#[from] RateExceeded),
    #[error("{0} sessions are waiting, which is site.max_sessions")]
    TooManySessions(u32),
    #[error("the verifier is overloaded")]
    Overloaded,
    #[error("a request cannot be signed: {0}")]
    Key(#[from] KeyError),
    #[error(transparent)]
    Database(#[from] DatabaseError),
    #[error("{0}")]
    Unreadable(&'static str),
}

impl Refusal {
    pub fn code(&self) -> ErrorCode {
        match self {
            Self::BadKey => ErrorCode::Unauthorized,
            Self::Forbidden(_) | Self::NeedsResponseCode => ErrorCode::Forbidden,
            Self::NoSession => ErrorCode::NotFound,
            Self::UnderWay => ErrorCode::Conflict,
            Self::BadValue(_) => ErrorCode::Invalid,
            Self::Wallet(cause) => cause.code(),
            Self::RateLimited(_) => ErrorCode::RateLimited,
            Self::TooManySessions(_) | Self::Overloaded | Self::Key(_) => ErrorCode::Unavailable,
            Self::Database(cause) => cause.code(),
            Self::Unreadable(_) => ErrorCode::Internal,
        }
    }
}

impl From<Unserved> for Refusal {
    fn from(cause: Unserved) -> Self {
        match cause {
            Unserved::Overloaded => Self::Overloaded,
            Unserved::TimedOut => DatabaseError::Timeout.into(),
            Unserved::MayHaveCommitted => DatabaseError::OutcomeUnknown.into(),
        }
    }
}

impl From<diesel::result::Error> for Refusal {
    fn from(error: diesel::result::Error) -> Self {
        Self::Database(error.into())
    }
}

impl TransactionError for Refusal {
    fn is_contended(&self) -> bool {
        matches!(self, Self::Database(DatabaseError::Contended))
    }
}

impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::BadValue(why) => Self::usage(why),
            Refusal::Unreadable(why) => Self::bad_input(ErrorCode::Key, why),
            other => Self::refused(other.code(), other),
        }
    }
}
