//! What a wallet holds, and which elements of one mdoc it shows. The rules are the server's.

use jiff::{Timestamp, ZonedDateTime};
use mdoc_core::engagement::Endpoint;
use mdoc_core::{Catalog, Disclosure, DocRequest, Record, Release, Role, Value, WantedElement};
use mdoc_credentials::mdoc::Document;
use mdoc_crypto::{AsyncKeyAgreement, AsyncSigner, KeyAgreement, PublicKey, Signer};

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

    /// Its mdocs that have not expired, and can prove themselves to a reader with these keys.
    pub(crate) fn usable(&self, reader_keys: &'a [PublicKey]) -> Vec<Held<'a>> {
        let with_proof = |&Credential(mdoc, key): &Credential<'a>| {
            let on_its_curve =
                |own: &PublicKey| reader_keys.iter().find(|reader| reader.curve() == own.curve());
            let proof = match key {
                DeviceKey::Signing(key) => Proof::Signature(key),
                DeviceKey::Agreeing(key) => Proof::Mac(key, on_its_curve(key.own_key())?),
                DeviceKey::AsyncSigning(key) => Proof::AsyncSignature(key),
                DeviceKey::AsyncAgreeing(key) => Proof::AsyncMac(key, on_its_curve(key.own_key())?),
            };
            (self.now < mdoc.valid_until()).then_some(Held { mdoc, proof })
        };
        self.credentials.iter().filter_map(with_proof).collect()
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
    /// It signs, in [`Question::answer_async`](crate::Question::answer_async).
    AsyncSigning(&'a dyn AsyncSigner),
    /// It makes a MAC, in [`Question::answer_async`](crate::Question::answer_async).
    AsyncAgreeing(&'a dyn AsyncKeyAgreement),
}

/// An mdoc's key, and for a MAC the reader's.
#[derive(Clone, Copy)]
pub(crate) enum Proof<'a> {
    Signature(&'a dyn Signer),
    Mac(&'a dyn KeyAgreement, &'a PublicKey),
    AsyncSignature(&'a dyn AsyncSigner),
    AsyncMac(&'a dyn AsyncKeyAgreement, &'a PublicKey),
}

/// An mdoc that can be shown to this reader.
#[derive(Clone, Copy)]
pub(crate) struct Held<'a> {
    pub mdoc: &'a Document,
    pub proof: Proof<'a>,
}

/// Selects for one answer, which may span several documents.
#[derive(Clone)]
pub(crate) struct Selector<'a> {
    wallet: &'a Wallet<'a>,
    pub approved: &'a Release,
    now: ZonedDateTime,
    /// The ages that have been asked about already.
    ages: Vec<u8>,
}

/// What leaves of one mdoc.
pub(crate) struct Selection<'a> {
    /// The namespace and the identifier of each element.
    pub given: Vec<(String, String)>,
    /// A token for server retrieval, and the element that holds it. It is then the only one given.
    pub token: Option<(String, &'a Endpoint)>,
}

impl<'a> Selector<'a> {
    pub fn new(wallet: &'a Wallet<'a>, approved: &'a Release, ages: Vec<u8>) -> Self {
        let now = wallet.now.to_zoned_datetime(jiff::tz::TimeZone::UTC);
        Self { wallet, approved, now, ages }
    }

    pub fn select(&mut self, request: &DocRequest, mdoc: &Document) -> Selection<'a> {
        let approved = request.elements().iter().filter(|wanted| {
            self.approved.covers(request.doc_type(), &wanted.namespace, &wanted.id)
        });
        let token_element = approved.clone().find(|wanted| {
            wanted.is_retrieval_token() && mdoc.lets_device_sign(&wanted.namespace, &wanted.id)
        });
        if let Some((wanted, endpoint)) = token_element.zip(self.wallet.retrieval) {
            let given = vec![(wanted.namespace.clone(), wanted.id.clone())];
            return Selection { given, token: Some((wanted.id.clone(), endpoint)) };
        }

        let everything = Release::all();
        let mut disclosure = Disclosure::new(&everything, &self.now).approved(Some(self.approved));
        self.ages.retain(|&age| disclosure.admit_age_question(age));
        let shown = select(&mut disclosure, self.wallet.catalog, mdoc, request, approved);
        let asked = request.elements().iter().map(|wanted| wanted.id.as_str());
        self.ages.extend(asked.filter_map(mdoc_core::age_in_statement));
        let given = shown.elements().map(|(namespace, id, _)| (namespace.into(), id.into()));
        Selection { given: given.collect(), token: None }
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
