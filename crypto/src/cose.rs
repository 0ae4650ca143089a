//! `COSE_Sign1` (RFC 9052), with certificates in `x5chain` (RFC 9360).

use coset::iana::{self, EnumI64};
use coset::{AsCborValue, CoseSign1, CoseSign1Builder, Header, HeaderBuilder, Label};
use mdoc_core::ErrorCode;
use mdoc_core::cbor::{self, Cbor, CborError};

use crate::x509::{Certificate, MAX_CHAIN_LENGTH};
use crate::{KeyError, PublicKey, Signer};

/// Where the signer's certificates go.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub enum Chain<'a> {
    /// Nowhere: the verifier knows the key.
    None,
    /// In the protected header.
    Protected(&'a [Certificate]),
    /// In the unprotected header.
    Unprotected(&'a [Certificate]),
}

/// What the headers hold beside `alg`.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Headers<'a> {
    /// The signer's certificates.
    pub chain: Chain<'a>,
    /// `kid`, unprotected; left out if empty.
    pub key_id: &'a [u8],
    /// `typ` (RFC 9596), protected.
    pub media_type: Option<&'a str>,
}

impl<'a> From<Chain<'a>> for Headers<'a> {
    fn from(chain: Chain<'a>) -> Self {
        Self { chain, key_id: &[], media_type: None }
    }
}

/// A signed message. Until [`Sign1::verify`] succeeds, anyone could have written it.
#[derive(Debug, Clone)]
pub struct Sign1 {
    message: CoseSign1,
    was_tagged: bool,
}

impl Sign1 {
    /// Signs an attached payload. `context` is the external data, which the verifier supplies too.
    pub fn sign<'a>(
        signer: &dyn Signer,
        headers: impl Into<Headers<'a>>,
        payload: Vec<u8>,
        context: &[u8],
    ) -> Result<Self, KeyError> {
        let Headers { chain, key_id, media_type } = headers.into();
        let key = signer.public_key();
        let algorithm =
            key.curve().and_then(|curve| iana::Algorithm::from_i64(curve.cose_algorithm()));
        let algorithm = algorithm.ok_or_else(|| KeyError::Unsupported(key.to_string()))?;
        let mut protected = HeaderBuilder::new().algorithm(algorithm);
        let mut unprotected = HeaderBuilder::new().key_id(key_id.to_vec());
        if let Some(media_type) = media_type {
            protected = protected.value(TYPE, media_type.into());
        }
        match chain {
            Chain::None => {}
            Chain::Protected(chain) => protected = protected.value(X5CHAIN, x5chain(chain)),
            Chain::Unprotected(chain) => unprotected = unprotected.value(X5CHAIN, x5chain(chain)),
        }
        let message = CoseSign1Builder::new()
            .protected(protected.build())
            .unprotected(unprotected.build())
            .payload(payload)
            .try_create_signature(context, |signed| signer.sign(signed))?;
        Ok(Self { message: message.build(), was_tagged: false })
    }

    /// Reads a message, with or without tag 18.
    pub fn parse(bytes: &[u8]) -> Result<Self, CoseError> {
        Self::from_cbor(cbor::decode(bytes)?)
    }

    /// Like [`Sign1::parse`], for a message within another structure.
    pub fn from_cbor(item: Cbor) -> Result<Self, CoseError> {
        let (mut item, was_tagged) = match item {
            Cbor::Tag(TAG_SIGN1, item) => (*item, true),
            item => (item, false),
        };
        // Some signers write `kid` as text, which is no reason to refuse them.
        let unprotected = item.as_array_mut().and_then(|parts| parts.get_mut(1)?.as_map_mut());
        for (_, value) in
            unprotected.into_iter().flatten().filter(|(label, _)| *label == Cbor::from(4))
        {
            if let Cbor::Text(text) = value {
                *value = text.as_bytes().into();
            }
        }
        let message =
            CoseSign1::from_cbor_value(item).map_err(|e| CoseError::Shape(e.to_string()))?;
        if !message.protected.header.crit.is_empty() {
            return Err(CoseError::Shape("it has critical headers, and we know none".into()));
        }
        Ok(Self { message, was_tagged })
    }

    /// Writes the message, untagged.
    pub fn into_bytes(self) -> Result<Vec<u8>, KeyError> {
        Ok(cbor::encode(&self.into_cbor()?))
    }

    /// The message as an item, untagged.
    pub fn into_cbor(self) -> Result<Cbor, KeyError> {
        self.message.to_cbor_value().map_err(KeyError::other)
    }

    /// Gives it the payload that the verifier has built itself, or with `None` takes that out.
    #[must_use]
    pub fn with_payload(mut self, payload: Option<Vec<u8>>) -> Self {
        self.message.payload = payload;
        self
    }

    /// `kid`, from either header.
    pub fn key_id(&self) -> Option<&[u8]> {
        let headers = [&self.message.protected.header, &self.message.unprotected];
        headers.into_iter().map(|header| header.key_id.as_slice()).find(|id| !id.is_empty())
    }

    /// The protected `typ`.
    pub fn media_type(&self) -> Option<&str> {
        find(&self.message.protected.header, TYPE)?.as_text()
    }

    /// Whether the signature is empty.
    pub fn is_unsigned(&self) -> bool {
        self.message.signature.is_empty()
    }

    /// Whether it came with tag 18, which ISO/IEC 18013-5 leaves out.
    pub fn was_tagged(&self) -> bool {
        self.was_tagged
    }

    /// Whether `x5chain` is in the protected header.
    pub fn has_protected_chain(&self) -> bool {
        find_chain(&self.message.protected.header).is_some()
    }

    /// The certificates in `x5chain`, from either header, signer first; at least one.
    pub fn chain(&self) -> Result<Vec<Certificate>, CoseError> {
        let headers = [&self.message.protected.header, &self.message.unprotected];
        let entries = match headers.into_iter().find_map(find_chain) {
            Some(Cbor::Array(entries)) => entries.as_slice(),
            lone => lone.map(std::slice::from_ref).unwrap_or_default(),
        };
        if !(1..=MAX_CHAIN_LENGTH).contains(&entries.len()) {
            return Err(CoseError::Chain(format!(
                "it must hold 1 to {MAX_CHAIN_LENGTH} certificates"
            )));
        }
        let read = |entry: &Cbor| {
            let der = entry.as_bytes().map(Vec::as_slice).unwrap_or_default();
            Certificate::from_der(der).map_err(|error| CoseError::Chain(error.to_string()))
        };
        entries.iter().map(read).collect()
    }

    /// The payload, which anyone could have written.
    pub fn unverified_payload(&self) -> &[u8] {
        self.message.payload.as_deref().unwrap_or_default()
    }

    /// Checks the signature, and that `alg` is the one for the key's curve. Gives the payload.
    pub fn verify(&self, key: &PublicKey, context: &[u8]) -> Result<&[u8], CoseError> {
        if self.is_unsigned() {
            return Err(CoseError::Unsigned);
        }
        let alg = match &self.message.protected.header.alg {
            Some(coset::Algorithm::Assigned(alg)) => Some(alg.to_i64()),
            _ => None,
        };
        if !key.curve().zip(alg).is_some_and(|(curve, alg)| curve.takes_cose_algorithm(alg)) {
            return Err(CoseError::Algorithm(key.to_string()));
        }
        let is_genuine = key.verifies(&self.message.tbs_data(context), &self.message.signature);
        if is_genuine { Ok(self.unverified_payload()) } else { Err(CoseError::BadSignature) }
    }
}

