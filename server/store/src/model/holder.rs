//! The names of a holder, and what is on or off for one.

use mdoc_core::encoding::composed;
use serde::{Deserialize, Serialize};

/// The authority's own name for a holder. It has no `Debug`, to keep it out of logs.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct HolderId(pub(crate) String);

impl HolderId {
    pub const RULE: &str = "a holder id is 1 to 256 bytes of UTF-8, with no control character";

    pub fn new(text: &str) -> Option<Self> {
        let is_unfit = |c: char| c.is_control() || c == char::REPLACEMENT_CHARACTER;
        ((1..=256).contains(&text.len()) && !text.contains(is_unfit)).then(|| Self(composed(text)))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

/// The number by which a token or a device names its holder.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct HolderKey(#[serde(with = "hex")] pub(crate) Vec<u8>);

/// A holder, by either name.
#[derive(Clone, Copy)]
pub enum HolderRef<'a> {
    Id(&'a HolderId),
    Key(&'a HolderKey),
}

impl<'a> From<&'a HolderId> for HolderRef<'a> {
    fn from(id: &'a HolderId) -> Self {
        Self::Id(id)
    }
}

impl<'a> From<&'a HolderKey> for HolderRef<'a> {
    fn from(key: &'a HolderKey) -> Self {
        Self::Key(key)
    }
}

/// Who has turned server retrieval off for a holder. Neither can undo the other's choice.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct RetrievalSwitches {
    pub off_by_holder: bool,
    pub off_by_operator: bool,
}

impl RetrievalSwitches {
    pub fn is_on(&self) -> bool {
        *self == Self::default()
    }
}
