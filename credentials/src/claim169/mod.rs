//! MOSIP's Claim 169: identity data as a signed CWT in a QR code. Whoever scans it reads all of it.

mod attributes;
mod keys;

use jiff::Timestamp;
use mdoc_core::cbor::{self, Cbor};
use mdoc_core::encoding::from_any_hex;
use mdoc_crypto::cose::{Chain, Headers, Sign1, TAG_SIGN1};
use mdoc_crypto::encrypt0::{self, SharedKey};
use mdoc_crypto::hash::sha256_hex;
use mdoc_crypto::{Curve, KeyError, Signer};
use serde_json::{Value as Json, json};

pub use self::attributes::{Attributes, attribute_names};
pub use self::keys::{TrustedKeys, jwk, key_id};
use crate::document::Content;
use crate::error::malformed;
use crate::status_list::{Reference, StatusClaim};
use crate::{Authenticated, Authority, Form, Namespaces, Verifier, VerifyError, zlib};

/// What a code says beside its attributes, and how it is written.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Order<'a> {
    /// The URL under which `/.well-known/jwks.json` is found.
    pub issuer: &'a str,
    /// The start of its validity.
    pub issued_at: Timestamp,
    /// The end.
    pub expires_at: Timestamp,
    /// Whether to write tag 61, which one known reader demands and the other refuses.
    pub cwt_tag: bool,
    /// Encrypts it after signing.
    pub encryption_key: Option<&'a SharedKey>,
    /// Its entry in a status list.
    pub status: Option<&'a Reference>,
}

impl<'a> Order<'a> {
    /// A code with tag 61, not encrypted.
    pub fn new(issuer: &'a str, issued_at: Timestamp, expires_at: Timestamp) -> Self {
        Self { issuer, issued_at, expires_at, cwt_tag: true, encryption_key: None, status: None }
    }

    /// Gives the Base45 text. The key must be on Ed25519 or P-256.
    pub fn sign(&self, attributes: &Attributes, key: &dyn Signer) -> Result<String, KeyError> {
        if !matches!(key.public_key().curve(), Some(Curve::Ed25519 | Curve::P256)) {
            return Err(KeyError::Unsupported(key.public_key().to_string()));
        }
        let claims = cbor::map([
            (ISSUER, Some(self.issuer.into())),
            (EXPIRY, Some(self.expires_at.as_second().into())),
            (NOT_BEFORE, Some(self.issued_at.as_second().into())),
            (ISSUED_AT, Some(self.issued_at.as_second().into())),
            (IDENTITY, Some(attributes.to_cbor())),
            (STATUS, self.status.map(Reference::to_cbor)),
        ]);
        let id = key_id(key.public_key());
        let mut headers = Headers::from(Chain::None);
        headers.key_id = id.as_bytes();
        let signed = cbor::tagged(
            TAG_SIGN1,
            Sign1::sign(key, headers, cbor::encode(&claims), b"")?.into_cbor()?,
        );
        let message = match self.encryption_key {
            Some(key) => key.encrypt(&cbor::encode(&signed))?,
            None => signed,
        };
        let message = if self.cwt_tag { cbor::tagged(TAG_CWT, message) } else { message };
        Ok(base45::encode(zlib::compress(&cbor::encode(&message))))
    }
}

/// A code that has been inflated, but not decrypted or verified.
#[derive(Clone)]
pub(crate) struct Code {
    message: Cbor,
    /// MOSIP's Inji Certify compresses the CWT's hexadecimal text, not its bytes.
    was_hex: bool,
}

impl Code {
    /// `None` for text that does not start like one. A space is a digit, so only line ends are cut.
    pub fn from_text(text: &str) -> Option<Result<Self, VerifyError>> {
        let text = text.trim_start().trim_end_matches(['\r', '\n']);
        let start = base45::decode(text.get(..3)?).ok()?;
        let is_zlib = matches!(start[..], [0x78, flags] if (0x7800 + u16::from(flags)) % 31 == 0);
        if !is_zlib && !matches!(start[..], [0xD2, 0x84] | [0xD8, 0x3D] | [0xD0, 0x83]) {
            return None;
        }
        // The crate wraps a last pair that is too large, where RFC 9285 refuses it.
        let decode =
            |text: &str| base45::decode(text).ok().filter(|bytes| base45::encode(bytes) == text);
        let bytes = decode(text).or_else(|| decode(&text.trim_end().replace(['\r', '\n'], "")));
        Some(
            bytes
                .ok_or_else(|| {
                    malformed("the Base45 text is damaged or cut short; its spaces are data")
                })
                .and_then(|bytes| Self::from_bytes(&bytes)),
        )
    }

