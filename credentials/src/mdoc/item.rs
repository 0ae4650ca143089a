//! `IssuerSignedItem`: one salted element.

use mdoc_core::cbor::{self, Cbor};
use mdoc_crypto::{KeyError, random_bytes};

use crate::VerifyError;
use crate::error::malformed;

#[derive(Debug, Clone)]
pub struct Item {
    pub id: String,
    pub value: Cbor,
    pub digest_id: u64,
    /// Tag 24 on the bytes as they came, which are what is hashed.
    pub wrapped: Cbor,
}

impl Item {
    pub fn read(wrapped: &Cbor) -> Result<Self, VerifyError> {
        let item = cbor::embedded(wrapped)?;
        let read = || {
            Some(Self {
                id: cbor::member(&item, "elementIdentifier")?.as_text()?.to_owned(),
                value: cbor::member(&item, "elementValue")?.clone(),
                digest_id: cbor::integer(cbor::member(&item, "digestID")?)?,
                wrapped: wrapped.clone(),
            })
        };
        read().ok_or_else(|| malformed("an item lacks its identifier, value or digestID"))
    }

    /// Gives the wrapped item, with a fresh salt.
    pub fn write(digest_id: u32, id: &str, value: Cbor) -> Result<Cbor, KeyError> {
        let members = [
            ("digestID", digest_id.into()),
            ("random", random_bytes::<32>()?.as_slice().into()),
            ("elementIdentifier", id.into()),
            ("elementValue", value),
        ];
        Ok(cbor::embed(&cbor::map(members.map(|(name, value)| (name, Some(value))))))
    }

    /// Random, so that it says nothing of the element; below 2^31; and not `is_taken`.
    pub fn new_digest_id(is_taken: impl Fn(u32) -> bool) -> Result<u32, KeyError> {
        loop {
            let id = u32::from_be_bytes(random_bytes()?) >> 1;
            if !is_taken(id) {
                return Ok(id);
            }
        }
    }
}
