//! Compact JWE with ECDH-ES and A256GCM. The key agreement is ours, since josekit has no brainpool.

use std::borrow::Cow;

use aws_lc_rs::kdf::{SskdfDigestAlgorithmId, get_sskdf_digest_algorithm, sskdf_digest};
use josekit::JoseError;
use josekit::jwe::{
    ECDH_ES, JweAlgorithm, JweContentEncryption, JweDecrypter, JweEncrypter, JweHeader,
};
use mdoc_core::encoding::{base64url, from_base64url};
use mdoc_core::{ErrorCode, json};
use serde_json::{Value as Json, json};
use zeroize::Zeroizing;

use crate::{KeyAgreement, KeyError, PrivateKey, PublicKey};

/// Encrypts to `recipient`. `parties` are `apu` and `apv`, before base64url.
pub fn encrypt(
    recipient: &PublicKey,
    key_id: Option<&str>,
    parties: [&[u8]; 2],
    plaintext: &[u8],
) -> Result<String, KeyError> {
    let ephemeral = PrivateKey::generate(
        recipient.curve().ok_or_else(|| KeyError::Unsupported(recipient.to_string()))?,
    )?;
    let [apu, apv] = parties.map(|party| json!(base64url(party)));
    let members = [
        ("enc", json!(ENCRYPTION)),
        ("epk", json!(ephemeral.own_key().to_jwk())),
        ("kid", json!(key_id)),
        ("apu", apu),
        ("apv", apv),
    ];
    let members = members
        .into_iter()
        .filter(|(_, value)| !value.is_null())
        .map(|(name, value)| (name.to_owned(), value));
    let header =
        JweHeader::from_map(members.collect::<serde_json::Map<_, _>>()).map_err(KeyError::other)?;
    josekit::jwe::serialize_compact(
        plaintext,
        &header,
        &AgreedKey::new(&ephemeral, recipient, parties)?,
    )
    .map_err(KeyError::other)
}

/// A JWE whose header has been checked.
#[derive(Debug)]
pub struct Jwe<'a> {
    text: &'a str,
    key_id: Option<String>,
    sender: PublicKey,
    parties: [Vec<u8>; 2],
}

impl<'a> Jwe<'a> {
    /// Takes it apart.
    pub fn parse(text: &'a str) -> Result<Self, JweError> {
        let parts: Option<Vec<Vec<u8>>> = text.splitn(6, '.').map(from_base64url).collect();
        // OpenSSL would take a tag that has been cut short.
        let header = match parts.as_deref() {
            Some([header, key, iv, _, tag]) if (key.len(), iv.len(), tag.len()) == (0, 12, 16) => {
                json::parse(header).map_err(|_| JweError::NotCompact)?
            }
            _ => return Err(JweError::NotCompact),
        };
        let member = |name| header.get(name).and_then(Json::as_str);
        if let Some(name) = ["zip", "crit"].into_iter().find(|name| header.get(name).is_some()) {
            return Err(JweError::Forbidden(name));
        }
        if (member("alg"), member("enc")) != (Some("ECDH-ES"), Some(ENCRYPTION)) {
            return Err(JweError::Algorithm);
        }
        let party =
            |name| from_base64url(member(name).unwrap_or_default()).ok_or(JweError::NotCompact);
        let sender = PublicKey::from_jwk(header.get("epk").unwrap_or(&Json::Null))?;
        Ok(Self {
            text,
            key_id: member("kid").map(Into::into),
            sender,
            parties: [party("apu")?, party("apv")?],
        })
    }

    /// The recipient's `kid`.
    pub fn key_id(&self) -> Option<&str> {
        self.key_id.as_deref()
    }

    /// `apu` and `apv`. Decrypting proves them.
    pub fn parties(&self) -> [&[u8]; 2] {
        self.parties.each_ref().map(Vec::as_slice)
    }

