//! Signing a status list.

use mdoc_core::cbor::{self, Cbor};
use mdoc_core::encoding::base64url;
use mdoc_crypto::KeyError;
use mdoc_crypto::cose::{Chain, Headers, Sign1, TAG_SIGN1};
use serde_json::json;

use super::CWT;
use crate::{DocumentSigner, Validity, zlib};

/// A list of one bit an entry, compressed and ready to be signed.
#[derive(Debug, Clone)]
pub struct List {
    uri: String,
    compressed: Vec<u8>,
    ttl_seconds: u32,
}

impl List {
    /// Entry `i` is bit `i % 8` of byte `i / 8`, and is set if revoked. `ttl_seconds` is how long
    /// a verifier may go without fetching the list again.
    pub fn new(uri: &str, bits: &[u8], ttl_seconds: u32) -> Self {
        Self { uri: uri.to_owned(), compressed: zlib::compress(bits), ttl_seconds }
    }

    /// The form that ISO/IEC 18013-5 uses.
    pub fn sign_cwt(
        &self,
        signer: &DocumentSigner,
        validity: Validity,
    ) -> Result<Vec<u8>, KeyError> {
        signer.check(validity)?;
        let list =
            cbor::map([("bits", Some(1.into())), ("lst", Some(self.compressed.as_slice().into()))]);
        let claims = [
            (2, self.uri.as_str().into()),
            (6, validity.from.as_second().into()),
            (4, validity.until.as_second().into()),
            (65534, self.ttl_seconds.into()),
            (65533, list),
        ];
        let mut headers = Headers::from(Chain::Protected(&signer.chain));
        headers.media_type = Some(CWT);
        let payload = cbor::encode(&cbor::map(
            claims.map(|(label, value): (u16, Cbor)| (label, Some(value))),
        ));
        Ok(cbor::encode(&cbor::tagged(
            TAG_SIGN1,
            Sign1::sign(&*signer.key, headers, payload, b"")?.into_cbor()?,
        )))
    }

    /// The JWT form. JOSE has no algorithm for a brainpool signer.
    pub fn sign_jwt(
        &self,
        signer: &DocumentSigner,
        validity: Validity,
    ) -> Result<String, KeyError> {
        signer.check(validity)?;
        let claims = [
            ("sub", json!(self.uri)),
            ("iat", json!(validity.from.as_second())),
            ("exp", json!(validity.until.as_second())),
            ("ttl", json!(self.ttl_seconds)),
            ("status_list", json!({"bits": 1, "lst": base64url(&self.compressed)})),
        ];
        signer.sign_jwt("statuslist+jwt", claims)
    }
}
