//! Signatures whose algorithm is named beside them, as in XML and in the JWS of an ETSI list.

use crate::hash::Hash;
use crate::x509::pss::Pss;
use crate::{Curve, PublicKey};

/// A signature algorithm with its hash.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Scheme {
    /// The signature is r‖s, on any curve.
    Ecdsa(Hash),
    /// RSASSA-PKCS1-v1_5.
    RsaPkcs1(Hash),
    /// RSASSA-PSS, with a mask of the same hash and a salt of its length.
    RsaPss(Hash),
}

impl Scheme {
    /// Whether the key is of the right kind, and long enough.
    pub fn suits(self, key: &PublicKey) -> bool {
        let is_of_its_kind = match self {
            Self::Ecdsa(_) => key.curve().and_then(Curve::hash).is_some(),
            Self::RsaPkcs1(_) => key.is_rsa(),
            Self::RsaPss(_) => key.is_rsa() || key.is_rsa_pss(),
        };
        is_of_its_kind && key.is_valid()
    }

    /// Whether `key` signed `message` in this way.
    #[must_use]
    pub fn verifies(self, key: &PublicKey, message: &[u8], signature: &[u8]) -> bool {
        self.suits(key)
            && match self {
                Self::Ecdsa(hash) => key
                    .signature_to_der(signature)
                    .is_some_and(|der| key.verifies_encoded(Some(hash), message, &der)),
                Self::RsaPkcs1(hash) => key.verifies_encoded(Some(hash), message, signature),
                Self::RsaPss(hash) => Pss::usual(hash).verifies(key, message, signature),
            }
    }
}
