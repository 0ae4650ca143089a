//! The envelope that certificates, CRLs and requests share: content, algorithm, signature.

use std::ops::Range;
use std::sync::OnceLock;

use openssl::hash::MessageDigest;

use super::oid;
use crate::asn1::{self, BIT_STRING, Item, SEQUENCE};
use crate::hash::Hash;
use crate::{Curve, KeyError, PublicKey, Signer};

#[derive(Debug)]
pub(super) struct Signed {
    pub der: Vec<u8>,
    pub algorithm: Algorithm,
    content: Range<usize>,
    signature: Vec<u8>,
    /// The same root and CRL are checked for every document, so a success is remembered.
    verified_by: OnceLock<PublicKey>,
}

impl Signed {
    /// Gives the envelope and its content.
    pub fn parse(der: &[u8]) -> Option<(Self, Item<'_>)> {
        let outer = Item::whole(der, SEQUENCE)?;
        let mut parts = outer.reader();
        let content = parts.take(SEQUENCE)?;
        let algorithm = Algorithm::parse(parts.take(SEQUENCE)?)?;
        let signature = parts.take(BIT_STRING)?.whole_bits()?.to_vec();
        let start = outer.raw.len() - outer.content.len();
        let signed = Self {
            der: der.to_vec(),
            algorithm,
            content: start..start + content.raw.len(),
            signature,
            verified_by: OnceLock::new(),
        };
        parts.is_empty().then_some((signed, content))
    }

    pub fn content(&self) -> &[u8] {
        self.der.get(self.content.clone()).unwrap_or_default()
    }

    /// Whether `key` made the signature with an algorithm that can still be trusted.
    pub fn is_signed_by(&self, key: &PublicKey) -> bool {
        if self.verified_by.get() == Some(key) {
            return true;
        }
        let is_ecdsa = key.curve().and_then(Curve::hash).is_some();
        let hash = match self.algorithm.oid.as_str() {
            oid::ECDSA_SHA256 if is_ecdsa => Some(Hash::Sha256),
            oid::ECDSA_SHA384 if is_ecdsa => Some(Hash::Sha384),
            oid::ECDSA_SHA512 if is_ecdsa => Some(Hash::Sha512),
            oid::RSA_SHA256 if key.is_rsa() => Some(Hash::Sha256),
            oid::RSA_SHA384 if key.is_rsa() => Some(Hash::Sha384),
            oid::RSA_SHA512 if key.is_rsa() => Some(Hash::Sha512),
            eddsa if !is_ecdsa && key.curve().is_some_and(|curve| curve.oid() == eddsa) => None,
            _ => return false,
        };
        let is_genuine = key.verifies_encoded(hash, self.content(), &self.signature);
        if is_genuine {
            self.verified_by.get_or_init(|| key.clone());
        }
        is_genuine
    }

    /// Also accepts SHA-1, for the linter, which reports the algorithm under a rule of its own.
    pub fn is_weakly_signed_by(&self, key: &PublicKey) -> bool {
        match self.algorithm.oid.as_str() {
            oid::ECDSA_SHA1 => {
                key.openssl_verifies(Some(MessageDigest::sha1()), self.content(), &self.signature)
            }
            _ => self.is_signed_by(key),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Algorithm {
    pub oid: String,
    pub parameters: Option<Vec<u8>>,
}

impl Algorithm {
    pub fn parse(item: Item) -> Option<Self> {
        let mut parts = item.reader();
        Some(Self { oid: parts.any()?.oid()?, parameters: parts.any().map(|p| p.raw.to_vec()) })
    }

    pub fn is_ecdsa_sha2(&self) -> bool {
        [oid::ECDSA_SHA256, oid::ECDSA_SHA384, oid::ECDSA_SHA512].contains(&self.oid.as_str())
    }

    pub fn name(&self) -> &str {
        match self.oid.as_str() {
            oid::ECDSA_SHA1 => "ecdsa-with-SHA1",
            oid::ECDSA_SHA256 => "ecdsa-with-SHA256",
            oid::ECDSA_SHA384 => "ecdsa-with-SHA384",
            oid::ECDSA_SHA512 => "ecdsa-with-SHA512",
            oid::RSA_SHA256 => "sha256WithRSAEncryption",
            oid::RSA_SHA384 => "sha384WithRSAEncryption",
            oid::RSA_SHA512 => "sha512WithRSAEncryption",
            other => Curve::from_oid(other).map_or(other, |curve| curve.name()),
        }
    }
}

/// The encoded identifier of the algorithm with which `key` signs.
pub(crate) fn algorithm_for(key: &PublicKey) -> Result<Vec<u8>, KeyError> {
    let curve = key.curve().ok_or_else(|| KeyError::Unsupported(key.to_string()))?;
    let oid = match curve.hash() {
        Some(Hash::Sha256) => oid::ECDSA_SHA256,
        Some(Hash::Sha384) => oid::ECDSA_SHA384,
        Some(Hash::Sha512) => oid::ECDSA_SHA512,
        None => curve.oid(),
    };
    Ok(asn1::encode(SEQUENCE, &[&asn1::encode_oid(oid)?]))
}

/// Signs `content` and checks the result, since a faulty token's signature must not get out.
pub(crate) fn signature(content: &[u8], signer: &dyn Signer) -> Result<Vec<u8>, KeyError> {
    let (key, fixed) = (signer.public_key(), signer.sign(content)?);
    let der = key.signature_to_der(&fixed).filter(|_| key.verifies(content, &fixed));
    der.ok_or_else(|| KeyError::other("the key made a signature that does not verify"))
}

pub(crate) fn sign(content: &[u8], signer: &dyn Signer) -> Result<Vec<u8>, KeyError> {
    Ok(assemble(content, &algorithm_for(signer.public_key())?, &signature(content, signer)?))
}

pub(crate) fn assemble(content: &[u8], algorithm: &[u8], signature: &[u8]) -> Vec<u8> {
    asn1::encode(SEQUENCE, &[content, algorithm, &asn1::encode(BIT_STRING, &[&[0], signature])])
}
