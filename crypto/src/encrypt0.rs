//! `COSE_Encrypt0` with AES-GCM under a shared key (RFC 9052, 5.2).

use coset::iana::Algorithm;
use coset::{AsCborValue, CoseEncrypt0, CoseEncrypt0Builder, HeaderBuilder};
use mdoc_core::cbor::{self, Cbor};
use mdoc_core::encoding::from_hex_or_base64;
use ring::aead::{AES_128_GCM, AES_256_GCM, Aad, LessSafeKey, Nonce, UnboundKey};
use zeroize::Zeroizing;

use crate::{KeyError, random_bytes};

/// An AES key of 128 or 256 bits.
#[derive(Debug, Clone)]
pub struct SharedKey {
    cipher: LessSafeKey,
    algorithm: Algorithm,
}

impl SharedKey {
    /// Reads 16 or 32 bytes: in hexadecimal, in base64, or bare.
    pub fn read(file: &[u8]) -> Result<Self, KeyError> {
        let decoded = from_hex_or_base64(file).map(Zeroizing::new);
        let bytes =
            decoded.as_ref().filter(|key| matches!(key.len(), 16 | 32)).map_or(file, |key| key);
        let (cipher, algorithm) = match bytes.len() {
            16 => (&AES_128_GCM, Algorithm::A128GCM),
            32 => (&AES_256_GCM, Algorithm::A256GCM),
            _ => {
                return Err(KeyError::other(
                    "not an AES key of 16 or 32 bytes; `openssl rand -hex 32` makes one",
                ));
            }
        };
        Ok(Self {
            cipher: LessSafeKey::new(UnboundKey::new(cipher, bytes).map_err(KeyError::other)?),
            algorithm,
        })
    }

    /// Gives the message, with tag 16.
    pub fn encrypt(&self, plaintext: &[u8]) -> Result<Cbor, KeyError> {
        let iv = random_bytes::<12>()?;
        let seal = |plaintext: &[u8], aad: &[u8]| {
            let mut body = plaintext.to_vec();
            self.cipher
                .seal_in_place_append_tag(
                    Nonce::assume_unique_for_key(iv),
                    Aad::from(aad),
                    &mut body,
                )
                .map(|()| body)
        };
        let message = CoseEncrypt0Builder::new()
            .protected(HeaderBuilder::new().algorithm(self.algorithm).build())
            .unprotected(HeaderBuilder::new().iv(iv.to_vec()).build())
            .try_create_ciphertext(plaintext, &[], seal)
            .map_err(KeyError::other)?;
        Ok(cbor::tagged(TAG, message.build().to_cbor_value().map_err(KeyError::other)?))
    }

    /// Takes the message without its tag. `None` if the key is another, or anything was changed.
    pub fn decrypt(&self, message: Cbor) -> Option<Vec<u8>> {
        let CoseEncrypt0 { protected, unprotected, ciphertext } =
            CoseEncrypt0::from_cbor_value(message).ok()?;
        let iv = if unprotected.iv.is_empty() { &protected.header.iv } else { &unprotected.iv };
        let nonce = Nonce::try_assume_unique_for_key(iv).ok()?;
        let mut body = ciphertext?;
        let aad = coset::enc_structure_data(coset::EncryptionContext::CoseEncrypt0, protected, &[]);
        Some(self.cipher.open_in_place(nonce, Aad::from(aad), &mut body).ok()?.to_vec())
    }
}

/// The tag of a `COSE_Encrypt0`.
pub const TAG: u64 = 16;
