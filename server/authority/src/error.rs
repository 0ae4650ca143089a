//! Why a request is not carried out.

use mdoc_core::{ErrorCode, MessageError, Problem};
use mdoc_crypto::KeyError;
use mdoc_crypto::x509::RevocationError;
use mdoc_kit::Failure;
use mdoc_service::database::DatabaseError;
use mdoc_service::lanes::Unserved;
use mdoc_service::rate::RateExceeded;
use mdoc_store::{Scope, StoreError};

#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("{0}")]
    Malformed(String),
    #[error(transparent)]
    BadMessage(#[from] MessageError),
    #[error("the token is unknown, expired, spent or withdrawn")]
    BadToken,
    #[error("a valid admin key is needed, as Authorization: Bearer KEY")]
    BadAdminKey,
    /// A device's call is not taken, for a cause of this kind.
    #[error("{1}")]
    BadDevice(ErrorCode, &'static str),
    #[error("this key lacks the scope {}", .0.iter().map(|scope| scope.name()).collect::<Vec<_>>().join(" or "))]
    MissingScope(Vec<Scope>),
    #[error("{0}")]
    Forbidden(String),
    /// The reader may be in order, but there is no CRL to show it.
    #[error(
        "the client certificate is refused: {0}. The issuer must act, by getting a current CRL of the reader's CA; no setting of the reader's helps"
    )]
    ReaderUnchecked(RevocationError),
    #[error(transparent)]
    RateLimited(#[from] RateExceeded),
    /// An OAuth error code, and its description.
    #[error("{1}")]
    OAuth(&'static str, &'static str),
    /// The same, with a description that names the cause.
    #[error("{1}")]
    Rejected(&'static str, String),
    /// The token is good and spent, and OpenID Connect has no ID token to give for it.
    #[error("nothing that was asked for is released")]
    NothingReleased,
    #[error("{0}")]
    NotFound(String),
    #[error("{0}")]
    Conflict(String),
    #[error("the document changed while it was being signed; try again")]
    ChangedMeanwhile,
    #[error("the document has changed since it was read, so nothing is done; read it again")]
    PreconditionFailed,
    #[error("{0}")]
    Gone(String),
    #[error("{0}")]
    BadValue(String),
    #[error("{}", .0.iter().map(Problem::to_string).collect::<Vec<_>>().join(" | "))]
    BadElements(Vec<Problem>),
    #[error("{} of the documents' values are bad, and nothing is stored", .0.len())]
    BadDocuments(Vec<(usize, Problem)>),
    #[error("the body is larger than the limit of {0} bytes")]
    TooLarge(usize),
    #[error("the body did not arrive within {0} seconds")]
    TooSlow(u64),
    #[error("no signer is valid, unrevoked and fit for the document")]
    NoSigner,
    /// Another party's server that we depend on. Health says what is wrong with it.
    #[error("{0} cannot be used now; try again later")]
    Upstream(&'static str),
    #[error("a key failed: {0}")]
    Key(#[from] KeyError),
    #[error(transparent)]
    Store(#[from] StoreError),
}

impl Refusal {
    /// Our own failures are told apart only in the log.
    pub fn code(&self) -> ErrorCode {
        match self {
            Self::OAuth(error, _) | Self::Rejected(error, _) => match *error {
                "invalid_grant" | "invalid_token" => ErrorCode::TokenRefused,
                "invalid_client" => ErrorCode::Unauthorized,
                "access_denied" | "insufficient_scope" | "credential_request_denied" => {
                    ErrorCode::Forbidden
                }
                "consent_required" | "interaction_required" => ErrorCode::NoAnswer,
                _ => ErrorCode::Malformed,
            },
            Self::BadToken => ErrorCode::TokenRefused,
            Self::BadAdminKey => ErrorCode::Unauthorized,
            Self::MissingScope(_) | Self::Forbidden(_) => ErrorCode::Forbidden,
            Self::Malformed(_) => ErrorCode::Malformed,
            Self::BadMessage(cause) => cause.code(),
            Self::ReaderUnchecked(cause) => cause.code(),
            Self::NothingReleased => ErrorCode::NotReturned,
            Self::BadDevice(code, _) => *code,
            Self::RateLimited(_) => ErrorCode::RateLimited,
            Self::NotFound(_) => ErrorCode::NotFound,
            Self::Conflict(_) | Self::ChangedMeanwhile => ErrorCode::Conflict,
            Self::PreconditionFailed => ErrorCode::PreconditionFailed,
            Self::Gone(_) => ErrorCode::Cancelled,
            Self::BadValue(_) | Self::BadElements(_) | Self::BadDocuments(_) => ErrorCode::Invalid,
            Self::TooLarge(_) => ErrorCode::TooLarge,
            Self::TooSlow(_) => ErrorCode::Network,
            Self::Store(StoreError::Unauthentic(_) | StoreError::NewerFormat) => {
                ErrorCode::Internal
            }
            Self::Store(StoreError::Database(DatabaseError::OutcomeUnknown)) => {
                ErrorCode::OutcomeUnknown
            }
            Self::NoSigner | Self::Upstream(_) | Self::Key(_) | Self::Store(_) => {
                ErrorCode::Unavailable
            }
        }
    }

    /// What a caller over the network is told. Our own failures are described only in the log.
    pub fn public_message(&self) -> String {
        match self {
            _ if self.code() == ErrorCode::Internal => {
                "a stored value cannot be used; the log says more".into()
            }
            unconfirmed if self.code() == ErrorCode::OutcomeUnknown => unconfirmed.to_string(),
            Self::Store(StoreError::Busy) => "the server is overloaded; try again".into(),
            Self::Store(StoreError::ClockSkew(_)) => {
                "this replica's clock is wrong; try again".into()
            }
            Self::Store(_) => "the database is unavailable; try again".into(),
            Self::Key(KeyError::HsmUnavailable(_) | KeyError::WrongPin) => {
                "no signer is available, because the HSM is failing or overloaded; nothing is spent \
                 or issued"
                    .into()
            }
            Self::NoSigner | Self::Key(_) => {
                "no signer is available; nothing is spent or issued".into()
            }
            callers_own => callers_own.to_string(),
        }
    }

    /// Whether the database is the cause, so that writing of the failure to it would fail too.
    pub(crate) fn is_outage(&self) -> bool {
        matches!(self, Self::Store(StoreError::Database(_) | StoreError::Busy))
    }

    pub(crate) fn no_holder() -> Self {
        Self::NotFound("there is no such holder".into())
    }

    pub(crate) fn no_document() -> Self {
        Self::NotFound("there is no such holder, or the holder has no document of this type".into())
    }

    /// For a name that the public repository does not serve.
    pub fn not_published() -> Self {
        Self::NotFound("nothing is published under this name".into())
    }
}

impl From<Unserved> for Refusal {
    fn from(unserved: Unserved) -> Self {
        Self::Store(unserved.into())
    }
}

/// Whoever runs a command is told of our own failures too.
impl From<Refusal> for Failure {
    fn from(refusal: Refusal) -> Self {
        match refusal {
            Refusal::Store(cause) => cause.into(),
            other => Self::refused(other.code(), other),
        }
    }
}
