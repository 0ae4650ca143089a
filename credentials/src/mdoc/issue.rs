//! Signing an mdoc.

use std::collections::BTreeMap;

use mdoc_core::cbor::{self, Cbor};
use mdoc_core::{Record, Value};
use mdoc_crypto::cose::{Chain, Sign1};
use mdoc_crypto::hash::Hash;
use mdoc_crypto::{KeyError, PublicKey, random_bytes};

use super::Item;
use crate::status_list::Reference;
use crate::{DocumentSigner, Validity};

/// What the copies of one mdoc have in common.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Order<'a> {
    /// The document type.
    pub doc_type: &'a str,
    /// The elements.
    pub record: &'a Record,
    /// The period.
    pub validity: Validity,
    /// A namespace, and the elements in it that the device may sign by itself.
    pub device_may_sign: Option<(&'a str, &'a [&'a str])>,
}

impl<'a> Order<'a> {
    /// An mdoc whose device may sign no element.
    pub fn new(doc_type: &'a str, record: &'a Record, validity: Validity) -> Self {
        Self { doc_type, record, validity, device_may_sign: None }
    }
}

impl DocumentSigner {
    /// Gives an encoded `IssuerSigned`, with salts and digest ids of its own.
    pub fn sign_mdoc(
        &self,
        order: Order,
        device_key: &PublicKey,
        status: Option<&Reference>,
    ) -> Result<Vec<u8>, KeyError> {
        self.check(order.validity)?;
        let mut namespaces = Vec::new();
        let mut digests = Vec::new();
        for (namespace, elements) in order.record.namespaces() {
            let (items, own) = salt(elements)?;
            namespaces.push((namespace, Some(items)));
            digests.push((namespace, Some(own)));
        }
        let from = cbor::tdate(order.validity.from);
        let until = cbor::tdate(order.validity.until);
        let granted = order.device_may_sign.map(|(namespace, ids)| {
            let ids = Cbor::Array(ids.iter().map(|&id| id.into()).collect());
            cbor::map([("dataElements", Some(cbor::map([(namespace, Some(ids))])))])
        });
        let device_key = device_key
            .to_cose_key()
            .ok_or_else(|| KeyError::Unsupported(device_key.to_string()))?;
        let mso = cbor::map([
            ("version", Some("1.0".into())),
            ("digestAlgorithm", Some("SHA-256".into())),
            ("valueDigests", Some(cbor::map(digests))),
            (
                "deviceKeyInfo",
                Some(cbor::map([("deviceKey", Some(device_key)), ("keyAuthorizations", granted)])),
            ),
            ("docType", Some(order.doc_type.into())),
            (
                "validityInfo",
                Some(cbor::map([
                    ("signed", Some(from.clone())),
                    ("validFrom", Some(from)),
                    ("validUntil", Some(until)),
                ])),
            ),
            ("status", status.map(Reference::to_cbor)),
        ]);
        let issuer_auth = Sign1::sign(
            &*self.key,
            Chain::Unprotected(&self.chain),
            cbor::encode(&cbor::embed(&mso)),
            b"",
        )?;
        Ok(cbor::encode(&cbor::map([
            ("nameSpaces", Some(cbor::map(namespaces))),
            ("issuerAuth", Some(issuer_auth.into_cbor()?)),
        ])))
    }
}

/// Gives one namespace's items and digests. Decoys hide how many elements this holder has.
fn salt(elements: &BTreeMap<String, Value>) -> Result<(Cbor, Cbor), KeyError> {
    let mut items = Vec::new();
    let mut digests = BTreeMap::new();
    for (id, value) in elements {
        let digest_id = Item::new_digest_id(|id| digests.contains_key(&id))?;
        let item = Item::write(digest_id, id, value.to_cbor())?;
        digests.insert(digest_id, Hash::Sha256.digest(&cbor::encode(&item)));
        items.push(item);
    }
    while digests.len() % DIGESTS_IN_STEPS_OF != 0 {
        digests.insert(
            Item::new_digest_id(|id| digests.contains_key(&id))?,
            random_bytes::<32>()?.to_vec(),
        );
    }
    Ok((
        Cbor::Array(items),
        cbor::map(digests.into_iter().map(|(id, digest)| (id, Some(digest.into())))),
    ))
}

const DIGESTS_IN_STEPS_OF: usize = 32;
