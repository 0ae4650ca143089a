//! Token Status Lists (draft-ietf-oauth-status-list), as CWT and JWT. The identifier lists of the
//! second edition of ISO/IEC 18013-5 are read too.

use jiff::Timestamp;
use mdoc_core::cbor::{self, Cbor};
use mdoc_core::encoding::{base64url, from_any_base64, from_hex_or_base64, quoted, unicode_text};
use mdoc_core::json;
use mdoc_crypto::KeyError;
use mdoc_crypto::cose::{Chain, Headers, Sign1, TAG_SIGN1};
use mdoc_crypto::jws::Jws;
use mdoc_crypto::x509::{Certificate, PathError, Profile, TrustStore, VerifiedPath};
use serde_json::{Value as Json, json};

use crate::error::malformed;
use crate::{Authenticated, DocumentSigner, Validity, Verifier, VerifyError, zlib};

/// A document's place in a list.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Reference {
    uri: String,
    entry: Entry,
    /// The issuer's word on who signs the list, in place of its own IACA.
    anchor: Option<Certificate>,
}

impl Reference {
    /// Entry `index` of the list at `uri`.
    pub fn new(uri: &str, index: u64) -> Self {
        Self { uri: uri.to_owned(), entry: Entry::Index(index), anchor: None }
    }

    /// Where the list is.
    pub fn uri(&self) -> &str {
        &self.uri
    }

    pub(crate) fn from_json(status: &Json) -> Result<Self, VerifyError> {
        let bytes = |pointer: &Json, name| pointer.get(name)?.as_str().and_then(from_any_base64);
        let read = || {
            let (pointer, entry) = match (status.get("status_list"), status.get("identifier_list"))
            {
                (Some(pointer), _) => (pointer, Entry::Index(pointer.get("idx")?.as_u64()?)),
                (_, pointer) => (pointer?, Entry::Id(base64url(bytes(pointer?, "id")?))),
            };
            let anchor = bytes(pointer, "certificate")
                .map(|der| Certificate::from_der(&der))
                .transpose()
                .ok()?;
            Some(Self { uri: pointer.get("uri")?.as_str()?.to_owned(), entry, anchor })
        };
        read().ok_or_else(|| {
            malformed("status names no entry of a status list or an identifier list")
        })
    }

    pub(crate) fn to_cbor(&self) -> Cbor {
        let (kind, entry) = match &self.entry {
            Entry::Index(index) => ("status_list", ("idx", Some((*index).into()))),
            Entry::Id(id) => ("identifier_list", ("id", from_any_base64(id).map(Cbor::Bytes))),
        };
        cbor::map([(kind, Some(cbor::map([entry, ("uri", Some(self.uri.as_str().into()))])))])
    }
}

/// A list of one bit an entry, compressed and ready to be signed.
#[derive(Debug, Clone)]
pub struct List {
    uri: String,
    compressed: Vec<u8>,
    ttl_seconds: u32,
}

impl List {
    /// Entry `i` is bit `i % 8` of byte `i / 8`, and is set if revoked. `ttl_seconds` is how long
    /// a verifier may go without fetching the list again.
    pub fn new(uri: &str, bits: &[u8], ttl_seconds: u32) -> Self {
        Self { uri: uri.to_owned(), compressed: zlib::compress(bits), ttl_seconds }
    }

    /// The form that ISO/IEC 18013-5 uses.
    pub fn sign_cwt(
        &self,
        signer: &DocumentSigner,
        validity: Validity,
    ) -> Result<Vec<u8>, KeyError> {
        signer.check(validity)?;
        let list =
            cbor::map([("bits", Some(1.into())), ("lst", Some(self.compressed.as_slice().into()))]);
        let claims = [
            (2, self.uri.as_str().into()),
            (6, validity.from.as_second().into()),
            (4, validity.until.as_second().into()),
            (65534, self.ttl_seconds.into()),
            (65533, list),
        ];
        let mut headers = Headers::from(Chain::Protected(&signer.chain));
        headers.media_type = Some(CWT);
        let payload = cbor::encode(&cbor::map(
            claims.map(|(label, value): (u16, Cbor)| (label, Some(value))),
        ));
        Ok(cbor::encode(&cbor::tagged(
            TAG_SIGN1,
            Sign1::sign(&*signer.key, headers, payload, b"")?.into_cbor()?,
        )))
    }

