//! The wallet's `DeviceResponse`. It selects by the same rules as the server.

use jiff::Timestamp;
use mdoc_core::cbor::{self, Cbor};
use mdoc_core::engagement::Endpoint;
use mdoc_core::{
    Catalog, Disclosure, DocRequest, MDL_NAMESPACE, Record, Release, Role, Value, WantedElement,
};
use mdoc_credentials::mdoc::{Document, Proof};
use mdoc_crypto::{KeyAgreement, Signer};

use crate::{Error, Question};

/// What a wallet answers from.
#[non_exhaustive]
pub struct Wallet<'a> {
    /// The first of each type is shown.
    pub credentials: &'a [Credential<'a>],
    /// The types whose rules it knows. Of any other it gives just what is approved.
    pub catalog: &'a Catalog,
    /// The time.
    pub now: Timestamp,
    /// A token for server retrieval. A reader that asks for `webapi_info` or `oidc_info` gets it in
    /// place of any other element.
    pub retrieval: Option<&'a Endpoint>,
}

impl<'a> Wallet<'a> {
    /// A wallet that gives no token.
    pub fn new(credentials: &'a [Credential<'a>], catalog: &'a Catalog, now: Timestamp) -> Self {
        Self { credentials, catalog, now, retrieval: None }
    }
}

/// An mdoc, with its key.
#[derive(Clone, Copy)]
pub struct Credential<'a>(pub &'a Document, pub DeviceKey<'a>);

/// An mdoc's key. It must be used in only one of these ways in its life.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub enum DeviceKey<'a> {
    /// It signs.
    Signing(&'a dyn Signer),
    /// It makes a MAC, if the reader has a key on its curve.
    Agreeing(&'a dyn KeyAgreement),
}

/// A response, ready to be sent.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Answer {
    /// The encoded `DeviceResponse`.
    pub response: Vec<u8>,
    /// The elements in it.
    pub shared: Release,
}

impl Question {
    /// `approved` names the questions that the holder agrees to have answered.
    pub fn answer(&self, wallet: &Wallet, approved: &Release) -> Result<Answer, Error> {
        let everything = Release::all();
        let now = wallet.now.to_zoned_datetime(jiff::tz::TimeZone::UTC);
        let mut disclosure = Disclosure::new(&everything, &now).approved(Some(approved));
        let mut documents = Vec::new();
        let mut refused = Vec::new();
        let mut shared = Vec::new();
        for request in &self.documents {
            let doc_type = request.doc_type();
            let is_approved =
                |wanted: &&WantedElement| approved.covers(doc_type, &wanted.namespace, &wanted.id);
            let Some((mdoc, proof)) = self.credential_for(wallet, doc_type) else {
                refused.push(doc_type);
                continue;
            };
            let is_token = |wanted: &&WantedElement| {
                wanted.is_retrieval_token() && mdoc.lets_device_sign(&wanted.namespace, &wanted.id)
            };
            let token =
                wallet.retrieval.zip(request.elements().iter().filter(is_approved).find(is_token));
            let (shown, device_signed) = match token {
                Some((endpoint, wanted)) => (
                    Record::default(),
                    vec![(
                        MDL_NAMESPACE,
                        Some(cbor::map([(wanted.id.as_str(), Some(endpoint.to_cbor()))])),
                    )],
                ),
                None => (
                    select(
                        &mut disclosure,
                        wallet.catalog,
                        mdoc,
                        request,
                        request.elements().iter().filter(is_approved),
                    ),
                    Vec::new(),
                ),
            };
            let mut given: Vec<(String, String)> =
                shown.elements().map(|(namespace, id, _)| (namespace.into(), id.into())).collect();
            given.extend(token.map(|(_, wanted)| (wanted.namespace.clone(), wanted.id.clone())));
            if given.is_empty() {
                refused.push(doc_type);
                continue;
            }
            let mut members = mdoc.present(
                |namespace, id| shown.get(namespace, id).is_some(),
                &cbor::map(device_signed),
                &self.transcript.0,
                proof,
            )?;
            members.push(("errors", errors(request, &given)));
            documents.push(cbor::map(members));
            shared.extend(given.into_iter().map(|(namespace, id)| (doc_type, namespace, id)));
        }
        let filled = |items: Vec<Cbor>| (!items.is_empty()).then(|| items.into());
        let refused = refused
            .into_iter()
            .map(|doc_type| cbor::map([(doc_type, Some(NOT_RETURNED.into()))]))
            .collect();
        let members = [
            ("version", Some("1.0".into())),
            ("documents", filled(documents)),
            ("documentErrors", filled(refused)),
            ("status", Some(0.into())),
        ];
        let shared = Release::of(
            shared
                .iter()
                .map(|(doc_type, namespace, id)| (*doc_type, namespace.as_str(), id.as_str())),
        );
        Ok(Answer { response: cbor::encode(&cbor::map(members)), shared })
    }

