//! Why the CA does not do what was asked.

use mdoc_core::ErrorCode;
use mdoc_crypto::KeyError;
use mdoc_crypto::x509::IssueError;
use mdoc_kit::FileError;
use mdoc_kit::journal::JournalError;

/// Why the CA does not do what was asked.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum CaError {
    /// A file or a key cannot be read, written or opened.
    #[error("{0}")]
    Input(String),
    /// The ledger or its key has been altered.
    #[error("{0}")]
    Tampered(String),
    /// The certificate or CRL would be off profile.
    #[error(transparent)]
    Issue(#[from] IssueError),
    /// The request is against the CA's rules.
    #[error("{0}")]
    Refused(String),
}

impl CaError {
    /// The kind of failure, for programs.
    pub fn code(&self) -> ErrorCode {
        match self {
            Self::Input(_) => ErrorCode::File,
            Self::Tampered(_) => ErrorCode::Tampered,
            Self::Issue(cause) => cause.code(),
            Self::Refused(_) => ErrorCode::Refused,
        }
    }
}

impl CaError {
    pub(crate) fn refused<T>(why: impl Into<String>) -> Result<T, Self> {
        Err(Self::Refused(why.into()))
    }
}

impl From<KeyError> for CaError {
    fn from(error: KeyError) -> Self {
        Self::Issue(error.into())
    }
}

#[doc(hidden)]
impl From<FileError> for CaError {
    fn from(error: FileError) -> Self {
        Self::Input(error.to_string())
    }
}

#[doc(hidden)]
impl From<JournalError> for CaError {
    fn from(error: JournalError) -> Self {
        match error {
            JournalError::File(error) => error.into(),
            tampered => Self::Tampered(tampered.to_string()),
        }
    }
}

#[cfg(feature = "command")]
#[doc(hidden)]
impl From<CaError> for mdoc_kit::Failure {
    fn from(error: CaError) -> Self {
        match error {
            CaError::Input(_) => Self::bad_input(error.code(), error),
            refusal => Self::refused(refusal.code(), refusal),
        }
    }
}