    /// The JWT form. JOSE has no algorithm for a brainpool signer.
    pub fn sign_jwt(
        &self,
        signer: &DocumentSigner,
        validity: Validity,
    ) -> Result<String, KeyError> {
        signer.check(validity)?;
        let claims = [
            ("sub", json!(self.uri)),
            ("iat", json!(validity.from.as_second())),
            ("exp", json!(validity.until.as_second())),
            ("ttl", json!(self.ttl_seconds)),
            ("status_list", json!({"bits": 1, "lst": base64url(&self.compressed)})),
        ];
        signer.sign_jwt("statuslist+jwt", claims)
    }
}

/// A list that has been taken apart, but not verified.
#[derive(Debug, Clone)]
pub struct SignedList {
    envelope: Envelope,
    /// Under their JWT names, in either form.
    claims: Json,
}

impl SignedList {
    /// Reads a JWT, or a CWT that is bare or in hexadecimal or base64.
    pub fn read(file: &[u8]) -> Result<Self, VerifyError> {
        if let Some(text) = unicode_text(file).filter(|text| text.contains('.')) {
            let jws = Jws::parse(text.trim())?;
            return Ok(Self {
                claims: json::parse(jws.unverified_payload()).map_err(malformed)?,
                envelope: Envelope::Jwt(jws),
            });
        }
        let message = Sign1::parse(from_hex_or_base64(file).as_deref().unwrap_or(file))?;
        let labelled = cbor::decode(message.unverified_payload())?;
        let names = [
            (2, "sub"),
            (4, "exp"),
            (6, "iat"),
            (65533, "status_list"),
            (65530, "identifier_list"),
        ];
        let claims = names.into_iter().filter_map(|(label, name): (u16, _)| {
            Some((name, cbor::to_json(cbor::member(&labelled, label)?)))
        });
        Ok(Self { claims: claims.collect(), envelope: Envelope::Cwt(message.into()) })
    }

    /// The address that it claims to be from.
    pub fn uri(&self) -> &str {
        self.claims.get("sub").and_then(Json::as_str).unwrap_or_default()
    }

    fn check_signature(&self) -> Result<Vec<Certificate>, VerifyError> {
        let (chain, media_type) = match &self.envelope {
            Envelope::Jwt(jws) => (jws.chain()?, jws.header().get("typ").and_then(Json::as_str)),
            Envelope::Cwt(message) => (message.chain()?, message.media_type()),
        };
        let key = chain.first().ok_or(PathError::NoCertificate)?.public_key();
        match &self.envelope {
            Envelope::Jwt(jws) => jws.verify(key)?,
            Envelope::Cwt(message) => message.verify(key, b"")?,
        };
        match media_type.map(|name| name.trim_start_matches("application/")) {
            Some("statuslist+jwt" | "statuslist+cwt" | "identifierlist+cwt") => Ok(chain),
            _ => Err(malformed("its type is not that of a status list")),
        }
    }
}

/// Verifies a list for one document: it must be signed under the document's own IACA. For a
/// Claim 169 code, which has none, the verifier must trust only one authority.
///
/// The revocation of its signer is the caller's to check, by [`VerifiedList::path`].
pub fn verify(
    list: &SignedList,
    document: &Authenticated,
    verifier: &Verifier,
) -> Result<VerifiedList, VerifyError> {
    let verify = || {
        let (chain, own) = (list.check_signature()?, own_roots(document).map(TrustStore::new));
        let path = own.as_ref().unwrap_or(verifier.trust).validate(
            &chain,
            Profile::StatusSigner,
            &[],
            verifier.now,
        );
        let path = path.map_err(|error| match error {
            PathError::UnknownIssuer { .. } | PathError::BadSignature { .. } if own.is_some() => {
                VerifyError::OtherAuthority
            }
            other => other.into(),
        })?;
        if own.is_none()
            && verifier.trust.roots().any(|root| root.subject() != path.anchor().subject())
        {
            return Err(VerifyError::AmbiguousAuthority);
        }
        let time = |name| {
            let time = list
                .claims
                .get(name)
                .and_then(|seconds| Timestamp::from_second(seconds.as_i64()?).ok());
            time.ok_or_else(|| malformed(format!("{name} is missing")))
        };
        verifier.check_times(Some(time("iat")?), Some(time("exp")?))?;
        Ok(VerifiedList { uri: list.uri().to_owned(), entries: Entries::read(&list.claims)?, path })
    };
    verify().map_err(refused)
}

/// A list whose signature, signer and times hold.
#[derive(Debug)]
pub struct VerifiedList {
    uri: String,
    entries: Entries,
    path: VerifiedPath,
}

impl VerifiedList {
    /// Its signer's path.
    pub fn path(&self) -> &VerifiedPath {
        &self.path
    }