    /// Gives the plaintext.
    pub fn decrypt(&self, key: &dyn KeyAgreement) -> Result<Vec<u8>, JweError> {
        let opened = josekit::jwe::deserialize_compact(
            self.text,
            &AgreedKey::new(key, &self.sender, self.parties())?,
        );
        opened.map(|(plaintext, _)| plaintext).map_err(|_| JweError::Decryption)
    }
}

/// Why a JWE is refused.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum JweError {
    #[error("not a compact JWE of direct key agreement, with a 12-byte IV and a 16-byte tag")]
    NotCompact,
    #[error("{0} is not allowed in a JWE")]
    Forbidden(&'static str),
    #[error("a JWE must have alg ECDH-ES and enc A256GCM")]
    Algorithm,
    #[error("the JWE's epk is refused: {0}")]
    Key(#[from] KeyError),
    #[error("the JWE cannot be decrypted: it is for another key, or was changed")]
    Decryption,
}

impl JweError {
    /// The kind of failure, for programs.
    pub fn code(&self) -> ErrorCode {
        match self {
            Self::NotCompact | Self::Key(_) => ErrorCode::Malformed,
            Self::Forbidden(_) | Self::Algorithm => ErrorCode::Unsupported,
            Self::Decryption => ErrorCode::BadSignature,
        }
    }
}

/// The content key (RFC 7518, 4.6.2).
#[derive(Clone)]
struct AgreedKey(Zeroizing<[u8; 32]>);

impl AgreedKey {
    fn new(
        own: &dyn KeyAgreement,
        peer: &PublicKey,
        [apu, apv]: [&[u8]; 2],
    ) -> Result<Self, KeyError> {
        let framed = [ENCRYPTION.as_bytes(), apu, apv]
            .map(|part| [&(part.len() as u32).to_be_bytes(), part].concat());
        let info = [&framed.concat()[..], &256_u32.to_be_bytes()].concat();
        let mut key = Zeroizing::new([0; 32]);
        let sha256 = get_sskdf_digest_algorithm(SskdfDigestAlgorithmId::Sha256)
            .ok_or_else(|| KeyError::other("there is no Concat KDF"))?;
        sskdf_digest(sha256, &own.agree(peer)?, &info, &mut *key)
            .map(|()| Self(key))
            .map_err(KeyError::other)
    }
}

impl std::fmt::Debug for AgreedKey {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("AgreedKey")
    }
}

impl JweEncrypter for AgreedKey {
    fn algorithm(&self) -> &dyn JweAlgorithm {
        &ECDH_ES
    }

    fn key_id(&self) -> Option<&str> {
        None
    }

    fn compute_content_encryption_key(
        &self,
        _: &dyn JweContentEncryption,
        _: &JweHeader,
        _: &mut JweHeader,
    ) -> Result<Option<Cow<'_, [u8]>>, JoseError> {
        Ok(Some(Cow::Borrowed(&*self.0)))
    }

    fn encrypt(
        &self,
        _: &[u8],
        _: &JweHeader,
        _: &mut JweHeader,
    ) -> Result<Option<Vec<u8>>, JoseError> {
        Ok(None)
    }

    fn box_clone(&self) -> Box<dyn JweEncrypter> {
        Box::new(self.clone())
    }
}

impl JweDecrypter for AgreedKey {
    fn algorithm(&self) -> &dyn JweAlgorithm {
        &ECDH_ES
    }

    fn key_id(&self) -> Option<&str> {
        None
    }

    fn decrypt(
        &self,
        _: Option<&[u8]>,
        _: &dyn JweContentEncryption,
        _: &JweHeader,
    ) -> Result<Cow<'_, [u8]>, JoseError> {
        Ok(Cow::Borrowed(&*self.0))
    }

    fn box_clone(&self) -> Box<dyn JweDecrypter> {
        Box::new(self.clone())
    }
}

const ENCRYPTION: &str = "A256GCM";
