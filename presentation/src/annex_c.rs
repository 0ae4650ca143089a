//! The envelope of `org-iso-mdoc` (ISO/IEC TS 18013-7, Annex C): the site's key, and the encrypted response.

use mdoc_core::cbor::{self, Cbor};
use mdoc_core::encoding::{base64url, from_any_base64};
use mdoc_crypto::ephemeral::EphemeralKey;
use mdoc_crypto::hpke::{self, Sealed};
use mdoc_crypto::{Curve, PublicKey, random_bytes};
use serde_json::{Value as Json, json};

use crate::channel::{check_size, cose_key, decode};
use crate::error::malformed;
use crate::{Error, Transcript};

/// `encryptionInfo`, with a new nonce.
pub fn write_encryption_info(key: &EphemeralKey) -> Result<String, Error> {
    let nonce = random_bytes::<32>()?.to_vec();
    Ok(write([("nonce", nonce.into()), (RECIPIENT, cose_key(key)?)]))
}

/// Gives the site's key.
pub fn read_encryption_info(text: &str) -> Result<PublicKey, Error> {
    let info = read(text, "encryptionInfo")?;
    if bytes(&info, "nonce")?.len() < MIN_NONCE_BYTES {
        return Err(malformed(format!("its nonce must have at least {MIN_NONCE_BYTES} bytes")));
    }
    let key = PublicKey::from_cose_key(cbor::member(&info, RECIPIENT).unwrap_or(&Cbor::Null))?;
    if key.curve() == Some(Curve::P256) { Ok(key) } else { Err(Error::NoCommonCurve) }
}

/// Gives the response's `data`.
pub fn seal(key: &PublicKey, transcript: &Transcript, response: &[u8]) -> Result<Json, Error> {
    let Sealed { sender, ciphertext } = hpke::seal(key, &transcript.to_bare_bytes(), response)?;
    Ok(json!({"response": write([("enc", sender.into()), ("cipherText", ciphertext.into())])}))
}

/// Gives the `DeviceResponse`; `None` if it was sealed for another key or transcript.
pub fn open(
    key: &EphemeralKey,
    transcript: &Transcript,
    data: &Json,
) -> Result<Option<Vec<u8>>, Error> {
    let members = read(text(data, "response")?, "response")?;
    let sealed =
        Sealed { sender: bytes(&members, "enc")?, ciphertext: bytes(&members, "cipherText")? };
    Ok(hpke::open(key, &transcript.to_bare_bytes(), &sealed))
}

pub fn text<'a>(data: &'a Json, name: &str) -> Result<&'a str, Error> {
    let text = data.get(name).and_then(Json::as_str);
    let text = text.ok_or_else(|| malformed(format!("its data has no {name}")))?;
    check_size(text.len()).map(|()| text)
}

fn write(members: [(&str, Cbor); 2]) -> String {
    let members = cbor::map(members.map(|(name, value)| (name, Some(value))));
    base64url(cbor::encode(&vec![LABEL.into(), members].into()))
}

fn read(text: &str, name: &str) -> Result<Cbor, Error> {
    let wrong = || malformed(format!("{name} must be the base64url of [\"{LABEL}\", a map]"));
    let parts = decode(&from_any_base64(text).ok_or_else(wrong)?)?.into_array();
    match parts.ok().and_then(|parts| <[Cbor; 2]>::try_from(parts).ok()) {
        Some([label, members]) if label.as_text() == Some(LABEL) => Ok(members),
        _ => Err(wrong()),
    }
}

fn bytes(members: &Cbor, name: &str) -> Result<Vec<u8>, Error> {
    let bytes = cbor::member(members, name).and_then(Cbor::as_bytes).cloned();
    bytes.ok_or_else(|| malformed(format!("{name} must be a byte string")))
}

const LABEL: &str = "dcapi";
const RECIPIENT: &str = "recipientPublicKey";
const MIN_NONCE_BYTES: usize = 16;