    pub(crate) fn look_up(&self, document: &Authenticated) -> Result<(), VerifyError> {
        let named = document.status_reference().map_or("", Reference::uri);
        let Some(reference) = document.status_reference().filter(|_| named == self.uri) else {
            return Err(refused(VerifyError::OtherList {
                found: quoted(&self.uri),
                named: quoted(named),
            }));
        };
        // The list may have been verified for another document.
        if own_roots(document).is_some_and(|roots| !roots.contains(self.path.anchor())) {
            return Err(refused(VerifyError::OtherAuthority));
        }
        match self.entries.status(&reference.entry) {
            Some(0) => Ok(()),
            Some(1) => Err(VerifyError::DocumentRevoked),
            Some(other) => Err(VerifyError::DocumentSuspended(other)),
            None => Err(refused(malformed("it has no entry for the document"))),
        }
    }
}

fn own_roots(document: &Authenticated) -> Option<Vec<Certificate>> {
    let named = document.status_reference().and_then(|reference| reference.anchor.clone());
    named.map(|anchor| vec![anchor]).or_else(|| Some(document.path()?.roots().cloned().collect()))
}

fn refused(cause: VerifyError) -> VerifyError {
    VerifyError::StatusList(cause.into())
}

#[derive(Debug, Clone, PartialEq, Eq)]
enum Entry {
    Index(u64),
    /// In base64url.
    Id(String),
}

#[derive(Debug, Clone)]
enum Envelope {
    Jwt(Jws),
    Cwt(Box<Sign1>),
}

#[derive(Debug)]
enum Entries {
    Packed { bits: u64, bytes: Vec<u8> },
    Revoked(Json),
}

impl Entries {
    fn read(claims: &Json) -> Result<Self, VerifyError> {
        if let Some(ids) =
            claims.pointer("/identifier_list/identifiers").filter(|ids| ids.is_object())
        {
            return Ok(Self::Revoked(ids.clone()));
        }
        let bits = claims
            .pointer("/status_list/bits")
            .and_then(Json::as_u64)
            .filter(|bits| [1, 2, 4, 8].contains(bits));
        let compressed =
            claims.pointer("/status_list/lst").and_then(Json::as_str).and_then(from_any_base64);
        let (bits, compressed) = bits
            .zip(compressed)
            .ok_or_else(|| malformed("status_list needs lst, and bits of 1, 2, 4 or 8"))?;
        Ok(Self::Packed { bits, bytes: zlib::inflate(&compressed, MAX_BYTES)? })
    }

    fn status(&self, entry: &Entry) -> Option<u8> {
        match (self, entry) {
            (Self::Packed { bits, bytes }, Entry::Index(index)) => {
                let start = index.checked_mul(*bits)?;
                Some(
                    bytes.get(usize::try_from(start / 8).ok()?)? >> (start % 8)
                        & (0xFF >> (8 - bits)),
                )
            }
            (Self::Revoked(ids), Entry::Id(id)) => Some(ids.get(id).is_some().into()),
            _ => None,
        }
    }
}

/// The media type of the CWT form.
pub const CWT: &str = "application/statuslist+cwt";
/// The media type of the JWT form.
pub const JWT: &str = "application/statuslist+jwt";
/// The largest list that is read, also once inflated.
pub const MAX_BYTES: usize = 32 << 20;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_drafts_example_is_read_from_the_least_significant_bit() {
        let lst = base64url(mdoc_core::encoding::from_any_hex("78dadbb918000217015d").unwrap());
        let all = |bits: u8| {
            let entries =
                Entries::read(&json!({"status_list": {"bits": bits, "lst": lst}})).unwrap();
            (0..).map_while(|index| entries.status(&Entry::Index(index))).collect::<Vec<_>>()
        };
        assert_eq!(all(1), [1, 0, 0, 1, 1, 1, 0, 1, 1, 1, 0, 0, 0, 1, 0, 1]);
        assert_eq!(all(2), [1, 2, 3, 2, 3, 0, 2, 2]);
        assert_eq!(all(8), [0xB9, 0xA3]);
    }

    #[test]
    fn an_identifier_list_names_the_revoked() {
        let entries =
            Entries::read(&json!({"identifier_list": {"identifiers": {"AQ": {}}}})).unwrap();
        let asked = [Entry::Id("AQ".into()), Entry::Id("Ag".into()), Entry::Index(0)];
        assert_eq!(asked.map(|entry| entries.status(&entry)), [Some(1), Some(0), None]);
    }
}
