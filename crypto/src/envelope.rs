//! `COSE_Encrypt` to one recipient: ECDH-ES with HKDF-SHA-256 on P-256, and AES-256-GCM (RFC 9053).

use aws_lc_rs::agreement::{self, ECDH_P256, UnparsedPublicKey};
use aws_lc_rs::encoding::{AsBigEndian, EcPrivateKeyBin};
use coset::iana::Algorithm;
use coset::{
    AsCborValue, CborSerializable, CoseEncrypt, CoseEncryptBuilder, CoseKdfContextBuilder,
    CoseRecipientBuilder, HeaderBuilder, ProtectedHeader, SuppPubInfoBuilder,
};
use mdoc_core::cbor::{self, Cbor};
use ring::aead::{AES_256_GCM, Aad, LessSafeKey, Nonce};
use ring::hkdf;
use zeroize::Zeroizing;

use crate::{Curve, KeyError, PublicKey, random_bytes};

/// Encrypts to a P-256 key. The envelope is untagged, and does not say which key that is.
pub fn seal(to: &PublicKey, plaintext: &[u8], context: &[u8]) -> Result<Vec<u8>, KeyError> {
    let ephemeral = EnvelopeKey::generate()?;
    let iv = random_bytes::<12>()?;
    let point = ephemeral.public.point();
    let cipher = ephemeral.cipher(to.point(), point).ok_or(KeyError::NotOnCurve(Curve::P256))?;
    let mut ciphertext = plaintext.to_vec();
    let aad = Aad::from(associated_data(context));
    cipher
        .seal_in_place_append_tag(Nonce::assume_unique_for_key(iv), aad, &mut ciphertext)
        .map_err(KeyError::other)?;
    encode(point, &iv, &ciphertext).ok_or_else(|| KeyError::other("the envelope cannot be encoded"))
}

/// The key that opens envelopes.
pub struct EnvelopeKey {
    private: agreement::PrivateKey,
    public: PublicKey,
}

impl EnvelopeKey {
    /// Makes a new key.
    pub fn generate() -> Result<Self, KeyError> {
        Self::new(agreement::PrivateKey::generate(&ECDH_P256).map_err(KeyError::other)?)
    }

    /// Reads what [`EnvelopeKey::to_secret`] gives.
    pub fn from_secret(secret: &[u8]) -> Result<Self, KeyError> {
        Self::new(
            agreement::PrivateKey::from_private_key(&ECDH_P256, secret).map_err(KeyError::other)?,
        )
    }

    /// The private scalar.
    pub fn to_secret(&self) -> Result<Zeroizing<Vec<u8>>, KeyError> {
        let scalar: EcPrivateKeyBin = self.private.as_be_bytes().map_err(KeyError::other)?;
        Ok(scalar.as_ref().to_vec().into())
    }

    /// The key to encrypt to.
    pub fn public_key(&self) -> &PublicKey {
        &self.public
    }

    /// `None` if the envelope is for another key or context, or differs in any bit from what was sealed.
    pub fn open(&self, envelope: &[u8], context: &[u8]) -> Option<Vec<u8>> {
        let message = CoseEncrypt::from_cbor_value(cbor::decode(envelope).ok()?).ok()?;
        let (_, key) = message.recipients.first()?.protected.header.rest.first()?;
        let coordinate = |label: i8| cbor::member(key, label)?.as_bytes().map(Vec::as_slice);
        let point = [&[4], coordinate(-2)?, coordinate(-3)?].concat();
        let iv = message.unprotected.iv;
        let mut body = message.ciphertext?;
        // One spelling only, so that nobody can make a second envelope out of one that they saw.
        if encode(&point, &iv, &body)? != envelope {
            return None;
        }
        let nonce = Nonce::try_assume_unique_for_key(&iv).ok()?;
        let aad = associated_data(context);
        Some(
            self.cipher(&point, &point)?
                .open_in_place(nonce, Aad::from(aad), &mut body)
                .ok()?
                .to_vec(),
        )
    }

    fn new(private: agreement::PrivateKey) -> Result<Self, KeyError> {
        let point = private.compute_public_key().map_err(KeyError::other)?;
        Ok(Self { public: PublicKey::from_point(Curve::P256, point.as_ref())?, private })
    }

    /// The agreement refuses a point that is not on the curve.
    fn cipher(&self, peer: &[u8], ephemeral: &[u8]) -> Option<LessSafeKey> {
        let about =
            SuppPubInfoBuilder::new().key_data_length(256).protected(recipient_header(ephemeral)?);
        let info =
            CoseKdfContextBuilder::new().algorithm(Algorithm::A256GCM).supp_pub_info(about.build());
        let info = info.build().to_vec().ok()?;
        let expand = |shared: &[u8]| {
            let secret = hkdf::Salt::new(hkdf::HKDF_SHA256, &[]).extract(shared);
            secret
                .expand(&[&info], &AES_256_GCM)
                .map(|key| LessSafeKey::new(key.into()))
                .map_err(drop)
        };
        agreement::agree(&self.private, UnparsedPublicKey::new(&ECDH_P256, peer), (), expand).ok()
    }
}

fn encode(ephemeral: &[u8], iv: &[u8], ciphertext: &[u8]) -> Option<Vec<u8>> {
    let recipient =
        CoseRecipientBuilder::new().protected(recipient_header(ephemeral)?).ciphertext(Vec::new());
    let message = CoseEncryptBuilder::new()
        .protected(body_header())
        .unprotected(HeaderBuilder::new().iv(iv.to_vec()).build())
        .ciphertext(ciphertext.to_vec())
        .add_recipient(recipient.build());
    message.build().to_vec().ok()
}

/// The ephemeral key is protected because its negative would give the same shared secret.
fn recipient_header(ephemeral: &[u8]) -> Option<coset::Header> {
    let (x, y) =
        ephemeral.strip_prefix(&[4])?.split_at_checked(32).filter(|(_, y)| y.len() == 32)?;
    let key: [(i8, Cbor); 4] = [(1, 2.into()), (-1, 1.into()), (-2, x.into()), (-3, y.into())];
    let key = cbor::map(key.map(|(label, value)| (label, Some(value))));
    Some(
        HeaderBuilder::new()
            .algorithm(Algorithm::ECDH_ES_HKDF_256)
            .value(EPHEMERAL_KEY, key)
            .build(),
    )
}

fn body_header() -> coset::Header {
    HeaderBuilder::new().algorithm(Algorithm::A256GCM).build()
}

fn associated_data(context: &[u8]) -> Vec<u8> {
    let protected = ProtectedHeader { original_data: None, header: body_header() };
    coset::enc_structure_data(coset::EncryptionContext::CoseEncrypt, protected, context)
}

const EPHEMERAL_KEY: i64 = -1;
