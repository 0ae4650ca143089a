//! Session encryption, by cipher suite 1, and the two messages that carry it.

use mdoc_core::cbor::{self, Cbor, TAG_EMBEDDED};
use mdoc_crypto::agreement::{Cipher, SharedSecret};
use mdoc_crypto::hash::Hash;
use mdoc_crypto::{KeyAgreement, KeyError, PublicKey};

use crate::error::malformed;
use crate::{Error, Transcript};

pub struct Channel {
    outgoing: Direction,
    incoming: Direction,
}

impl Channel {
    pub fn new(
        is_reader: bool,
        own: &dyn KeyAgreement,
        peer: &PublicKey,
        transcript: &Transcript,
    ) -> Result<Self, Error> {
        let secret = SharedSecret::new(own, peer, &Hash::Sha256.digest(&transcript.to_bytes()))?;
        let direction = |label, sender| {
            secret.cipher(label).map(|cipher| Direction { cipher, sender, count: 0 })
        };
        let reader = direction("SKReader", 0)?;
        let device = direction("SKDevice", 1)?;
        Ok(if is_reader {
            Self { outgoing: reader, incoming: device }
        } else {
            Self { outgoing: device, incoming: reader }
        })
    }

    pub fn encrypt(&mut self, plaintext: &[u8]) -> Result<Vec<u8>, Error> {
        let counter = self.outgoing.next()?;
        Ok(self.outgoing.cipher.seal(self.outgoing.nonce(counter), plaintext)?)
    }

    pub fn decrypt(&mut self, data: &[u8]) -> Result<Vec<u8>, Error> {
        let counter = self.incoming.next()?;
        let incoming = &self.incoming;
        let open = |counter| incoming.cipher.open(incoming.nonce(counter), data);
        open(counter).ok_or_else(|| {
            (1..counter).find_map(open).map_or(Error::Decryption, |_| Error::RepeatedCounter)
        })
    }
}

/// `SessionEstablishment` if it has a key, and otherwise `SessionData`.
#[derive(Default)]
pub struct Message {
    pub reader_key: Option<Vec<u8>>,
    pub data: Option<Vec<u8>>,
    pub status: Option<u64>,
}

impl Message {
    pub fn read(bytes: &[u8]) -> Result<Self, Error> {
        let map = decode(bytes)?;
        let data = cbor::member(&map, "data").map(|data| {
            data.as_bytes().cloned().ok_or_else(|| malformed("data is not a byte string"))
        });
        let reader_key = cbor::member(&map, "eReaderKey").map(embedded_bytes);
        let status = cbor::member(&map, "status").and_then(cbor::integer);
        match (data.transpose()?, status) {
            (_, Some(failure)) if failure != END => Err(Error::Status(failure)),
            (None, None) => Err(malformed("it has neither data nor status")),
            (data, status) => Ok(Self { reader_key: reader_key.transpose()?, data, status }),
        }
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let reader_key = self.reader_key.as_deref().map(|key| cbor::tagged(TAG_EMBEDDED, key));
        cbor::encode(&cbor::map([
            ("eReaderKey", reader_key),
            ("data", self.data.as_deref().map(Into::into)),
            ("status", self.status.map(Into::into)),
        ]))
    }

    /// What tells the other side that the session is over, and why.
    pub fn ending(cause: Option<&Error>) -> Vec<u8> {
        let status = match cause {
            Some(Error::Decryption | Error::RepeatedCounter) => 10,
            Some(Error::Cbor(_)) => 11,
            _ => END,
        };
        Self { status: Some(status), ..Self::default() }.to_bytes()
    }
}

pub fn decode(bytes: &[u8]) -> Result<Cbor, Error> {
    check_size(bytes.len()).and_then(|()| Ok(cbor::decode(bytes)?))
}

pub fn check_size(length: usize) -> Result<(), Error> {
    if length > MAX_BYTES {
        Err(malformed(format!("it is larger than the limit of {MAX_BYTES} bytes")))
    } else {
        Ok(())
    }
}

pub fn embedded_bytes(item: &Cbor) -> Result<Vec<u8>, Error> {
    let bytes = item
        .as_tag()
        .filter(|(tag, _)| *tag == TAG_EMBEDDED)
        .and_then(|(_, inner)| inner.as_bytes());
    bytes.cloned().ok_or_else(|| malformed("tag 24 on a byte string is expected"))
}

pub fn read_key(cose_key: &[u8]) -> Result<PublicKey, Error> {
    Ok(PublicKey::from_cose_key(&cbor::decode(cose_key)?)?)
}

pub fn cose_key(key: &dyn KeyAgreement) -> Result<Cbor, Error> {
    let usable = key
        .own_key()
        .to_cose_key()
        .filter(|_| key.own_key().curve().is_some_and(|curve| curve.can_agree()));
    Ok(usable.ok_or_else(|| KeyError::Unsupported(key.own_key().to_string()))?)
}

struct Direction {
    cipher: Cipher,
    sender: u64,
    count: u32,
}

impl Direction {
    fn next(&mut self) -> Result<u32, Error> {
        self.count = Some(self.count + 1)
            .filter(|count| *count <= MAX_MESSAGES)
            .ok_or_else(|| malformed(format!("a session has at most {MAX_MESSAGES} requests")))?;
        Ok(self.count)
    }

    fn nonce(&self, counter: u32) -> [u8; 12] {
        let [_, _, _, _, nonce @ ..] =
            (u128::from(self.sender) << 32 | u128::from(counter)).to_be_bytes();
        nonce
    }
}

const END: u64 = 20;
const MAX_MESSAGES: u32 = 32;
const MAX_BYTES: usize = 8 << 20;
