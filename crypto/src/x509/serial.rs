//! Certificate serial numbers.

use std::fmt;
use std::str::FromStr;

use mdoc_core::encoding::from_any_hex;
use serde::{Deserialize, Serialize};

use crate::asn1::{self, without_leading_zeros};
use crate::{KeyError, ReadError, random_bytes};

/// A serial number, compared as a number. Its text is lower-case hexadecimal.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(into = "String", try_from = "String")]
pub struct Serial {
    bytes: Vec<u8>,
    /// Some real ones are, and a CRL must list them so. `bytes` is then in two's complement.
    is_negative: bool,
}

impl Serial {
    /// From big-endian bytes.
    pub fn from_bytes(bytes: &[u8]) -> Self {
        Self { bytes: without_leading_zeros(bytes).to_vec(), is_negative: false }
    }

    /// Big-endian bytes with no leading zero.
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes
    }

    /// From the content octets of an INTEGER.
    pub(super) fn from_integer(content: &[u8]) -> Self {
        Self {
            is_negative: content.first().is_some_and(|&first| first >= 0x80),
            ..Self::from_bytes(content)
        }
    }

    pub(super) fn to_der(&self) -> Vec<u8> {
        if self.is_negative {
            asn1::encode(asn1::INTEGER, &[&self.bytes])
        } else {
            asn1::encode_unsigned(&self.bytes)
        }
    }

    /// 158 random bits. The top bits are fixed at 01, so it is always positive and 20 octets long.
    pub(super) fn random() -> Result<Self, KeyError> {
        let mut bytes = random_bytes::<20>()?;
        bytes[0] = bytes[0] & 0x3F | 0x40;
        Ok(Self::from_bytes(&bytes))
    }
}

impl fmt::Display for Serial {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let digits = hex::encode(if self.bytes.is_empty() { &[0][..] } else { &self.bytes });
        write!(f, "{}{digits}", if self.is_negative { NEGATIVE } else { "" })
    }
}

impl FromStr for Serial {
    type Err = ReadError;

    fn from_str(text: &str) -> Result<Self, ReadError> {
        let (text, is_negative) =
            text.strip_prefix(NEGATIVE).map_or((text, false), |digits| (digits, true));
        let bytes = from_any_hex(text).or_else(|| from_any_hex(&format!("0{text}")));
        let bytes = bytes.filter(|bytes| !bytes.is_empty());
        bytes
            .map(|bytes| Self { is_negative, ..Self::from_bytes(&bytes) })
            .ok_or(ReadError::Malformed("the serial number"))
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

const NEGATIVE: &str = "negative:";
