//! How a database fails.

use std::error::Error;

use diesel::result::{DatabaseErrorKind, Error as DieselError};
use mdoc_core::ErrorCode;

/// No message holds a value from a row.
#[derive(Debug, Clone, thiserror::Error)]
pub enum DatabaseError {
    #[error("the database failed: {0}")]
    Unavailable(String),
    #[error("the database did not answer in time")]
    Timeout,
    #[error("another request changed the same rows")]
    Contended,
    #[error("another process has the database open; stop the server first")]
    InUse,
}

/// The error of work that runs in a transaction.
pub trait TransactionError: From<DatabaseError> + From<DieselError> {
    /// Whether it collided with another transaction, so that running it again may succeed.
    fn is_contended(&self) -> bool;
}

impl DatabaseError {
    pub fn unavailable(cause: impl std::fmt::Display) -> Self {
        Self::Unavailable(cause.to_string().split_whitespace().collect::<Vec<_>>().join(" "))
    }

    pub fn code(&self) -> ErrorCode {
        match self {
            Self::Unavailable(_) | Self::Timeout | Self::Contended => ErrorCode::Unavailable,
            Self::InUse => ErrorCode::Conflict,
        }
    }
}

impl From<DieselError> for DatabaseError {
    fn from(error: DieselError) -> Self {
        use DatabaseErrorKind::{SerializationFailure, UniqueViolation};
        match error {
            DieselError::DatabaseError(UniqueViolation | SerializationFailure, _) => {
                Self::Contended
            }
            DieselError::DatabaseError(_, info) if info.sqlstate() == DEADLOCK.parse().ok() => {
                Self::Contended
            }
            other => Self::unavailable(other),
        }
    }
}

/// The error's own text says only what kind it is.
impl From<postgres::Error> for DatabaseError {
    fn from(error: postgres::Error) -> Self {
        Self::unavailable(
            error.source().map_or_else(|| error.to_string(), |cause| format!("{error}: {cause}")),
        )
    }
}

/// PostgreSQL's SQLSTATE for it.
const DEADLOCK: &str = "40P01";
