//! Why a command, or a service that is starting, stopped.

use std::fmt::Display;
use std::path::Path;

use mdoc_core::ErrorCode;
use mdoc_crypto::KeyError;

use crate::FileError;
use crate::journal::JournalError;

/// Why a command stopped.
#[derive(Debug, thiserror::Error)]
#[error("{message}")]
pub struct Failure {
    message: String,
    code: ErrorCode,
    is_bad_input: bool,
}

impl Failure {
    /// A negative verdict or a refusal: exit code 1.
    pub fn refused(code: ErrorCode, cause: impl Display) -> Self {
        Self { message: cause.to_string(), code, is_bad_input: false }
    }

    /// A failure of the program or its machine: exit code 1.
    pub fn internal(cause: impl Display) -> Self {
        Self::refused(ErrorCode::Internal, cause)
    }

    /// Something that the command was given cannot be used: exit code 2.
    pub fn bad_input(code: ErrorCode, cause: impl Display) -> Self {
        Self { message: cause.to_string(), code, is_bad_input: true }
    }

    /// Wrong arguments: exit code 2.
    pub fn usage(cause: impl Display) -> Self {
        Self::bad_input(ErrorCode::Usage, cause)
    }

    /// Input that cannot be read as what it should be: exit code 2.
    pub fn malformed(cause: impl Display) -> Self {
        Self::bad_input(ErrorCode::Malformed, cause)
    }

    /// Names the file that it is about.
    #[must_use]
    pub fn about(self, file: &Path) -> Self {
        Self { message: format!("{}: {}", file.display(), self.message), ..self }
    }

    /// Whether its exit code is 2.
    pub fn is_bad_input(&self) -> bool {
        self.is_bad_input
    }

    /// The kind of failure, for programs.
    pub fn code(&self) -> ErrorCode {
        self.code
    }
}

impl From<FileError> for Failure {
    fn from(error: FileError) -> Self {
        Self::bad_input(error.code(), error)
    }
}

impl From<KeyError> for Failure {
    fn from(error: KeyError) -> Self {
        Self::refused(error.code(), error)
    }
}

impl From<JournalError> for Failure {
    fn from(error: JournalError) -> Self {
        match error {
            JournalError::File(error) => error.into(),
            tampered => Self::refused(ErrorCode::Tampered, tampered),
        }
    }
}
