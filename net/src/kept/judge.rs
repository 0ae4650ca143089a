//! What one kind of kept file must say about itself.

use std::fmt::Display;

use jiff::{SignedDuration, Timestamp};
use mdoc_kit::FileError;

use crate::NetError;

/// Decides which files are worth keeping, and how often to look for another.
pub trait Judge: Send + Sync + 'static {
    /// A file that is genuine.
    type Content: Send + Sync + 'static;
    /// Why there is none.
    type Error: Display + Clone + Send + Sync + 'static;

    /// The largest file, also once inflated.
    const MAX_BYTES: usize;
    /// The pause after a first failure. It doubles with each further one.
    const RETRY_AFTER: SignedDuration;
    /// The media types that are asked for.
    const ACCEPT: &str = "*/*";

    /// Checks that a file is genuine, whether it was fetched or remembered. It may take long.
    fn read(&self, file: &[u8], now: Timestamp) -> Result<Self::Content, Self::Error>;

    /// Fetches whatever [`Judge::admit`] will need.
    fn prepare(
        &self,
        _new: &Self::Content,
        _held: Option<&Self::Content>,
    ) -> impl Future<Output = ()> + Send {
        async {}
    }

    /// Decides whether a genuine file takes the place of the one that is held.
    fn admit(
        &self,
        new: &Self::Content,
        held: Option<&Self::Content>,
        now: Timestamp,
    ) -> Result<Admission, Self::Error>;

    /// The time within which a copy is refreshed.
    fn period(&self, content: &Self::Content) -> SignedDuration;

    /// When a copy stops being valid by its own word.
    fn ends_at(&self, content: &Self::Content) -> Option<Timestamp>;

    /// About how much memory it takes.
    fn size(_content: &Self::Content, file: &[u8]) -> usize {
        file.len()
    }

    /// A failed fetch, as this kind's error.
    fn unreachable(&self, cause: NetError) -> Self::Error;

    /// A local file that cannot be read, as this kind's error.
    fn unreadable(&self, cause: FileError) -> Self::Error {
        self.unreachable(NetError::Broken(cause.to_string()))
    }
}

/// What becomes of a genuine file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Admission {
    /// It is held from now on.
    Replace,
    /// It shows that the held one is still right.
    Confirm,
}
