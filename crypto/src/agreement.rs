//! Key agreement, and the keys that ISO/IEC 18013-5 derives from it.

use coset::iana::Algorithm;
use coset::{AsCborValue, CoseMac0, CoseMac0Builder, HeaderBuilder};
use mdoc_core::cbor::Cbor;
use ring::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce};
use ring::{hkdf, hmac};
use zeroize::Zeroizing;

use crate::{KeyError, PublicKey};

/// A private key that does ECDH. It can be in a secure element.
pub trait KeyAgreement: Send + Sync {
    /// Its public half.
    fn own_key(&self) -> &PublicKey;

    /// The shared secret: the x coordinate, at full width.
    fn agree(&self, peer: &PublicKey) -> Result<Zeroizing<Vec<u8>>, KeyError>;
}

/// What two keys agree on in one session.
pub struct SharedSecret(hkdf::Prk);

impl SharedSecret {
    /// Agrees, and extracts with HKDF-SHA-256.
    pub fn new(own: &dyn KeyAgreement, peer: &PublicKey, salt: &[u8]) -> Result<Self, KeyError> {
        Ok(Self(hkdf::Salt::new(hkdf::HKDF_SHA256, salt).extract(&own.agree(peer)?)))
    }

    /// The AES-256-GCM key that `info` names.
    #[doc(hidden)]
    pub fn cipher(&self, info: &str) -> Result<Cipher, KeyError> {
        Ok(Cipher(LessSafeKey::new(
            self.0.expand(&[info.as_bytes()], &AES_256_GCM).map_err(KeyError::other)?.into(),
        )))
    }

    /// The HMAC-SHA-256 key that `info` names.
    #[doc(hidden)]
    pub fn mac_key(&self, info: &str) -> Result<MacKey, KeyError> {
        Ok(MacKey(
            self.0.expand(&[info.as_bytes()], hmac::HMAC_SHA256).map_err(KeyError::other)?.into(),
        ))
    }
}

/// AES-256-GCM with no associated data.
pub struct Cipher(LessSafeKey);

impl Cipher {
    /// The caller must never repeat a nonce.
    pub fn seal(&self, nonce: [u8; 12], plaintext: &[u8]) -> Result<Vec<u8>, KeyError> {
        let mut body = plaintext.to_vec();
        self.0
            .seal_in_place_append_tag(Nonce::assume_unique_for_key(nonce), Aad::empty(), &mut body)
            .map(|()| body)
            .map_err(KeyError::other)
    }

    /// `None` unless it was sealed with this key and nonce.
    pub fn open(&self, nonce: [u8; 12], sealed: &[u8]) -> Option<Vec<u8>> {
        self.0
            .open_in_place(Nonce::assume_unique_for_key(nonce), Aad::empty(), &mut sealed.to_vec())
            .ok()
            .map(|plaintext| plaintext.to_vec())
    }
}

/// Makes and checks a COSE_Mac0 whose payload is detached.
pub struct MacKey(hmac::Key);

impl MacKey {
    /// Gives the untagged message.
    pub fn authenticate(&self, payload: Vec<u8>) -> Result<Cbor, KeyError> {
        let message = CoseMac0Builder::new()
            .protected(HeaderBuilder::new().algorithm(Algorithm::HMAC_256_256).build())
            .payload(payload);
        let message =
            message.create_tag(&[], |data| hmac::sign(&self.0, data).as_ref().to_vec()).build();
        CoseMac0 { payload: None, ..message }.to_cbor_value().map_err(KeyError::other)
    }

    /// Whether `message` is this key's, over `payload`.
    pub fn verifies(&self, message: Cbor, payload: &[u8]) -> bool {
        CoseMac0::from_cbor_value(message).is_ok_and(|message| {
            let is_hmac = message.protected.header.alg
                == Some(coset::Algorithm::Assigned(Algorithm::HMAC_256_256));
            let data = coset::mac_structure_data(
                coset::MacContext::CoseMac0,
                message.protected,
                &[],
                payload,
            );
            is_hmac && hmac::verify(&self.0, &data, &message.tag).is_ok()
        })
    }
}
