//! `DeviceRequest`, and reader authentication, in both editions of ISO/IEC 18013-5.

use std::collections::BTreeMap;

use mdoc_core::DocRequest;
use mdoc_core::cbor::{self, Cbor};
use mdoc_crypto::PublicKey;
use mdoc_crypto::cose::{Chain, Sign1};
use mdoc_crypto::x509::VerifiedPath;

use crate::choice::Choice;
use crate::error::malformed;
use crate::query::{UseCases, merged};
use crate::question::{MAX_DOCUMENTS, MAX_KEYS, check_ages, check_version};
use crate::{Error, Query, Question, ReaderIdentity, Transcript, Validate};

impl Question {
    /// Reads a `DeviceRequest` that came some other way than by a [`WalletSession`](crate::WalletSession).
    pub fn read(request: &[u8], transcript: Transcript, validate: Validate) -> Result<Self, Error> {
        let request = crate::channel::decode(request)?;
        check_version(&request)?;
        let doc_requests = list(&request, "docRequests");
        if doc_requests.len() > MAX_DOCUMENTS {
            return Err(malformed(format!("it has more than {MAX_DOCUMENTS} docRequests")));
        }
        let items = doc_requests.iter().map(|each| cbor::member(each, "itemsRequest").cloned());
        let items: Vec<Cbor> =
            items.collect::<Option<_>>().ok_or_else(|| malformed("itemsRequest is missing"))?;
        let mut documents = items.iter().map(read_items).collect::<Result<Vec<_>, _>>()?;
        let reader = reader_of(&request, &items, &transcript, validate)?;

        let info = cbor::member(&request, INFO);
        let use_cases = info.map(|info| UseCases::read(info, &documents)).transpose()?.flatten();
        if use_cases.is_some() {
            documents = merged(documents);
        }
        let mac_keys = list(&request, "macKeys").iter().take(MAX_KEYS);
        let reader_keys = mac_keys.filter_map(|key| PublicKey::from_cose_key(key).ok()).collect();
        let choice = use_cases.map(Choice::UseCases);
        Self { documents, choice, reader, transcript, reader_keys }.checked()
    }
}

/// A `DeviceRequest` that is yet to be signed.
pub struct DeviceRequest {
    items: Vec<Cbor>,
    /// With it, the request is of the second edition.
    info: Option<Cbor>,
}

impl DeviceRequest {
    pub fn plain(wanted: &[DocRequest]) -> Result<Self, Error> {
        check_ages(wanted)?;
        Ok(Self { items: wanted.iter().map(items_request).collect(), info: None })
    }

    /// A request that needs nothing of the second edition stays in the first, which more wallets read.
    pub fn of_query(query: &Query, is_signed: bool) -> Result<Self, Error> {
        let cases = UseCases::of(query)?;
        let repeats_a_type = query.documents().len() < cases.requests.len();
        let info = (is_signed || repeats_a_type || cases.offer_a_choice()).then(|| cases.info());
        Ok(Self { items: cases.requests.iter().map(items_request).collect(), info })
    }

