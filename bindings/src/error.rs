//! The one exception that callers get.

use mdoc_client::engagement::EngagementError;
use mdoc_client::{ErrorCode, FileError, KeyError, VerifyError, presentation};

/// Why a call fails.
#[derive(Debug, thiserror::Error, uniffi::Error)]
pub enum MdocError {
    /// `code` is for programs, and `reason` for people.
    #[error("{reason}")]
    Failed { code: String, reason: String },
}

#[uniffi::export]
impl MdocError {
    /// The kind of failure, such as `token-refused`. It keeps its meaning in every release.
    pub fn code(&self) -> String {
        let Self::Failed { code, .. } = self;
        code.clone()
    }

    /// Whether the same call may succeed later.
    pub fn is_temporary(&self) -> bool {
        ErrorCode::from_name(&self.code()).is_some_and(ErrorCode::is_temporary)
    }
}

impl MdocError {
    pub fn new(code: ErrorCode, reason: impl ToString) -> Self {
        Self::Failed { code: code.as_str().into(), reason: reason.to_string() }
    }

    pub fn usage(reason: impl ToString) -> Self {
        Self::new(ErrorCode::Usage, reason)
    }

    pub fn malformed(reason: impl ToString) -> Self {
        Self::new(ErrorCode::Malformed, reason)
    }
}

macro_rules! from_errors_with_codes {
    ($($error:ty),*) => {$(
        impl From<$error> for MdocError {
            fn from(error: $error) -> Self {
                Self::new(error.code(), error)
            }
        }
    )*};
}

from_errors_with_codes!(
    mdoc_client::Error,
    mdoc_client::NetError,
    presentation::Error,
    EngagementError,
    FileError,
    KeyError,
    VerifyError
);
