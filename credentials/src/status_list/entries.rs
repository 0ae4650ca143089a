//! What a list says of each entry.

use mdoc_core::encoding::from_any_base64;
use serde_json::{Map, Value as Json};

use super::MAX_BYTES;
use super::reference::Entry;
use crate::error::malformed;
use crate::{VerifyError, zlib};

/// A list holds statuses, identifiers or both.
#[derive(Debug)]
pub(super) struct Entries {
    packed: Option<PackedEntries>,
    revoked: Option<Map<String, Json>>,
}

impl Entries {
    pub fn read(claims: &Json) -> Result<Self, VerifyError> {
        let revoked = claims.pointer("/identifier_list/identifiers").and_then(Json::as_object);
        let packed = match claims.get("status_list") {
            None if revoked.is_some() => None,
            list => Some(PackedEntries::read(list.unwrap_or(&Json::Null))?),
        };
        Ok(Self { packed, revoked: revoked.cloned() })
    }

    pub fn bytes(&self) -> usize {
        self.packed.as_ref().map_or(0, |packed| packed.bytes.len())
    }

    pub fn status(&self, entry: &Entry) -> Option<u8> {
        match entry {
            Entry::Index(index) => self.packed.as_ref()?.status(*index),
            Entry::Id(id) => Some(self.revoked.as_ref()?.contains_key(id).into()),
        }
    }
}

#[derive(Debug)]
struct PackedEntries {
    bits: u64,
    bytes: Vec<u8>,
}

impl PackedEntries {
    fn read(list: &Json) -> Result<Self, VerifyError> {
        let bits = list.get("bits").and_then(Json::as_u64).filter(|n| [1, 2, 4, 8].contains(n));
        let compressed = list.get("lst").and_then(Json::as_str).and_then(from_any_base64);
        let (bits, compressed) = bits
            .zip(compressed)
            .ok_or_else(|| malformed("status_list needs lst, and bits of 1, 2, 4 or 8"))?;
        Ok(Self { bits, bytes: zlib::inflate(&compressed, MAX_BYTES)? })
    }

    fn status(&self, index: u64) -> Option<u8> {
        let start = index.checked_mul(self.bits)?;
        let byte = self.bytes.get(usize::try_from(start / 8).ok()?)?;
        Some(byte >> (start % 8) & (0xFF >> (8 - self.bits)))
    }
}

#[cfg(test)]
mod tests {
    use mdoc_core::encoding::base64url;
    use serde_json::json;

    use super::*;

    #[test]
    fn the_drafts_example_is_read_from_the_least_significant_bit() {
        let lst = base64url(mdoc_core::encoding::from_any_hex("78dadbb918000217015d").unwrap());
        let all = |bits: u8| {
            let entries =
                Entries::read(&json!({"status_list": {"bits": bits, "lst": lst}})).unwrap();
            (0..).map_while(|index| entries.status(&Entry::Index(index))).collect::<Vec<_>>()
        };
        assert_eq!(all(1), [1, 0, 0, 1, 1, 1, 0, 1, 1, 1, 0, 0, 0, 1, 0, 1]);
        assert_eq!(all(2), [1, 2, 3, 2, 3, 0, 2, 2]);
        assert_eq!(all(8), [0xB9, 0xA3]);
    }

    #[test]
    fn an_identifier_list_names_the_revoked() {
        let entries =
            Entries::read(&json!({"identifier_list": {"identifiers": {"AQ": {}}}})).unwrap();
        let asked = [Entry::Id("AQ".into()), Entry::Id("Ag".into()), Entry::Index(0)];
        assert_eq!(asked.map(|entry| entries.status(&entry)), [Some(1), Some(0), None]);
    }
}
