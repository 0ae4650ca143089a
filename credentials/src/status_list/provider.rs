//! The list in which a wallet's provider revokes its attestations.

use jiff::{SignedDuration, Timestamp};

use super::entries::Entries;
use super::reference::Entry;

/// A list whose signature and times hold.
#[derive(Debug)]
pub struct ProviderList {
    pub(super) entries: Entries,
    /// When it was signed.
    pub issued_at: Timestamp,
    /// When it can no longer be used.
    pub valid_until: Timestamp,
    /// How long it may be kept before it is fetched again.
    pub ttl: Option<SignedDuration>,
}

impl ProviderList {
    /// 0 is valid, and 1 is revoked. `None` if the list is too short.
    pub fn status(&self, index: u64) -> Option<u8> {
        self.entries.status(&Entry::Index(index))
    }

    /// In memory.
    pub fn bytes(&self) -> usize {
        self.entries.bytes()
    }
}
