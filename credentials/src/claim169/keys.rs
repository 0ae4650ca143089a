//! The keys that sign codes: published as a JWKS, and trusted from one.

use mdoc_core::encoding::quoted;
use mdoc_core::json;
use mdoc_crypto::cose::{CoseError, Sign1};
use mdoc_crypto::hash::sha256_hex;
use mdoc_crypto::{KeyError, PublicKey};
use serde_json::{Value as Json, json};

use crate::VerifyError;

/// The keys that a verifier trusts to sign Claim 169 codes, and nothing else.
#[derive(Debug, Clone, Default)]
pub struct TrustedKeys(Vec<(Option<String>, PublicKey)>);

impl TrustedKeys {
    /// Adds the keys of a JWKS, one JWK, or a public key in PEM or DER. Keys of other kinds in a
    /// set are passed over.
    pub fn add(&mut self, file: &[u8]) -> Result<(), KeyError> {
        let document = match json::parse(file) {
            Ok(document) => document,
            Err(not_json) => {
                // A key in DER may hold a brace too, so it gets its turn first.
                match PublicKey::read(file) {
                    Err(_) if file.contains(&b'{') => return Err(KeyError::other(not_json)),
                    key => self.0.push((None, key?)),
                }
                return Ok(());
            }
        };
        let before = self.0.len();
        let lone = std::slice::from_ref(&document);
        for jwk in document.get("keys").and_then(Json::as_array).map_or(lone, Vec::as_slice) {
            match PublicKey::from_jwk(jwk) {
                Ok(key) if jwk.get("use").is_none_or(|purpose| purpose == "sig") => {
                    self.0.push((jwk.get("kid").and_then(Json::as_str).map(Into::into), key))
                }
                Err(refusal @ (KeyError::PrivatePart | KeyError::NotOnCurve(_))) => {
                    return Err(refusal);
                }
                _ => {}
            }
        }
        if self.0.len() > before {
            Ok(())
        } else {
            Err(KeyError::other("it holds no signing key on an elliptic curve"))
        }
    }

    /// A `kid` on both sides narrows the search; otherwise each key is tried.
    pub(super) fn signer_of(&self, message: &Sign1) -> Result<&PublicKey, VerifyError> {
        if message.is_unsigned() {
            return Err(CoseError::Unsigned.into());
        }
        let named = message.key_id().map(String::from_utf8_lossy);
        let mut refusal = None;
        for (id, key) in self.0.iter().filter(|(id, _)| {
            id.as_deref().zip(named.as_deref()).is_none_or(|(ours, theirs)| ours == theirs)
        }) {
            match message.verify(key, b"") {
                Ok(_) => return Ok(key),
                Err(error) if id.is_some() && named.is_some() => refusal = Some(error.into()),
                Err(_) => {}
            }
        }
        let key = || {
            named.map_or_else(
                || "the key that signed it, if it is unchanged,".into(),
                |id| format!("its key {}", quoted(&id)),
            )
        };
        Err(refusal.unwrap_or_else(|| VerifyError::UnknownKey(key())))
    }
}

/// The `kid` that we write: short, since every character costs room in the code.
pub fn key_id(key: &PublicKey) -> String {
    sha256_hex(key.spki()).chars().take(8).collect()
}

/// A key's entry in the JWKS.
pub fn jwk(key: &PublicKey) -> Option<Json> {
    let mut jwk = key.to_jwk()?;
    let more = [
        ("kid", json!(key_id(key))),
        ("alg", json!(key.curve()?.jws_algorithm()?)),
        ("use", json!("sig")),
    ];
    jwk.extend(more.map(|(name, value)| (name.to_owned(), value)));
    Some(jwk.into())
}