/// Why a COSE message is refused.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum CoseError {
    #[error(transparent)]
    Cbor(#[from] CborError),
    #[error("not a COSE_Sign1: {0}")]
    Shape(String),
    #[error("x5chain is unusable: {0}")]
    Chain(String),
    #[error("the protected header's algorithm does not go with the signer's {0} key")]
    Algorithm(String),
    #[error("it is not signed: the signature is empty")]
    Unsigned,
    #[error("the signature is wrong: the content was changed after signing")]
    BadSignature,
}

impl CoseError {
    /// The kind of failure, for programs.
    pub fn code(&self) -> ErrorCode {
        match self {
            Self::Cbor(cause) => cause.code(),
            Self::Shape(_) | Self::Chain(_) => ErrorCode::Malformed,
            Self::Algorithm(_) | Self::Unsigned | Self::BadSignature => ErrorCode::BadSignature,
        }
    }
}

fn x5chain(chain: &[Certificate]) -> Cbor {
    match chain {
        [lone] => lone.der().into(),
        _ => Cbor::Array(chain.iter().map(|certificate| certificate.der().into()).collect()),
    }
}

fn find_chain(header: &Header) -> Option<&Cbor> {
    find(header, X5CHAIN)
}

fn find(header: &Header, label: i64) -> Option<&Cbor> {
    header.rest.iter().find(|(each, _)| *each == Label::Int(label)).map(|(_, value)| value)
}

/// The tag of a `COSE_Sign1`.
pub const TAG_SIGN1: u64 = 18;
const X5CHAIN: i64 = 33;
const TYPE: i64 = 16;
