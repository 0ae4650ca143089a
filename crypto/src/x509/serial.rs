//! Certificate serial numbers.

use std::fmt;
use std::str::FromStr;

use mdoc_core::encoding::from_any_hex;
use serde::{Deserialize, Serialize};

use crate::asn1::without_leading_zeros;
use crate::{KeyError, ReadError, random_bytes};

/// A serial number, compared as a number. Its text is lower-case hexadecimal.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Serial(Vec<u8>);

impl Serial {
    /// From big-endian bytes.
    pub fn from_bytes(bytes: &[u8]) -> Self {
        Self(without_leading_zeros(bytes).to_vec())
    }

    /// Big-endian bytes with no leading zero.
    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    /// 158 random bits. The top bits are fixed at 01, so it is always positive and 20 octets long.
    pub(super) fn random() -> Result<Self, KeyError> {
        let mut bytes = random_bytes::<20>()?;
        bytes[0] = bytes[0] & 0x3F | 0x40;
        Ok(Self(bytes.to_vec()))
    }
}

impl fmt::Display for Serial {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(&hex::encode(if self.0.is_empty() { &[0][..] } else { &self.0 }))
    }
}

impl FromStr for Serial {
    type Err = ReadError;

    fn from_str(text: &str) -> Result<Self, ReadError> {
        let bytes = from_any_hex(text).or_else(|| from_any_hex(&format!("0{text}")));
        let bytes = bytes.filter(|bytes| !bytes.is_empty());
        bytes.map(|bytes| Self::from_bytes(&bytes)).ok_or(ReadError::Malformed("the serial number"))
    }
}

impl From<Serial> for String {
    fn from(serial: Serial) -> Self {
        serial.to_string()
    }
}

impl TryFrom<String> for Serial {
    type Error = ReadError;

    fn try_from(text: String) -> Result<Self, ReadError> {
        text.parse()
    }
}