    pub fn from_bytes(bytes: &[u8]) -> Result<Self, VerifyError> {
        let inflated =
            bytes.starts_with(&[0x78]).then(|| zlib::inflate(bytes, MAX_BYTES)).transpose()?;
        let bytes = inflated.as_deref().unwrap_or(bytes);
        let from_hex = str::from_utf8(bytes).ok().and_then(from_any_hex);
        let message = without_cwt_tag(cbor::decode(from_hex.as_deref().unwrap_or(bytes))?);
        Ok(Self { message, was_hex: from_hex.is_some() })
    }

    pub fn verify(&self, verifier: &Verifier) -> Result<Authenticated, VerifyError> {
        let message = self.open(verifier.decryption_key)?;
        let key = verifier.keys.unwrap_or(&TrustedKeys::default()).signer_of(&message)?.clone();
        let (issuer, mut content) = read_claims(message.unverified_payload())?;
        if self.was_hex {
            let oddity = "the code holds its CWT as hexadecimal text, where Claim 169 has bytes";
            content.warnings.push(oddity.into());
        }
        let signer = format!("the key {}", key_id(&key));
        let fingerprint = sha256_hex(key.spki());
        let name = issuer.map_or_else(
            || signer.clone(),
            |claimed| format!("{signer}, which calls itself {claimed}"),
        );
        let authority = Authority {
            name,
            country: None,
            state: None,
            root_sha256: fingerprint.clone(),
            signer,
            signer_sha256: fingerprint,
            lists: Vec::new(),
        };
        verifier.accept_from(authority, content, None)
    }

    pub fn describe(&self, key: Option<&SharedKey>) -> Result<Json, VerifyError> {
        let message = self.open(key)?;
        let (issuer, content) = read_claims(message.unverified_payload())?;
        Ok(json!({
            "form": Form::Claim169, "doctype": NAME, "namespaces": content.namespaces, "issuer": issuer,
            "key_id": message.key_id().map(String::from_utf8_lossy), "issued_at": content.issued_at, "expires_at": content.expires_at,
            "status": content.status.map(|claim| claim.as_written),
        }))
    }

    fn open(&self, key: Option<&SharedKey>) -> Result<Sign1, VerifyError> {
        let Cbor::Tag(encrypt0::TAG, encrypted) = &self.message else {
            return Ok(Sign1::from_cbor(self.message.clone())?);
        };
        let plaintext = key
            .ok_or(VerifyError::KeyNeeded)?
            .decrypt(Cbor::clone(encrypted))
            .ok_or(VerifyError::Decryption)?;
        match without_cwt_tag(cbor::decode(&plaintext)?) {
            Cbor::Map(_) => Err(mdoc_crypto::cose::CoseError::Unsigned.into()),
            signed => Ok(Sign1::from_cbor(signed)?),
        }
    }
}

fn read_claims(payload: &[u8]) -> Result<(Option<String>, Content), VerifyError> {
    let claims = cbor::decode(payload)?;
    let time = |label: u16| {
        let read = |seconds| {
            cbor::integer(seconds).and_then(|seconds| Timestamp::from_second(seconds).ok())
        };
        cbor::member(&claims, label)
            .map(|seconds| {
                read(seconds).ok_or_else(|| malformed(format!("claim {label} is not a time")))
            })
            .transpose()
    };
    let attributes = match cbor::member(&claims, IDENTITY) {
        // As in the specification's own example.
        Some(Cbor::Bytes(encoded)) => attributes::read(&cbor::decode(encoded)?)?,
        other => attributes::read(other.unwrap_or(&Cbor::Null))?,
    };
    let content = Content {
        issued_at: time(ISSUED_AT)?.max(time(NOT_BEFORE)?),
        expires_at: time(EXPIRY)?,
        status: cbor::member(&claims, STATUS).map(StatusClaim::from_cbor),
        ..Content::new(Form::Claim169, NAME, Namespaces::from([(NAME.to_owned(), attributes)]))
    };
    Ok((cbor::member(&claims, ISSUER).and_then(Cbor::as_text).map(Into::into), content))
}

fn without_cwt_tag(item: Cbor) -> Cbor {
    match item {
        Cbor::Tag(TAG_CWT, inner) => *inner,
        other => other,
    }
}

/// What a verified code gives as its document type, and as its one namespace.
pub const NAME: &str = "claim169";
const TAG_CWT: u64 = 61;
const ISSUER: u16 = 1;
const EXPIRY: u16 = 4;
const NOT_BEFORE: u16 = 5;
const ISSUED_AT: u16 = 6;
const IDENTITY: u16 = 169;
const STATUS: u16 = 65535;
const MAX_BYTES: usize = 64 << 10;