    fn credential_for<'a>(
        &'a self,
        wallet: &Wallet<'a>,
        doc_type: &str,
    ) -> Option<(&'a Document, Proof<'a>)> {
        let mut held = wallet.credentials.iter().filter(|Credential(mdoc, _)| {
            mdoc.doc_type() == doc_type && wallet.now < mdoc.valid_until()
        });
        held.find_map(|&Credential(mdoc, key)| match key {
            DeviceKey::Signing(key) => Some((mdoc, Proof::Signature(key))),
            DeviceKey::Agreeing(key) => Some((
                mdoc,
                Proof::Mac(
                    key,
                    self.reader_keys
                        .iter()
                        .find(|reader| reader.curve() == key.own_key().curve())?,
                ),
            )),
        })
    }
}

/// Gives the names of what is shown. Only signed age statements can be, so the rules get no birth date.
fn select<'a>(
    disclosure: &mut Disclosure,
    catalog: &Catalog,
    mdoc: &Document,
    request: &DocRequest,
    approved: impl Iterator<Item = &'a WantedElement>,
) -> Record {
    let schema = catalog.get(mdoc.doc_type());
    let mut held = Record::default();
    let known = |namespace: &str, id: &str| schema.and_then(|schema| schema.element(namespace, id));
    for (namespace, id, value) in mdoc.elements() {
        let is_age =
            known(namespace, id).is_some_and(|element| element.role() == Some(Role::AgeOver));
        held.insert(
            namespace,
            id,
            value.as_bool().filter(|_| is_age).map_or(Value::Uint(0), Value::Bool),
        );
    }
    let mut shown = match schema.map(|schema| disclosure.select(request, schema, &held)) {
        Some(Ok(disclosed)) => disclosed.elements().clone(),
        Some(Err(mdoc_core::Withheld::NothingReleased)) | None => Record::default(),
        Some(Err(_)) => return Record::default(),
    };
    for WantedElement { namespace, id, .. } in
        approved.filter(|wanted| known(&wanted.namespace, &wanted.id).is_none())
    {
        if held.get(namespace, id).is_some()
            && mdoc_core::age_in_statement(id).is_none_or(|age| disclosure.admit_age_question(age))
        {
            shown.insert(namespace, id, Value::Uint(0));
        }
    }
    shown
}

fn errors(request: &DocRequest, given: &[(String, String)]) -> Option<Cbor> {
    let mut namespaces = std::collections::BTreeMap::<&str, Vec<_>>::new();
    for wanted in request
        .elements()
        .iter()
        .filter(|wanted| !given.iter().any(|(namespace, id)| wanted.is_answered_by(namespace, id)))
    {
        namespaces
            .entry(&wanted.namespace)
            .or_default()
            .push((wanted.id.as_str(), Some(NOT_RETURNED.into())));
    }
    (!namespaces.is_empty()).then(|| {
        cbor::map(namespaces.into_iter().map(|(namespace, ids)| (namespace, Some(cbor::map(ids)))))
    })
}

const NOT_RETURNED: u8 = 0;
