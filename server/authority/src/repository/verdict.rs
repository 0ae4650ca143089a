//! What becomes of a file that is offered to the repository.

use mdoc_crypto::ReadError;
use mdoc_vical::ListError;

#[derive(Debug)]
pub struct Accepted {
    pub path: String,
    /// As it is served, whatever encoding it came in.
    pub content: Vec<u8>,
    pub is_new: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum Rejection {
    #[error("the file cannot be read: {0}")]
    Unreadable(String),
    #[error("it is not signed by a root in repository.roots, or by one linked from them")]
    UnknownSigner,
    #[error("{0}")]
    Invalid(String),
    #[error("{0}")]
    Early(String),
    #[error("it is a past issue, and is served as one")]
    Superseded,
    #[error("it is older than the {0} that is served, or forgets a revocation; that one stays")]
    Older(&'static str),
}

impl From<ReadError> for Rejection {
    fn from(error: ReadError) -> Self {
        Self::Unreadable(error.to_string())
    }
}

impl From<ListError> for Rejection {
    fn from(error: ListError) -> Self {
        match error {
            ListError::Unreadable(cause) => {
                Self::Unreadable(format!("it is no whole certificate, CRL or list: {cause}"))
            }
            early @ ListError::FromTheFuture { .. } => Self::Early(early.to_string()),
            other => Self::Invalid(other.to_string()),
        }
    }
}

/// A CRL may come before its root, and a root before its link: tries again while that helps.
pub(super) fn in_any_order<T, E>(
    mut items: Vec<T>,
    mut take: impl FnMut(&T) -> Result<Result<(), Rejection>, E>,
) -> Result<Vec<(T, Rejection)>, E> {
    loop {
        let count = items.len();
        let mut refused = Vec::new();
        for item in items {
            refused.extend(take(&item)?.err().map(|refusal| (item, refusal)));
        }
        if refused.len() == count {
            return Ok(refused);
        }
        items = refused.into_iter().map(|(item, _)| item).collect();
    }
}
