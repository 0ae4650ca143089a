//! RSASSA-PSS (RFC 4055), with which some CAs of readers and lists sign.

use openssl::rsa::Padding;
use openssl::sign::{RsaPssSaltlen, Verifier};

use super::oid;
use crate::PublicKey;
use crate::asn1::{INTEGER, Item, Reader, SEQUENCE};
use crate::hash::Hash;
use crate::public_key::openssl_digest;

/// The parameters of one signature.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Pss {
    hash: Hash,
    mask_hash: Hash,
    salt_length: u16,
}

impl Pss {
    /// As JWS and XML signatures have them.
    pub fn usual(hash: Hash) -> Self {
        Self { hash, mask_hash: hash, salt_length: openssl_digest(hash).size() as u16 }
    }

    /// `None` also where a hash is left at its default, which is SHA-1.
    pub fn parse(parameters: &[u8]) -> Option<Self> {
        let mut parts = Item::whole(parameters, SEQUENCE)?.reader();
        let hash = hash_of(Item::whole(parts.take(0xA0)?.content, SEQUENCE)?)?;
        let mut mask = Item::whole(parts.take(0xA1)?.content, SEQUENCE)?.reader();
        let is_mgf1 = mask.any()?.oid()? == oid::MGF1;
        let mask_hash = hash_of(mask.take(SEQUENCE)?)?;
        let salt_length = number(&mut parts, 0xA2, DEFAULT_SALT_LENGTH)?;
        let trailer = number(&mut parts, 0xA3, 1)?;
        (is_mgf1 && trailer == 1 && parts.is_empty()).then_some(Self {
            hash,
            mask_hash,
            salt_length,
        })
    }

    /// OpenSSL also holds the signature to any parameters that the key itself prescribes.
    pub fn verifies(self, key: &PublicKey, message: &[u8], signature: &[u8]) -> bool {
        let Some(key) = key.to_openssl() else { return false };
        let verify = || {
            let mut verifier = Verifier::new(openssl_digest(self.hash), &key)?;
            verifier.set_rsa_padding(Padding::PKCS1_PSS)?;
            verifier.set_rsa_mgf1_md(openssl_digest(self.mask_hash))?;
            verifier.set_rsa_pss_saltlen(RsaPssSaltlen::custom(self.salt_length.into()))?;
            verifier.verify_oneshot(signature, message)
        };
        verify().unwrap_or(false)
    }
}

fn hash_of(algorithm: Item) -> Option<Hash> {
    match algorithm.reader().any()?.oid()?.as_str() {
        oid::SHA256 => Some(Hash::Sha256),
        oid::SHA384 => Some(Hash::Sha384),
        oid::SHA512 => Some(Hash::Sha512),
        _ => None,
    }
}

fn number(parts: &mut Reader, tag: u8, default: u16) -> Option<u16> {
    match parts.take(tag) {
        Some(explicit) => Item::whole(explicit.content, INTEGER)?.unsigned()?.try_into().ok(),
        None => Some(default),
    }
}

const DEFAULT_SALT_LENGTH: u16 = 20;
