//! One message of HPKE (RFC 9180) in base mode: DHKEM(P-256), HKDF-SHA256 and AES-128-GCM, with no
//! associated data. It is rustls's, on aws-lc-rs.

use rustls::crypto::aws_lc_rs::hpke::DH_KEM_P256_HKDF_SHA256_AES_128 as SUITE;
use rustls::crypto::hpke::{EncapsulatedSecret, Hpke, HpkePublicKey};

use crate::ephemeral::EphemeralKey;
use crate::{Curve, KeyError, PublicKey};

/// An encrypted message.
pub struct Sealed {
    /// The sender's point, uncompressed.
    pub sender: Vec<u8>,
    /// It ends with the tag.
    pub ciphertext: Vec<u8>,
}

/// Encrypts to `recipient`.
pub fn seal(recipient: &PublicKey, info: &[u8], plaintext: &[u8]) -> Result<Sealed, KeyError> {
    if recipient.curve() != Some(Curve::P256) {
        return Err(KeyError::Unsupported(recipient.to_string()));
    }
    let recipient = HpkePublicKey(recipient.point().to_vec());
    let (sender, ciphertext) =
        SUITE.seal(info, &[], plaintext, &recipient).map_err(KeyError::other)?;
    Ok(Sealed { sender: sender.0, ciphertext })
}

/// `None` unless it was sealed to this key, with this `info`.
pub fn open(key: &EphemeralKey, info: &[u8], sealed: &Sealed) -> Option<Vec<u8>> {
    let sender = EncapsulatedSecret(sealed.sender.clone());
    let secret = key.to_bytes().ok()?.to_vec().into();
    SUITE.open(&sender, info, &[], &sealed.ciphertext, &secret).ok()
}
