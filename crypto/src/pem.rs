//! Finds certificates, CRLs, requests and keys in a file, however it was saved.

use std::borrow::Cow;
use std::fmt;

use mdoc_core::ErrorCode;
use mdoc_core::encoding::{base64, from_any_base64, from_hex_or_base64, unicode_text};
use zeroize::Zeroizing;

use crate::asn1::{self, BIT_STRING, INTEGER, OCTET_STRING, OID, Reader, SEQUENCE};

/// The kinds of object that a file can hold. They are told by structure, not by PEM label.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the variants name themselves")]
pub enum Content {
    Certificate,
    Crl,
    Csr,
    PrivateKey,
    EncryptedPrivateKey,
    PublicKey,
    Other,
}

impl Content {
    /// What a file holds, in order.
    pub fn of(file: &[u8]) -> Result<Vec<Self>, ReadError> {
        Ok(objects(file)?.iter().map(|der| Self::of_der(der)).collect())
    }

    pub(crate) fn of_der(der: &[u8]) -> Self {
        let tags = |item: asn1::Item| -> Vec<u8> {
            item.children().unwrap_or_default().iter().map(|child| child.tag).collect()
        };
        let Some(outer) = Reader(der).any() else { return Self::Other };
        let inner = outer.reader().take(SEQUENCE).map(tags).unwrap_or_default();
        match (tags(outer).as_slice(), inner.as_slice()) {
            ([SEQUENCE, SEQUENCE, BIT_STRING], inner) => match inner {
                _ if inner
                    .iter()
                    .any(|t| matches!(*t, asn1::UTC_TIME | asn1::GENERALIZED_TIME)) =>
                {
                    Self::Crl
                }
                [INTEGER, SEQUENCE, SEQUENCE] | [INTEGER, SEQUENCE, SEQUENCE, 0xA0] => Self::Csr,
                _ => Self::Certificate,
            },
            ([SEQUENCE, BIT_STRING], _) => Self::PublicKey,
            ([SEQUENCE, OCTET_STRING], [OID, ..]) => Self::EncryptedPrivateKey,
            ([INTEGER, SEQUENCE, OCTET_STRING, ..] | [INTEGER, OCTET_STRING, ..], _)
            | ([INTEGER, INTEGER, INTEGER, INTEGER, ..], _) => Self::PrivateKey,
            _ => Self::Other,
        }
    }
}

impl fmt::Display for Content {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(match self {
            Self::Certificate => "a certificate",
            Self::Crl => "a CRL",
            Self::Csr => "a certificate request (CSR)",
            Self::PrivateKey => "a private key",
            Self::EncryptedPrivateKey => "an encrypted private key",
            Self::PublicKey => "a public key",
            Self::Other => "some other ASN.1 object (convert PKCS#7 or PKCS#12 to PEM first)",
        })
    }
}

/// Why a file does not hold what was expected.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum ReadError {
    #[error("the file is empty")]
    Empty,
    #[error("not DER, PEM, base64 or hex")]
    UnknownEncoding,
    #[error("the file is truncated: {0}")]
    Truncated(String),
    #[error("a PEM block is damaged: its content is not base64")]
    DamagedPem,
    #[error("the key uses OpenSSL's legacy encryption; convert it with `openssl pkcs8 -topk8`")]
    LegacyEncryption,
    #[error("expected {expected}, but this is {found}")]
    Unexpected { expected: Content, found: Content },
    #[error("{0} is malformed")]
    Malformed(&'static str),
    #[error("expected one certificate, but the file holds {0}")]
    Several(usize),
}

impl ReadError {
    /// The kind of failure, for programs.
    pub fn code(&self) -> ErrorCode {
        ErrorCode::Malformed
    }
}

pub(crate) type Der = Zeroizing<Vec<u8>>;

/// Every object of the wanted kinds; at least one.
pub(crate) fn find(file: &[u8], wanted: &[Content]) -> Result<Vec<Der>, ReadError> {
    let mut objects = objects(file)?;
    let found = objects.last().map_or(Content::Other, |der| Content::of_der(der));
    objects.retain(|der| wanted.contains(&Content::of_der(der)));
    match wanted.first() {
        Some(&expected) if objects.is_empty() => Err(ReadError::Unexpected { expected, found }),
        _ => Ok(objects),
    }
}

pub(crate) fn encode(label: &str, der: &[u8]) -> String {
    let mut pem = format!("-----BEGIN {label}-----\n");
    for line in Zeroizing::new(base64(der)).as_bytes().chunks(64) {
        pem.extend(line.iter().copied().map(char::from).chain(['\n']));
    }
    pem + "-----END " + label + "-----\n"
}

fn objects(file: &[u8]) -> Result<Vec<Der>, ReadError> {
    if file.trim_ascii().is_empty() {
        return Err(ReadError::Empty);
    }
    let text = unicode_text(file);
    // DER goes first, so that PEM text quoted inside a certificate is not taken for the file.
    if text.is_none()
        && let Ok(objects) = split_der(file)
    {
        return Ok(objects);
    }
    let text = text.unwrap_or_else(|| String::from_utf8_lossy(file));
    if text.contains(BEGIN) {
        return text.split(BEGIN).skip(1).map(pem_block).collect();
    }
    split_der(&from_hex_or_base64(file).map_or(Cow::Borrowed(file), Cow::Owned))
}

fn pem_block(block: &str) -> Result<Der, ReadError> {
    let cut_short = || ReadError::Truncated("a PEM block has no END line".into());
    let (_label, rest) = block.split_once("-----").ok_or_else(cut_short)?;
    let (body, _) = rest.split_once("-----END ").ok_or_else(cut_short)?;
    if body.contains("Proc-Type:") {
        return Err(ReadError::LegacyEncryption);
    }
    // Pasted from JSON, a block has its line ends spelt out; from e-mail, it is quoted.
    let body = Zeroizing::new(body.replace("\\r", "").replace("\\n", "").replace('>', ""));
    let der = Zeroizing::new(from_any_base64(&body).ok_or(ReadError::DamagedPem)?);
    Ok(Zeroizing::new(first_item(&der)?.to_vec()))
}

fn split_der(mut bytes: &[u8]) -> Result<Vec<Der>, ReadError> {
    let mut objects = Vec::new();
    while bytes.first() == Some(&SEQUENCE) {
        let item = first_item(bytes)?;
        objects.push(Zeroizing::new(item.to_vec()));
        bytes = bytes.get(item.len()..).unwrap_or_default();
    }
    let is_padding = bytes.iter().all(|byte| *byte == 0 || byte.is_ascii_whitespace());
    if objects.is_empty() || !is_padding { Err(ReadError::UnknownEncoding) } else { Ok(objects) }
}

fn first_item(bytes: &[u8]) -> Result<&[u8], ReadError> {
    let (_, header, length) = asn1::header(bytes).ok_or(ReadError::UnknownEncoding)?;
    let needed = header.saturating_add(length);
    let cut_short = || ReadError::Truncated(format!("{} of {needed} bytes are there", bytes.len()));
    bytes.get(..needed).ok_or_else(cut_short)
}

const BEGIN: &str = "-----BEGIN ";