    /// The first signer signs each document's request. In the second edition, all sign the whole too.
    pub fn write(
        self,
        transcript: &Transcript,
        signers: &[ReaderIdentity],
        mac_keys: Vec<Cbor>,
    ) -> Result<Vec<u8>, Error> {
        let mut requests = Vec::new();
        for items in &self.items {
            let auth = signers.first().map(|it| sign(it, signed_for_one(transcript, items)));
            let members =
                [("itemsRequest", Some(items.clone())), ("readerAuth", auth.transpose()?)];
            requests.push(cbor::map(members));
        }
        let mut signatures = Vec::new();
        for signer in signers.iter().filter(|_| self.info.is_some()) {
            let payload = signed_for_all(transcript, &self.items, self.info.as_ref());
            signatures.push(sign(signer, payload)?);
        }
        let version = if mac_keys.is_empty() && self.info.is_none() { "1.0" } else { "1.1" };
        let filled = |items: Vec<Cbor>| (!items.is_empty()).then(|| items.into());
        Ok(cbor::encode(&cbor::map([
            ("version", Some(version.into())),
            ("docRequests", Some(requests.into())),
            (INFO, self.info),
            (SIGNATURES, filled(signatures)),
            ("macKeys", filled(mac_keys)),
        ])))
    }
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

fn read_items(items: &Cbor) -> Result<DocRequest, Error> {
    let request = DocRequest::from_json(&cbor::to_json(&cbor::embedded(items)?));
    let request = request.map_err(malformed)?;
    match request.info("zkRequest").and_then(|it| it.get("zkRequired")?.as_bool()) {
        Some(true) => Err(Error::Unsupported("a zero-knowledge proof".into())),
        _ => Ok(request),
    }
}

/// A reader signs the whole once for each trust list, so one signature that we trust is enough.
fn reader_of(
    request: &Cbor,
    items: &[Cbor],
    transcript: &Transcript,
    validate: Validate,
) -> Result<Option<VerifiedPath>, Error> {
    let mut distrust = None;
    for signature in list(request, SIGNATURES).iter().take(MAX_KEYS) {
        let payload = signed_for_all(transcript, items, cbor::member(request, INFO));
        match signer(signature, payload, validate) {
            Err(cause @ (Error::UntrustedSigner(_) | Error::Malformed(_))) => {
                distrust = distrust.or(Some(cause))
            }
            outcome => return outcome.map(Some),
        }
    }
    let mut signers = Vec::new();
    for (each, items) in list(request, "docRequests").iter().zip(items) {
        let auth = cbor::member(each, "readerAuth");
        let path = auth.map(|auth| signer(auth, signed_for_one(transcript, items), validate));
        signers.push(path.transpose()?);
    }
    // One name is shown to the holder, so it must stand behind all that is asked.
    let reader = signers.pop().flatten();
    let leaf = reader.as_ref().map(VerifiedPath::leaf);
    if signers.iter().any(|other| other.as_ref().map(VerifiedPath::leaf) != leaf) {
        let why = "its documents are not all asked for by the same reader";
        return Err(Error::MismatchedSigner(why.into()));
    }
    distrust.filter(|_| reader.is_none()).map_or(Ok(reader), Err)
}

fn sign(ReaderIdentity { chain, key }: &ReaderIdentity, payload: Vec<u8>) -> Result<Cbor, Error> {
    let signature = Sign1::sign(&**key, Chain::Unprotected(chain), payload, b"")?;
    Ok(signature.with_payload(None).into_cbor()?)
}

fn signer(auth: &Cbor, payload: Vec<u8>, validate: Validate) -> Result<VerifiedPath, Error> {
    let signature = Sign1::from_cbor(auth.clone()).map_err(malformed)?.with_payload(Some(payload));
    let path = validate(&signature.chain().map_err(malformed)?).map_err(Error::UntrustedSigner)?;
    signature.verify(path.leaf().public_key(), b"").map_err(|_| Error::RequestSignature)?;
    Ok(path)
}

fn signed_for_one(transcript: &Transcript, items: &Cbor) -> Vec<u8> {
    let signed = vec!["ReaderAuthentication".into(), transcript.0.clone(), items.clone()];
    cbor::encode(&cbor::embed(&signed.into()))
}

fn signed_for_all(transcript: &Transcript, items: &[Cbor], info: Option<&Cbor>) -> Vec<u8> {
    let info = info.map(|info| if info.is_tag() { info.clone() } else { cbor::embed(info) });
    cbor::encode(&cbor::embed(&Cbor::Array(vec![
        "ReaderAuthenticationAll".into(),
        transcript.0.clone(),
        items.to_vec().into(),
        info.unwrap_or(Cbor::Null),
    ])))
}

fn list<'a>(request: &'a Cbor, name: &str) -> &'a [Cbor] {
    cbor::member(request, name).and_then(Cbor::as_array).map_or(&[], Vec::as_slice)
}

const INFO: &str = "deviceRequestInfo";
const SIGNATURES: &str = "readerAuthAll";
