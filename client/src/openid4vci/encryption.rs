//! Encrypts a credential request, and has its answer encrypted, wherever the issuer can.

use mdoc_core::json;
use mdoc_crypto::jwe::{self, Encryption, Jwe};
use mdoc_crypto::{Curve, PrivateKey, PublicKey, Signer};
use mdoc_net::Response;
use serde_json::{Map, Value as Json, json};

use super::answers::{broken, items, json_of, require_success, text};
use crate::Error;

/// For one request and its answer.
pub(super) struct Envelope {
    request_key: Option<(PublicKey, Option<String>, Encryption)>,
    response_key: Option<(PrivateKey, Encryption)>,
}

impl Envelope {
    /// `issuer` is its metadata.
    pub fn agree(issuer: &Json) -> Result<Self, Error> {
        let of_requests = issuer.get("credential_request_encryption").unwrap_or(&Json::Null);
        let of_responses = issuer.get("credential_response_encryption").unwrap_or(&Json::Null);
        let request_key = request_key(of_requests);
        let agrees = items(of_responses, "alg_values_supported").any(|alg| alg == KEY_AGREEMENT);
        let response_cipher = cipher(of_responses)
            .filter(|_| agrees && (request_key.is_some() || is_required(of_responses)));
        if is_required(of_requests) && request_key.is_none()
            || is_required(of_responses) && response_cipher.is_none()
        {
            return Err(Error::WalletLacks("encryption other than ECDH-ES with AES-GCM".into()));
        }
        let response_key = response_cipher
            .map(|cipher| PrivateKey::generate(Curve::P256).map(|key| (key, cipher)));
        Ok(Self { request_key, response_key: response_key.transpose()? })
    }

    /// Gives the media type, and the body.
    pub fn seal(&self, mut request: Map<String, Json>) -> Result<(&'static str, String), Error> {
        if let Some((key, cipher)) = &self.response_key {
            let mut jwk = key.public_key().to_jwk().unwrap_or_default();
            jwk.insert("alg".into(), KEY_AGREEMENT.into());
            request.insert(
                "credential_response_encryption".into(),
                json!({"jwk": jwk, "enc": cipher.name()}),
            );
        }
        let plain = Json::Object(request).to_string();
        Ok(match &self.request_key {
            Some((key, id, cipher)) => (
                "application/jwt",
                jwe::encrypt_with(*cipher, (key, id.as_deref()), [b"", b""], plain.as_bytes())?,
            ),
            None => ("application/json", plain),
        })
    }

    /// An answer in the clear is refused if an encrypted one was asked for.
    pub fn open(&self, response: &Response) -> Result<Json, Error> {
        let Some((key, cipher)) = &self.response_key else { return json_of(response) };
        require_success(response)?;
        let text = String::from_utf8_lossy(&response.body);
        let plain =
            Jwe::parse_with(text.trim(), &[*cipher]).and_then(|message| message.decrypt(key));
        json::parse(
            &plain
                .map_err(|error| broken(format!("its answer should be encrypted, but {error}")))?,
        )
        .map_err(broken)
    }
}

fn request_key(offered: &Json) -> Option<(PublicKey, Option<String>, Encryption)> {
    let usable = |jwk: &Json| {
        let key = PublicKey::from_jwk(jwk)
            .ok()
            .filter(|key| key.curve().is_some_and(Curve::can_agree))?;
        (text(jwk, "alg") == Some(KEY_AGREEMENT)).then_some((
            key,
            text(jwk, "kid").map(Into::into),
            cipher(offered)?,
        ))
    };
    items(offered.get("jwks")?, "keys").find_map(usable)
}

fn cipher(offered: &Json) -> Option<Encryption> {
    Encryption::ALL
        .into_iter()
        .find(|cipher| items(offered, "enc_values_supported").any(|name| name == cipher.name()))
}

fn is_required(offered: &Json) -> bool {
    offered.get("encryption_required") == Some(&Json::Bool(true))
}

const KEY_AGREEMENT: &str = "ECDH-ES";
