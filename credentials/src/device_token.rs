//! The token that an enrolled device makes with no network: signed by the device, then encrypted
//! to the issuer, so that a reader can neither read it nor link it to another.

use std::collections::HashSet;

use jiff::Timestamp;
use mdoc_core::cbor::{self, Cbor};
use mdoc_core::encoding::{base64url, from_base64url};
use mdoc_core::{Consent, DocRequest, Release, age_in_statement};
use mdoc_crypto::cose::{Chain, Sign1};
use mdoc_crypto::envelope::{self, EnvelopeKey};
use mdoc_crypto::hash::Hash;
use mdoc_crypto::{AsyncSigner, KeyError, PublicKey, Signer, random_bytes, with_signature};

/// An enrolled device, with what it needs to make tokens.
pub struct Minter<'a, K: ?Sized = dyn Signer + 'a> {
    device_id: DeviceId,
    key: &'a K,
    issuer_url: &'a str,
    token_key: &'a PublicKey,
}

impl<'a> Minter<'a> {
    /// `key` is the enrolled one; `token_key` is the issuer's, to which tokens are encrypted.
    pub fn new(
        device_id: DeviceId,
        key: &'a dyn Signer,
        issuer_url: &'a str,
        token_key: &'a PublicKey,
    ) -> Self {
        Self { device_id, key, issuer_url, token_key }
    }

    /// Makes a token. With up to 12 elements it has 443 characters, and with up to 34 it has 594.
    pub fn mint(
        &self,
        release: &Release,
        consent: Consent,
        now: Timestamp,
        expires_at: Timestamp,
    ) -> Result<String, KeyError> {
        let claims = self.claims(release, consent, now, expires_at)?;
        self.seal(sign(self.key, claims)?)
    }
}

impl<'a> Minter<'a, dyn AsyncSigner + 'a> {
    /// Like [`Minter::new`], with a key that is awaited.
    pub fn awaiting(
        device_id: DeviceId,
        key: &'a dyn AsyncSigner,
        issuer_url: &'a str,
        token_key: &'a PublicKey,
    ) -> Self {
        Self { device_id, key, issuer_url, token_key }
    }

    /// Makes a token.
    pub async fn mint_async(
        &self,
        release: &Release,
        consent: Consent,
        now: Timestamp,
        expires_at: Timestamp,
    ) -> Result<String, KeyError> {
        let claims = self.claims(release, consent, now, expires_at)?;
        self.seal(with_signature(self.key, |key| sign(key, claims.clone())).await?)
    }
}

impl<K: ?Sized> Minter<'_, K> {
    fn claims(
        &self,
        release: &Release,
        consent: Consent,
        now: Timestamp,
        expires_at: Timestamp,
    ) -> Result<Vec<u8>, KeyError> {
        let digests: Vec<u8> = release.named_elements().flat_map(element_digest).collect();
        let claims = [
            (DEVICE, self.device_id.as_slice().into()),
            (AUDIENCE, audience(self.issuer_url).into()),
            (ID, random_bytes::<16>()?.as_slice().into()),
            (ISSUED_AT, now.as_second().into()),
            (EXPIRES_AT, expires_at.as_second().into()),
            (ASK, (consent == Consent::Ask).into()),
            (RELEASE, if release.is_all() { Cbor::Bool(true) } else { digests.into() }),
        ];
        Ok(cbor::encode(&cbor::map(claims.map(|(label, value)| (label, Some(value))))))
    }

    fn seal(&self, mut padded: Vec<u8>) -> Result<String, KeyError> {
        padded.push(PADDING_MARK);
        let size = SIZES.into_iter().find(|&size| size >= padded.len());
        padded.resize(
            size.ok_or_else(|| KeyError::other("a token releases at most 256 elements"))?,
            0,
        );
        envelope::seal(self.token_key, &padded, CONTEXT).map(base64url)
    }
}

fn sign(key: &dyn Signer, claims: Vec<u8>) -> Result<Vec<u8>, KeyError> {
    Sign1::sign(key, Chain::None, claims, CONTEXT)?.into_bytes()
}

/// The issuer's name for an enrolled device.
pub type DeviceId = [u8; 16];

/// Whether a token is too long to be one that the issuer minted.
pub fn is_device_minted(token: &str) -> bool {
    token.len() > SIZES[0]
}

