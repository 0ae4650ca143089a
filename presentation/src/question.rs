//! `DeviceRequest`, and reader authentication.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use mdoc_core::cbor::{self, Cbor};
use mdoc_core::{DocRequest, age_in_statement};
use mdoc_crypto::cose::{Chain, Sign1};
use mdoc_crypto::x509::{Certificate, PathError, VerifiedPath};
use mdoc_crypto::{KeyError, PublicKey, Signer};

use crate::error::malformed;
use crate::{Error, Transcript};

/// What a reader or a site asks of a wallet.
#[derive(Debug, Clone)]
pub struct Question {
    pub(crate) documents: Vec<DocRequest>,
    pub(crate) reader: Option<VerifiedPath>,
    pub(crate) transcript: Transcript,
    /// Those for a MAC, the preferred first.
    pub(crate) reader_keys: Vec<PublicKey>,
}

/// Judges the certificates of whoever signed a request, as `TrustStore::validate` and a RICAL's
/// `validate_reader` do.
pub type Validate<'a> = &'a dyn Fn(&[Certificate]) -> Result<VerifiedPath, PathError>;

impl Question {
    /// Reads a `DeviceRequest` that came some other way than by a [`WalletSession`](crate::WalletSession).
    pub fn read(request: &[u8], transcript: Transcript, validate: Validate) -> Result<Self, Error> {
        let request = crate::channel::decode(request)?;
        check_version(&request)?;
        let list = |name| {
            cbor::member(&request, name).and_then(Cbor::as_array).map_or(&[][..], Vec::as_slice)
        };
        let mut documents = Vec::new();
        let mut signers = Vec::new();
        for each in list("docRequests").iter().take(MAX_DOCUMENTS + 1) {
            let items = cbor::member(each, "itemsRequest")
                .ok_or_else(|| malformed("itemsRequest is missing"))?;
            documents.push(
                DocRequest::from_json(&cbor::to_json(&cbor::embedded(items)?))
                    .map_err(malformed)?,
            );
            signers.push(
                cbor::member(each, "readerAuth")
                    .map(|auth| signer(auth, signed_bytes(&transcript, items), validate))
                    .transpose()?,
            );
        }
        // One name is shown to the holder, so it must stand behind all that is asked.
        let reader = signers.pop().flatten();
        if signers.iter().any(|other| {
            other.as_ref().map(VerifiedPath::leaf) != reader.as_ref().map(VerifiedPath::leaf)
        }) {
            return Err(Error::MismatchedSigner(
                "its documents are not all asked for by the same reader".into(),
            ));
        }
        let reader_keys = list("macKeys")
            .iter()
            .take(MAX_KEYS)
            .filter_map(|key| PublicKey::from_cose_key(key).ok())
            .collect();
        Self { documents, reader, transcript, reader_keys }.checked()
    }

    /// What is asked for.
    pub fn documents(&self) -> &[DocRequest] {
        &self.documents
    }

    /// Who signed it; `None` for an anonymous reader. Checking the path's revocation is the app's.
    pub fn reader(&self) -> Option<&VerifiedPath> {
        self.reader.as_ref()
    }

    pub(crate) fn checked(self) -> Result<Self, Error> {
        let types: HashSet<&str> = self.documents.iter().map(DocRequest::doc_type).collect();
        match types.len() == self.documents.len() && (1..=MAX_DOCUMENTS).contains(&types.len()) {
            true => Ok(self),
            false => Err(malformed(format!(
                "a request asks for 1 to {MAX_DOCUMENTS} document types, each once"
            ))),
        }
    }
}

/// The certificates and the key with which a reader or a site signs its requests.
#[derive(Debug, Clone)]
pub struct ReaderIdentity {
    pub(crate) chain: Vec<Certificate>,
    pub(crate) key: Arc<dyn Signer>,
}

impl ReaderIdentity {
    /// The chain starts with the key's own certificate.
    pub fn new(chain: Vec<Certificate>, key: Arc<dyn Signer>) -> Result<Self, KeyError> {
        if chain.first().map(Certificate::public_key) == Some(key.public_key()) {
            Ok(Self { chain, key })
        } else {
            Err(KeyError::Mismatch)
        }
    }
}

pub fn write(
    wanted: &[DocRequest],
    transcript: &Transcript,
    identity: Option<&ReaderIdentity>,
    mac_keys: Vec<Cbor>,
) -> Result<Vec<u8>, Error> {
    check_ages(wanted)?;
    let mut requests = Vec::new();
    for request in wanted {
        let items = items_request(request);
        let sign = |ReaderIdentity { chain, key }: &ReaderIdentity| {
            Sign1::sign(&**key, Chain::Unprotected(chain), signed_bytes(transcript, &items), b"")?
                .with_payload(None)
                .into_cbor()
        };
        let auth = identity.map(sign).transpose()?;
        requests.push(cbor::map([("itemsRequest", Some(items)), ("readerAuth", auth)]));
    }
    let (version, mac_keys) =
        if mac_keys.is_empty() { ("1.0", None) } else { ("1.1", Some(mac_keys.into())) };
    Ok(cbor::encode(&cbor::map([
        ("version", Some(version.into())),
        ("docRequests", Some(requests.into())),
        ("macKeys", mac_keys),
    ])))
}

/// A third age would narrow down a birth date.
pub fn check_ages(wanted: &[DocRequest]) -> Result<(), Error> {
    let elements = wanted.iter().flat_map(DocRequest::elements);
    let ages: HashSet<u8> = elements.filter_map(|each| age_in_statement(&each.id)).collect();
    if ages.len() > 2 { Err(Error::TooManyAges) } else { Ok(()) }
}

pub fn check_version(message: &Cbor) -> Result<(), Error> {
    let version = cbor::member(message, "version").and_then(Cbor::as_text);
    version
        .filter(|version| version.starts_with("1."))
        .map(drop)
        .ok_or_else(|| malformed("its version is not 1.x"))
}

fn items_request(request: &DocRequest) -> Cbor {
    let mut namespaces = BTreeMap::<&str, Vec<_>>::new();
    for element in request.elements() {
        namespaces
            .entry(&element.namespace)
            .or_default()
            .push((element.id.as_str(), Some(element.retain.into())));
    }
    let namespaces = cbor::map(
        namespaces.into_iter().map(|(namespace, elements)| (namespace, Some(cbor::map(elements)))),
    );
    cbor::embed(&cbor::map([
        ("docType", Some(request.doc_type().into())),
        ("nameSpaces", Some(namespaces)),
    ]))
}

fn signer(auth: &Cbor, payload: Vec<u8>, validate: Validate) -> Result<VerifiedPath, Error> {
    let signature = Sign1::from_cbor(auth.clone()).map_err(malformed)?.with_payload(Some(payload));
    let path = validate(&signature.chain().map_err(malformed)?).map_err(Error::UntrustedSigner)?;
    signature.verify(path.leaf().public_key(), b"").map_err(|_| Error::RequestSignature)?;
    Ok(path)
}

fn signed_bytes(transcript: &Transcript, items: &Cbor) -> Vec<u8> {
    cbor::encode(&cbor::embed(&Cbor::Array(vec![
        "ReaderAuthentication".into(),
        transcript.0.clone(),
        items.clone(),
    ])))
}

const MAX_DOCUMENTS: usize = 16;
pub const MAX_KEYS: usize = 16;
