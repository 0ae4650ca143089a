use mdoc_core::cbor::{self, Cbor};
use mdoc_core::testing::{licence, licence_schema};
use mdoc_core::{Catalog, DocRequest, MDL_DOCTYPE, MDL_NAMESPACE, RETRIEVAL_ELEMENTS, Release};
use mdoc_credentials::mdoc::{Document, Order};
use mdoc_credentials::{Authenticated, DocumentSigner, Verifier};
use mdoc_crypto::testing::{Party, START, day};
use mdoc_crypto::x509::{Certificate, PathError, Profile, TrustStore, VerifiedPath};
use mdoc_crypto::{Curve, PrivateKey, Signer};
use mdoc_presentation::{Answer, Credential, DeviceKey, Question, Wallet};
use serde_json::{Value as Json, json};

/// An issuer, and a holder with its licence.
pub struct Holder {
    pub mdoc: Document,
    pub key: PrivateKey,
    pub catalog: Catalog,
    pub by_mac: bool,
    trust: TrustStore,
}

impl Holder {
    pub fn new(curve: Curve, by_mac: bool) -> Self {
        let root = Party::root("Root");
        let key = PrivateKey::generate(curve).unwrap();
        let Party { certificate, key: signing_key, .. } = root.issue(Profile::DocumentSigner);
        let signer = DocumentSigner::new(certificate, signing_key).unwrap();
        let mut record = licence_schema().read_valid_elements(&licence(json!({}))).0;
        licence_schema().state_ages(&mut record, &[18, 21, 99], "2026-01-01".parse().unwrap());
        let mut order = Order::new(MDL_DOCTYPE, &record, signer.validity(START, day(30)).unwrap());
        order.device_may_sign = Some((MDL_NAMESPACE, &RETRIEVAL_ELEMENTS));
        let mdoc = Document::read(
            &cbor::decode(&signer.sign_mdoc(order, key.public_key(), None).unwrap()).unwrap(),
        )
        .unwrap();
        Self {
            mdoc,
            key,
            catalog: Catalog::built_in().unwrap(),
            by_mac,
            trust: TrustStore::new([root.certificate]),
        }
    }

    pub fn verifier(&self) -> Verifier<'_> {
        Verifier::new(&self.trust, &self.catalog, day(1))
    }

    pub fn credentials(&self) -> [Credential<'_>; 1] {
        [Credential(
            &self.mdoc,
            if self.by_mac {
                DeviceKey::Agreeing(&self.key)
            } else {
                DeviceKey::Signing(&self.key)
            },
        )]
    }

    pub fn answer(&self, question: &Question, approved: &Release) -> Answer {
        question.answer(&Wallet::new(&self.credentials(), &self.catalog, day(1)), approved).unwrap()
    }
}

pub fn wanted(ids: &[&str]) -> [DocRequest; 1] {
    [ids.iter()
        .fold(DocRequest::new(MDL_DOCTYPE), |request, id| request.element(MDL_NAMESPACE, id))]
}

pub fn nobody(_: &[Certificate]) -> Result<VerifiedPath, PathError> {
    Err(PathError::NoCertificate)
}

/// The elements of the one document, which must be bound to its holder; null without one.
pub fn elements(mut documents: Vec<Authenticated>) -> Json {
    let document = documents
        .pop()
        .map(Authenticated::skip_revocation)
        .inspect(|document| assert!(document.has_holder_binding()));
    json!(document.map(|document| document.namespaces()[MDL_NAMESPACE].clone()))
}

pub fn member(message: &[u8], name: &str) -> Option<Cbor> {
    cbor::member(&cbor::decode(message).unwrap(), name).cloned()
}