/// Decrypts a token that is addressed to this issuer. There is one refusal, whatever is wrong.
pub fn open<'k>(
    token: &str,
    issuer_url: &str,
    keys: impl IntoIterator<Item = &'k EnvelopeKey>,
) -> Option<DecryptedToken> {
    let sealed = from_base64url(token)?;
    let padded = keys.into_iter().find_map(|key| key.open(&sealed, CONTEXT))?;
    let end =
        padded.iter().rposition(|&byte| byte != 0).filter(|_| SIZES.contains(&padded.len()))?;
    let signed = Sign1::parse(padded.get(..=end)?.strip_suffix(&[PADDING_MARK])?).ok()?;

    let claims = cbor::decode(signed.unverified_payload()).ok()?;
    let bytes = |label| cbor::member(&claims, label)?.as_bytes().map(Vec::as_slice);
    let time = |label| Timestamp::from_second(cbor::integer(cbor::member(&claims, label)?)?).ok();
    let digests = match cbor::member(&claims, RELEASE)? {
        Cbor::Bool(true) => None,
        Cbor::Bytes(all) => match all.as_chunks() {
            (digests, []) => Some(digests.iter().copied().collect()),
            _ => return None,
        },
        _ => return None,
    };
    let opened = DecryptedToken {
        device_id: bytes(DEVICE)?.try_into().ok()?,
        id: bytes(ID)?.try_into().ok()?,
        issued_at: time(ISSUED_AT)?,
        expires_at: time(EXPIRES_AT)?,
        consent: if cbor::member(&claims, ASK)?.as_bool()? { Consent::Ask } else { Consent::Given },
        digests,
        signed,
    };
    (bytes(AUDIENCE)? == audience(issuer_url)).then_some(opened)
}

/// A decrypted token. Anyone can encrypt, so its claims are a stranger's until [`DecryptedToken::verify`].
#[derive(Debug)]
#[non_exhaustive]
pub struct DecryptedToken {
    /// The device that is said to have signed it.
    pub device_id: DeviceId,
    /// Its random id, which the issuer remembers once it is spent.
    pub id: [u8; 16],
    /// When it was made, by the device's clock.
    pub issued_at: Timestamp,
    /// The end that the device asks for.
    pub expires_at: Timestamp,
    /// Whether the holder is still to be asked.
    pub consent: Consent,
    /// `None` releases everything.
    digests: Option<HashSet<Digest>>,
    signed: Sign1,
}

impl DecryptedToken {
    /// Checks the device's signature, and gives as much of the release as bears on `wanted`.
    ///
    /// The token names elements by digest, so it needs no table that both sides would have to share.
    pub fn verify(&self, device_key: &PublicKey, wanted: &[DocRequest]) -> Option<Release> {
        self.signed.verify(device_key, CONTEXT).ok()?;
        let Some(digests) = &self.digests else { return Some(Release::all()) };
        let mut names = Vec::new();
        let mut with_ages = HashSet::new();
        for request in wanted {
            for element in request.elements() {
                names.push((request.doc_type(), element.namespace.as_str(), element.id.as_str()));
                if age_in_statement(&element.id).is_some() && with_ages.len() < MAX_AGE_NAMESPACES {
                    with_ages.insert((request.doc_type(), element.namespace.as_str()));
                }
            }
        }
        // An age question may be answered under another age's name.
        let ages = || AGES.iter().map(String::as_str);
        let ages = with_ages
            .into_iter()
            .flat_map(|(doc_type, ns)| ages().map(move |id| (doc_type, ns, id)));
        // Hashing a hundred ages is dear, so the search ends once every digest is accounted for.
        let mut unmatched = digests.clone();
        let released =
            names.into_iter().chain(ages).filter(|&name| unmatched.remove(&element_digest(name)));
        Some(Release::of(released.take(digests.len())))
    }
}

type Digest = [u8; 5];

fn element_digest((doc_type, namespace, id): (&str, &str, &str)) -> Digest {
    let name = cbor::encode(&Cbor::Array(vec![doc_type.into(), namespace.into(), id.into()]));
    Hash::Sha256.digest(&name).first_chunk().copied().unwrap_or_default()
}

/// A hash, so that a long URL does not make a longer token.
fn audience(issuer_url: &str) -> Vec<u8> {
    Hash::Sha256.digest(issuer_url.trim_end_matches('/').as_bytes()).into_iter().take(16).collect()
}

static AGES: std::sync::LazyLock<Vec<String>> = std::sync::LazyLock::new(|| {
    (0..100).map(|age| format!("age_over_{age:02}")).chain(["age_over_NN".to_owned()]).collect()
});

const DEVICE: u8 = 1;
const AUDIENCE: u8 = 2;
const ID: u8 = 3;
const ISSUED_AT: u8 = 4;
const EXPIRES_AT: u8 = 5;
const ASK: u8 = 6;
const RELEASE: u8 = 7;
/// It carries the format's version, and keeps the signature from meaning anything elsewhere.
const CONTEXT: &[u8] = b"mdoc-authority device token 1";
const SIZES: [usize; 4] = [208, 320, 704, 1440];
const PADDING_MARK: u8 = 0x80;
const MAX_AGE_NAMESPACES: usize = 16;
