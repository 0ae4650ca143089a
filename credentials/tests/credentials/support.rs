use mdoc_core::testing::{licence, licence_schema};
use mdoc_core::{Catalog, MDL_DOCTYPE, Record};
use mdoc_credentials::status_list::{self, List, Reference, SignedList};
use mdoc_credentials::{
    Authenticated, DocumentSigner, Signed, Status, Verifier, VerifyError, mdoc,
};
use mdoc_crypto::Signer;
use mdoc_crypto::testing::{Party, START, day};
use mdoc_crypto::x509::{Profile, TrustStore};
use serde_json::json;

pub const URI: &str = "https://example.com/status/1";

pub struct Issuer {
    pub root: Party,
    pub signer: DocumentSigner,
    pub trust: TrustStore,
    pub catalog: Catalog,
}

impl Issuer {
    pub fn new() -> Self {
        let root = Party::root("Root");
        let signer = signer(&root.issue(Profile::DocumentSigner));
        let trust = TrustStore::new([root.certificate.clone()]);
        Self { root, signer, trust, catalog: Catalog::built_in().unwrap() }
    }

    pub fn verifier(&self) -> Verifier<'_> {
        Verifier::new(&self.trust, &self.catalog, day(1))
    }

    /// Its root is then trusted for another document type only.
    pub fn list_for_another_type(&mut self) {
        self.trust = TrustStore::default();
        self.trust.add_listed(self.root.certificate.clone(), &["other".into()]);
    }

    pub fn mdoc(&self, record: &Record, index: u64) -> Vec<u8> {
        let order =
            mdoc::Order::new(MDL_DOCTYPE, record, self.signer.validity(START, day(30)).unwrap());
        self.signer
            .sign_mdoc(order, self.root.key.public_key(), Some(&Reference::new(URI, index)))
            .unwrap()
    }

    pub fn verify(&self, file: &[u8]) -> Result<Authenticated, VerifyError> {
        Signed::read(file)?.first().ok_or(VerifyError::Nonce)?.verify(&self.verifier())
    }

    pub fn status(&self, index: u64, list: &[u8]) -> Result<Status, VerifyError> {
        let document = self.verify(&self.mdoc(&record(), index))?;
        let list = status_list::verify(&SignedList::read(list)?, &document, &self.verifier())?;
        Ok(document.check_status(&list)?.skip_revocation().status())
    }
}

pub fn signer(party: &Party) -> DocumentSigner {
    DocumentSigner::new(party.certificate.clone(), party.key.clone()).unwrap()
}

pub fn record() -> Record {
    licence_schema().read_valid_elements(&licence(json!({}))).0
}

pub fn list(by: &Party, uri: &str, bits: &[u8], until: i64) -> Vec<u8> {
    List::new(uri, bits, 20)
        .sign_cwt(
            &signer(by),
            signer(by).validity(START, day(until) - jiff::SignedDuration::from_hours(1)).unwrap(),
        )
        .unwrap()
}
