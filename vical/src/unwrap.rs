//! Takes a list of any format out of the wrappings in which people have it.

use mdoc_core::encoding::{from_hex_or_base64, unicode_text};
use mdoc_net::{NetError, gunzip};

use crate::ListError;

/// A file's format, told by its looks alone, and its bytes.
#[cfg_attr(not(feature = "etsi"), allow(dead_code))]
pub(crate) enum Unwrapped {
    Cose(Vec<u8>),
    EtsiXml(String),
    EtsiJws(String),
}

/// It may be gzipped, in hex or base64, or both.
pub(crate) fn unwrap(file: &[u8]) -> Result<Unwrapped, ListError> {
    let mut bytes = inflate(file.to_vec())?;
    if !bytes.starts_with(b"<")
        && let Some(decoded) = from_hex_or_base64(&bytes)
    {
        bytes = inflate(decoded)?;
    }
    if bytes.len() > MAX_BYTES {
        return Err(unreadable(format!("it is larger than the limit of {} MiB", MAX_BYTES >> 20)));
    }
    match unicode_text(&bytes) {
        Some(text) => recognise(text.trim()),
        None if bytes.first() == Some(&0x30) => {
            Err(unreadable("it is DER, such as a certificate or a CRL"))
        }
        None if bytes.starts_with(b"<?xml") => Err(unreadable("it is XML, but not in UTF-8")),
        None => Ok(Unwrapped::Cose(bytes)),
    }
}

fn recognise(text: &str) -> Result<Unwrapped, ListError> {
    let why = match text.chars().next() {
        Some('<') if text.contains("TrustServiceStatusList") => {
            return Ok(Unwrapped::EtsiXml(text.to_owned()));
        }
        Some('e') if text.split('.').count() == 3 => {
            return Ok(Unwrapped::EtsiJws(text.split_whitespace().collect()));
        }
        Some('{') if text.contains("\"ListAndSchemeInformation\"") => {
            "it is an ETSI list as plain JSON, which nothing signs; TS 119 602 asks for a compact JWS"
        }
        None => "it is empty",
        Some('<') => "it is an HTML or XML page, perhaps an error page that was saved in its place",
        Some('{' | '[') => "it is JSON",
        Some('-') => "it is PEM, such as a certificate",
        Some(_) => "it is text, but neither whole hex nor whole base64",
    };
    Err(unreadable(why))
}

fn inflate(bytes: Vec<u8>) -> Result<Vec<u8>, ListError> {
    gunzip(bytes, MAX_BYTES).map_err(|error| match error {
        NetError::TooLarge(limit) => {
            unreadable(format!("it inflates past the limit of {} MiB", limit >> 20))
        }
        damaged => unreadable(damaged),
    })
}

pub(crate) fn unreadable(cause: impl ToString) -> ListError {
    ListError::Unreadable(cause.to_string())
}

pub(crate) const MAX_BYTES: usize = crate::SignedList::MAX_BYTES;
