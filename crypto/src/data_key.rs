//! The keys that protect a database: one seals values, and one makes the hashes that rows are found by.

use mdoc_core::encoding::{base64url, from_base64url};
use ring::aead::{self, Aad, LessSafeKey, Nonce};
use ring::{hkdf, hmac};
use zeroize::Zeroizing;

use crate::{KeyError, random_bytes};

/// Seals values with AES-256-GCM, each under a key of its own, so that no count of them is too many.
///
/// A sealed value is its format, this key's id, 16 bytes of salt, and the padded ciphertext.
#[derive(Clone)]
pub struct DataKey {
    id: [u8; 4],
    sealing: hkdf::Prk,
    search: hmac::Key,
}

impl DataKey {
    /// A new key, as a line of its file.
    pub fn generate_file() -> Result<Zeroizing<String>, KeyError> {
        let secret = Zeroizing::new(random_bytes::<32>()?);
        Ok(format!("{FILE_PREFIX}{FORMAT}:{}\n", base64url(*secret)).into())
    }

    /// Reads one line of a key file.
    pub fn from_file(line: &str) -> Result<Self, KeyError> {
        let not_a_key =
            || KeyError::other(format!("not a data key, which starts with {FILE_PREFIX}"));
        let (format, secret) = line
            .trim()
            .strip_prefix(FILE_PREFIX)
            .and_then(|rest| rest.split_once(':'))
            .ok_or_else(not_a_key)?;
        if format.parse() != Ok(FORMAT) {
            return Err(KeyError::other("the data key has a newer format than this release reads"));
        }
        let secret = from_base64url(secret).map(Zeroizing::new).filter(|bytes| bytes.len() == 32);
        let secret = secret.ok_or_else(|| KeyError::other("the data key is damaged"))?;
        let root = hkdf::Salt::new(hkdf::HKDF_SHA256, FILE_PREFIX.as_bytes()).extract(&secret);
        let mut id = [0; 32];
        root.expand(&[b"id"], hkdf::HKDF_SHA256)
            .and_then(|bytes| bytes.fill(&mut id))
            .map_err(KeyError::other)?;
        let ([a, b, c, d, ..], sealing) =
            (id, root.expand(&[b"seal"], hkdf::HKDF_SHA256).map_err(KeyError::other)?.into());
        let search = root.expand(&[b"search"], hmac::HMAC_SHA256).map_err(KeyError::other)?.into();
        Ok(Self { id: [a, b, c, d], sealing, search })
    }

    /// A keyed hash for an index of values that can be guessed. Unlike a [`LookupKey`]'s, it is useless
    /// once this key has been replaced.
    #[doc(hidden)]
    pub fn search_hash(&self, parts: &[&[u8]]) -> [u8; 32] {
        hmac::sign(&self.search, &framed(parts)).as_ref().try_into().unwrap_or_default()
    }

    /// Names the key, and says nothing of it.
    pub fn id(&self) -> String {
        hex::encode(self.id)
    }

    /// The id of the key that a value claims to be sealed with.
    pub fn id_in(sealed: &[u8]) -> String {
        hex::encode(sealed.get(1..5).unwrap_or_default())
    }

    /// Whether a value claims to be sealed with this key.
    pub fn is_named_in(&self, sealed: &[u8]) -> bool {
        sealed.get(1..5) == Some(&self.id)
    }

    /// What tells one sealing from every other. [`DataKey::take_over`] keeps it.
    pub fn salt_of(sealed: &[u8]) -> &[u8] {
        sealed.get(5..HEADER_BYTES).unwrap_or_default()
    }

    /// Encrypts a value that opens only in this `place`, such as a table and a row's key.
    pub fn seal(&self, place: &[&[u8]], plaintext: &[u8]) -> Result<Vec<u8>, KeyError> {
        self.seal_with(&random_bytes::<16>()?, place, plaintext)
    }

    /// Seals with this key what `old` has sealed.
    pub fn take_over(
        &self,
        old: &DataKey,
        place: &[&[u8]],
        sealed: &[u8],
    ) -> Result<Vec<u8>, Unauthentic> {
        self.seal_with(Self::salt_of(sealed), place, &old.open(place, sealed)?)
            .map_err(|_| Unauthentic)
    }

    /// Decrypts a value.
    pub fn open(&self, place: &[&[u8]], sealed: &[u8]) -> Result<Vec<u8>, Unauthentic> {
        let (header, body) = sealed.split_at_checked(HEADER_BYTES).ok_or(Unauthentic)?;
        let key = self.cipher(header).map_err(|_| Unauthentic)?;
        let mut body = body.to_vec();
        let padded = key
            .open_in_place(only_nonce(), Aad::from(framed(place)), &mut body)
            .map_err(|_| Unauthentic)?;
        let length = padded.iter().rposition(|&byte| byte == PADDING_MARK).ok_or(Unauthentic)?;
        body.truncate(length);
        Ok(body)
    }

    fn seal_with(
        &self,
        salt: &[u8],
        place: &[&[u8]],
        plaintext: &[u8],
    ) -> Result<Vec<u8>, KeyError> {
        let mut header = [&[FORMAT][..], &self.id, salt].concat();
        let mut body = [plaintext, &[PADDING_MARK]].concat();
        body.resize(body.len().next_multiple_of(PADDING), 0);
        let key = self.cipher(&header).map_err(KeyError::other)?;
        key.seal_in_place_append_tag(only_nonce(), Aad::from(framed(place)), &mut body)
            .map_err(KeyError::other)?;
        header.append(&mut body);
        Ok(header)
    }

    fn cipher(&self, header: &[u8]) -> Result<LessSafeKey, ring::error::Unspecified> {
        Ok(LessSafeKey::new(self.sealing.expand(&[header], &aead::AES_256_GCM)?.into()))
    }
}

/// Makes keyed hashes. It outlives the data keys, since a token's hash cannot be made again.
pub struct LookupKey(hmac::Key);

impl LookupKey {
    /// Takes 32 random bytes.
    pub fn new(secret: &[u8; 32]) -> Self {
        Self(hmac::Key::new(hmac::HMAC_SHA256, secret))
    }

    /// `kind` keeps a hash from meaning anything in another table.
    pub fn hash(&self, kind: &str, data: &[u8]) -> [u8; 32] {
        hmac::sign(&self.0, &framed(&[kind.as_bytes(), data]))
            .as_ref()
            .try_into()
            .unwrap_or_default()
    }
}

/// A sealed value does not open.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("a stored value is not authentic: it was altered, moved or made with another data key")]
pub struct Unauthentic;

/// Each derived key seals one value.
fn only_nonce() -> Nonce {
    Nonce::assume_unique_for_key([0; 12])
}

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
/// So that a length does not tell one status, or one name, from another.
const PADDING: usize = 64;
const PADDING_MARK: u8 = 0x80;
