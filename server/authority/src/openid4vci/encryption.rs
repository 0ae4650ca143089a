//! Credential requests and responses as JWEs, so that a proxy which ends TLS does not see the document.

use mdoc_credentials::openid4vci::thumbprint;
use mdoc_crypto::jwe::{self, Encryption, Jwe};
use mdoc_crypto::{Curve, KeyError, PrivateKey, PublicKey, Signer};
use mdoc_store::{REQUEST_KEY_SETTING, Store, StoreError};
use serde_json::{Value as Json, json};

use crate::error::Refusal;

/// It is sealed in the database, so that every replica has it.
pub(super) struct RequestKey {
    key: PrivateKey,
    id: String,
}

impl RequestKey {
    /// Makes it if there is none.
    pub fn open(store: &Store) -> Result<Self, StoreError> {
        let mut stored: Vec<String> = store.setting(REQUEST_KEY_SETTING)?;
        if stored.is_empty() {
            let new = PrivateKey::generate(Curve::P256)?.to_pem(None)?;
            stored = store.change_setting(REQUEST_KEY_SETTING, |keys: &mut Vec<String>| {
                keys.extend(keys.is_empty().then(|| new.to_string()));
                Ok(())
            })?;
        }
        let key = PrivateKey::read(stored.first().map_or(&[], String::as_bytes), None)?;
        Ok(Self { id: thumbprint(key.public_key()), key })
    }

    pub fn jwk(&self) -> Json {
        let mut jwk = self.key.public_key().to_jwk().unwrap_or_default();
        jwk.extend(
            [("kid", self.id.as_str()), ("use", "enc"), ("alg", KEY_AGREEMENT)]
                .map(|(name, value)| (name.into(), json!(value))),
        );
        jwk.into()
    }

    pub fn decrypt(&self, body: &[u8]) -> Result<Vec<u8>, Refusal> {
        let text = String::from_utf8_lossy(body);
        let message = Jwe::parse_with(text.trim(), &Encryption::ALL).map_err(refuse)?;
        if message.key_id() != Some(&self.id) {
            return Err(refuse("the request's kid is not that of the key in the metadata"));
        }
        message.decrypt(&self.key).map_err(refuse)
    }
}

/// To which a wallet wants its answer encrypted.
pub(super) struct ResponseKey {
    key: PublicKey,
    id: Option<String>,
    cipher: Encryption,
}

impl ResponseKey {
    pub fn read(wish: &Json) -> Result<Self, Refusal> {
        let text = |pointer| wish.pointer(pointer).and_then(Json::as_str);
        if text("/jwk/alg") != Some(KEY_AGREEMENT) {
            return Err(refuse("the jwk for the answer needs the alg ECDH-ES"));
        }
        if wish.get("zip").is_some() {
            return Err(refuse("zip is not offered"));
        }
        let cipher = text("/enc")
            .and_then(Encryption::named)
            .ok_or_else(|| refuse("enc must be A128GCM or A256GCM"))?;
        let key = PublicKey::from_jwk(wish.get("jwk").unwrap_or(&Json::Null)).map_err(refuse)?;
        if !key.curve().is_some_and(Curve::can_agree) {
            return Err(refuse("the jwk for the answer is not one for key agreement"));
        }
        let answer = Self { key, id: text("/jwk/kid").map(Into::into), cipher };
        // A point of low order passes for a key, and would fail only after the copies are recorded.
        if !answer.key.curve().is_some_and(Curve::is_nist) {
            answer.encrypt(b"").map_err(refuse)?;
        }
        Ok(answer)
    }

    pub fn encrypt(&self, answer: &[u8]) -> Result<String, KeyError> {
        jwe::encrypt_with(self.cipher, (&self.key, self.id.as_deref()), [b"", b""], answer)
    }
}

pub(super) fn refuse(cause: impl ToString) -> Refusal {
    Refusal::Rejected("invalid_encryption_parameters", cause.to_string())
}

pub(super) const KEY_AGREEMENT: &str = "ECDH-ES";
