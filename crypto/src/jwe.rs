//! Compact JWE with ECDH-ES and AES-GCM. The key agreement is ours, since josekit has no brainpool.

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

/// Encrypts to `recipient`, with A256GCM. `parties` are `apu` and `apv`, before base64url.
pub fn encrypt(
    recipient: &PublicKey,
    key_id: Option<&str>,
    parties: [&[u8]; 2],
    plaintext: &[u8],
) -> Result<String, KeyError> {
    encrypt_with(Encryption::A256Gcm, (recipient, key_id), parties, plaintext)
}

/// The content's cipher.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
#[allow(missing_docs, reason = "the variants bear the ciphers' names")]
pub enum Encryption {
    A128Gcm,
    A256Gcm,
}

impl Encryption {
    /// The stronger first.
    pub const ALL: [Self; 2] = [Self::A256Gcm, Self::A128Gcm];

    /// As `enc` has it.
    pub fn name(self) -> &'static str {
        match self {
            Self::A128Gcm => "A128GCM",
            Self::A256Gcm => "A256GCM",
        }
    }

    /// The reverse.
    pub fn named(name: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|each| each.name() == name)
    }

    fn key_bytes(self) -> usize {
        if self == Self::A128Gcm { 16 } else { 32 }
    }
}

/// Like [`encrypt`], with a choice of cipher. An empty party is left out.
pub fn encrypt_with(
    encryption: Encryption,
    (recipient, key_id): (&PublicKey, Option<&str>),
    parties: [&[u8]; 2],
    plaintext: &[u8],
) -> Result<String, KeyError> {
    let ephemeral = PrivateKey::generate(
        recipient.curve().ok_or_else(|| KeyError::Unsupported(recipient.to_string()))?,
    )?;
    let [apu, apv] = parties.map(|party| json!((!party.is_empty()).then(|| base64url(party))));
    let members = [
        ("enc", json!(encryption.name())),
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
        &AgreedKey::new(encryption, &ephemeral, recipient, parties)?,
    )
    .map_err(KeyError::other)
}

/// A JWE whose header has been checked.
#[derive(Debug)]
pub struct Jwe<'a> {
    text: &'a str,
    key_id: Option<String>,
    encryption: Encryption,
    sender: PublicKey,
    parties: [Vec<u8>; 2],
}

impl<'a> Jwe<'a> {
    /// Takes it apart. Its cipher must be A256GCM.
    pub fn parse(text: &'a str) -> Result<Self, JweError> {
        Self::parse_with(text, &[Encryption::A256Gcm])
    }

    /// The same, for any of these ciphers.
    pub fn parse_with(text: &'a str, allowed: &[Encryption]) -> Result<Self, JweError> {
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
        let encryption = member("enc").and_then(Encryption::named);
        let is_allowed = |it: &Encryption| allowed.contains(it) && member("alg") == Some("ECDH-ES");
        let encryption = encryption.filter(is_allowed).ok_or(JweError::Algorithm)?;
        let party =
            |name| from_base64url(member(name).unwrap_or_default()).ok_or(JweError::NotCompact);
        let sender = PublicKey::from_jwk(header.get("epk").unwrap_or(&Json::Null))?;
        Ok(Self {
            text,
            key_id: member("kid").map(Into::into),
            encryption,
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
            &AgreedKey::new(self.encryption, key, &self.sender, self.parties())?,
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
    #[error("a JWE must have alg ECDH-ES and an enc that was offered, such as A256GCM")]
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
struct AgreedKey(Zeroizing<Vec<u8>>);

impl AgreedKey {
    fn new(
        encryption: Encryption,
        own: &dyn KeyAgreement,
        peer: &PublicKey,
        [apu, apv]: [&[u8]; 2],
    ) -> Result<Self, KeyError> {
        let framed = [encryption.name().as_bytes(), apu, apv]
            .map(|part| [&(part.len() as u32).to_be_bytes(), part].concat());
        let mut key = Zeroizing::new(vec![0; encryption.key_bytes()]);
        let info = [&framed.concat()[..], &(8 * key.len() as u32).to_be_bytes()].concat();
        let sha256 = get_sskdf_digest_algorithm(SskdfDigestAlgorithmId::Sha256)
            .ok_or_else(|| KeyError::other("there is no Concat KDF"))?;
        sskdf_digest(sha256, &own.agree(peer)?, &info, &mut key)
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
