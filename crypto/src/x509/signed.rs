//! The envelope that certificates, CRLs and requests share: content, algorithm, signature.

use std::ops::Range;
use std::sync::OnceLock;

use openssl::hash::MessageDigest;

use super::oid;
use super::pss::Pss;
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
        let content = self.content();
        let signature = self.signature.as_slice();
        let is_genuine = match self.algorithm.scheme() {
            Some(Scheme::Ecdsa(hash)) if key.curve().and_then(Curve::hash).is_some() => {
                key.verifies_encoded(Some(hash), content, signature)
            }
            Some(Scheme::EdDsa(curve)) if key.curve() == Some(curve) => {
                key.verifies_encoded(None, content, signature)
            }
            Some(Scheme::Pkcs1(hash)) if key.is_rsa() => {
                key.verifies_encoded(Some(hash), content, signature)
            }
            Some(Scheme::Pss(pss)) if key.is_rsa() || key.is_rsa_pss() => {
                pss.verifies(key, content, signature)
            }
            _ => false,
        };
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
            oid::RSA_SHA1 => "sha1WithRSAEncryption",
            oid::RSA_PSS => "rsassaPss",
            other => Curve::from_oid(other).map_or(other, |curve| curve.name()),
        }
    }

    /// Its name, if no signature by it is accepted.
    pub fn refused_name(&self) -> Option<&str> {
        match self.scheme() {
            Some(_) => None,
            None if self.oid == oid::RSA_PSS => Some("rsassaPss without SHA-256, -384 or -512"),
            None => Some(self.name()),
        }
    }

    fn scheme(&self) -> Option<Scheme> {
        Some(match self.oid.as_str() {
            oid::ECDSA_SHA256 => Scheme::Ecdsa(Hash::Sha256),
            oid::ECDSA_SHA384 => Scheme::Ecdsa(Hash::Sha384),
            oid::ECDSA_SHA512 => Scheme::Ecdsa(Hash::Sha512),
            oid::RSA_SHA256 => Scheme::Pkcs1(Hash::Sha256),
            oid::RSA_SHA384 => Scheme::Pkcs1(Hash::Sha384),
            oid::RSA_SHA512 => Scheme::Pkcs1(Hash::Sha512),
            oid::RSA_PSS => Scheme::Pss(Pss::parse(self.parameters.as_deref()?)?),
            other => match Curve::from_oid(other)? {
                curve @ (Curve::Ed25519 | Curve::Ed448) => Scheme::EdDsa(curve),
                _ => return None,
            },
        })
    }
}

/// The kinds of signature that can still be trusted.
enum Scheme {
    Ecdsa(Hash),
    EdDsa(Curve),
    Pkcs1(Hash),
    Pss(Pss),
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
    let key = signer.public_key();
    let fixed = signer.sign(content)?;
    let der = key.signature_to_der(&fixed).filter(|_| key.verifies(content, &fixed));
    der.ok_or_else(|| KeyError::other("the key made a signature that does not verify"))
}

pub(crate) fn sign(content: &[u8], signer: &dyn Signer) -> Result<Vec<u8>, KeyError> {
    Ok(assemble(content, &algorithm_for(signer.public_key())?, &signature(content, signer)?))
}

pub(crate) fn assemble(content: &[u8], algorithm: &[u8], signature: &[u8]) -> Vec<u8> {
    asn1::encode(SEQUENCE, &[content, algorithm, &asn1::encode(BIT_STRING, &[&[0], signature])])
}
