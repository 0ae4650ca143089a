//! Encryption at rest, and keyed hashes for looking things up.

use mdoc_core::encoding::{base64url, from_base64url};
use ring::aead::{self, Aad, LessSafeKey, Nonce};
use ring::{hkdf, hmac};
use zeroize::Zeroizing;

use crate::{KeyError, random_bytes};

/// The secret without which a database says nothing and grants nothing.
///
/// A sealed value is: format (1 byte), key id (4), salt (16), ciphertext, tag (16). Each value has
/// its own AES-256-GCM key, expanded from the salt by HKDF, so there is no limit on how many are
/// sealed. Plaintexts are padded to a multiple of 64 bytes, to blur the length of a name.
pub struct DataKey {
    id: [u8; 4],
    sealing: hkdf::Prk,
    lookup: hmac::Key,
}

impl DataKey {
    /// Makes the text of a new key file.
    pub fn generate_file() -> Result<Zeroizing<String>, KeyError> {
        let secret = Zeroizing::new(random_bytes::<32>()?);
        Ok(format!("{FILE_PREFIX}{FORMAT}:{}\n", base64url(*secret)).into())
    }

    /// Reads the text of a key file.
    pub fn from_file(text: &str) -> Result<Self, KeyError> {
        let not_a_key =
            || KeyError::other(format!("not a data key, which starts with {FILE_PREFIX}"));
        let rest = text.trim().strip_prefix(FILE_PREFIX).ok_or_else(not_a_key)?;
        let (format, secret) = rest.split_once(':').ok_or_else(not_a_key)?;
        if format.parse() != Ok(FORMAT) {
            return Err(KeyError::other("the data key has a newer format than this release reads"));
        }
        let secret = from_base64url(secret).map(Zeroizing::new).filter(|bytes| bytes.len() == 32);
        let secret = secret.ok_or_else(|| KeyError::other("the data key is damaged"))?;
        let root = hkdf::Salt::new(hkdf::HKDF_SHA256, FILE_PREFIX.as_bytes()).extract(&secret);
        let sealing = root.expand(&[b"seal"], hkdf::HKDF_SHA256).map_err(KeyError::other)?.into();
        let lookup = root.expand(&[b"lookup"], hmac::HMAC_SHA256).map_err(KeyError::other)?.into();
        let mut key = Self { id: [0; 4], sealing, lookup };
        let [a, b, c, d, ..] = key.hash("key id", b"");
        key.id = [a, b, c, d];
        Ok(key)
    }

    /// A short name for the key, safe to show.
    pub fn id(&self) -> String {
        hex::encode(self.id)
    }

    /// A keyed hash. `kind` keeps the hashes of different things apart.
    pub fn hash(&self, kind: &str, data: &[u8]) -> [u8; 32] {
        let tag = hmac::sign(&self.lookup, &framed(&[kind.as_bytes(), data]));
        let mut hash = [0; 32];
        hash.iter_mut().zip(tag.as_ref()).for_each(|(slot, byte)| *slot = *byte);
        hash
    }

    /// Encrypts a value so that it opens only with the same `place`: its table, row and column.
    pub fn seal(&self, place: &[&[u8]], plaintext: &[u8]) -> Result<Vec<u8>, KeyError> {
        let mut header = [&[FORMAT][..], &self.id, &random_bytes::<16>()?[..]].concat();
        let mut body = [plaintext, &[PADDING_MARK]].concat();
        body.resize(body.len().next_multiple_of(PADDING), 0);
        self.cipher(&header)
            .and_then(|key| key.seal_in_place_append_tag(only_nonce(), aad(place), &mut body))
            .map_err(KeyError::other)?;
        header.append(&mut body);
        Ok(header)
    }

    /// Decrypts what [`DataKey::seal`] made for this `place`.
    pub fn open(&self, place: &[&[u8]], sealed: &[u8]) -> Result<Vec<u8>, Unauthentic> {
        let (header, body) = sealed.split_at_checked(HEADER_BYTES).ok_or(Unauthentic)?;
        let mut body = body.to_vec();
        let key = self.cipher(header).map_err(|_| Unauthentic)?;
        let padded =
            key.open_in_place(only_nonce(), aad(place), &mut body).map_err(|_| Unauthentic)?;
        let length = padded.iter().rposition(|&byte| byte == PADDING_MARK).ok_or(Unauthentic)?;
        body.truncate(length);
        Ok(body)
    }

    fn cipher(&self, header: &[u8]) -> Result<LessSafeKey, ring::error::Unspecified> {
        Ok(LessSafeKey::new(self.sealing.expand(&[header], &aead::AES_256_GCM)?.into()))
    }
}

/// A sealed value was altered, moved, or made with another key.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("a stored value is not authentic: it was altered, moved or made with another data key")]
pub struct Unauthentic;

/// Every key encrypts one value, so a fixed nonce is safe.
fn only_nonce() -> Nonce {
    Nonce::assume_unique_for_key([0; 12])
}

fn aad(place: &[&[u8]]) -> Aad<Vec<u8>> {
    Aad::from(framed(place))
}

/// Prefixes each part with its length, so that no two lists give the same bytes.
fn framed(parts: &[&[u8]]) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(128);
    for part in parts {
        bytes.extend((part.len() as u64).to_be_bytes());
        bytes.extend(*part);
    }
    bytes
}

const FILE_PREFIX: &str = "mdoc-data-key-";
const FORMAT: u8 = 1;
const HEADER_BYTES: usize = 21;
const PADDING: usize = 64;
const PADDING_MARK: u8 = 0x80;
