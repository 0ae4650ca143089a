//! Reading the mobile security object.

use jiff::Timestamp;
use mdoc_core::cbor::{self, Cbor};
use mdoc_core::encoding::quoted;
use mdoc_crypto::hash::Hash;

use crate::VerifyError;
use crate::error::malformed;
use crate::status_list::StatusClaim;

#[derive(Debug, Clone)]
pub struct Mso {
    pub doc_type: String,
    pub hash: Hash,
    pub device_key: Cbor,
    pub signed: Timestamp,
    pub valid_from: Timestamp,
    pub valid_until: Timestamp,
    pub status: Option<StatusClaim>,
    whole: Cbor,
}

impl Mso {
    pub fn read(payload: &[u8]) -> Result<Self, VerifyError> {
        let whole = cbor::embedded(&cbor::decode(payload)?)?;
        let missing =
            |name: &str| malformed(format!("{name} is missing from the MSO, or of the wrong type"));
        let text =
            |name| cbor::member(&whole, name).and_then(Cbor::as_text).ok_or_else(|| missing(name));
        let within = |map, name| cbor::member(cbor::member(&whole, map)?, name);
        let time = |name| {
            let text = within("validityInfo", name)
                .map(|item| item.as_tag().map_or(item, |(_, text)| text))
                .and_then(Cbor::as_text);
            text.and_then(|text| text.parse::<Timestamp>().ok()).ok_or_else(|| missing(name))
        };
        if !text("version")?.starts_with("1.") {
            return Err(malformed(format!(
                "MSO version {} is not supported",
                quoted(text("version")?)
            )));
        }
        Ok(Self {
            doc_type: text("docType")?.to_owned(),
            hash: match text("digestAlgorithm")? {
                "SHA-256" => Hash::Sha256,
                "SHA-384" => Hash::Sha384,
                "SHA-512" => Hash::Sha512,
                other => {
                    return Err(malformed(format!(
                        "the digest algorithm {} is not allowed",
                        quoted(other)
                    )));
                }
            },
            device_key: within("deviceKeyInfo", "deviceKey")
                .ok_or_else(|| missing("deviceKey"))?
                .clone(),
            signed: time("signed")?,
            valid_from: time("validFrom")?,
            valid_until: time("validUntil")?,
            status: cbor::member(&whole, "status").map(StatusClaim::from_cbor),
            whole,
        })
    }

    pub fn authorizations(&self) -> Option<&Cbor> {
        cbor::member(cbor::member(&self.whole, "deviceKeyInfo")?, "keyAuthorizations")
    }

    pub fn digest(&self, namespace: &str, id: u64) -> Option<&Vec<u8>> {
        cbor::member(cbor::member(cbor::member(&self.whole, "valueDigests")?, namespace)?, id)?
            .as_bytes()
    }
}
