//! mdocs, status lists and Claim 169 codes: what is refused, and why.
#![allow(clippy::unwrap_used, clippy::indexing_slicing, reason = "tests")]

use std::collections::HashSet;

use mdoc_core::cbor::{self, Cbor};
use mdoc_core::testing::{corpus, licence, licence_schema};
use mdoc_core::{Catalog, MDL_DOCTYPE, Record, Value};
use mdoc_credentials::claim169::{self, Attributes, TrustedKeys};
use mdoc_credentials::status_list::{self, List, Reference, SignedList};
use mdoc_credentials::{
    Authenticated, DocumentSigner, Signed, Status, Verifier, VerifyError, mdoc,
};
use mdoc_crypto::cose::CoseError;
use mdoc_crypto::testing::{Party, START, day};
use mdoc_crypto::x509::{PathError, Profile, TrustStore};
use mdoc_crypto::{Curve, PrivateKey, Signer};
use proptest::prelude::*;
use serde_json::json;

struct Issuer {
    root: Party,
    signer: DocumentSigner,
    trust: TrustStore,
    catalog: Catalog,
}

impl Issuer {
    fn new() -> Self {
        let root = Party::root("Root");
        let (signer, trust) = (
            signer(&root.issue(Profile::DocumentSigner)),
            TrustStore::new([root.certificate.clone()]),
        );
        Self { root, signer, trust, catalog: Catalog::built_in().unwrap() }
    }

    fn verifier(&self) -> Verifier<'_> {
        Verifier::new(&self.trust, &self.catalog, day(1))
    }

    fn mdoc(&self, record: &Record, index: u64) -> Vec<u8> {
        let order =
            mdoc::Order::new(MDL_DOCTYPE, record, self.signer.validity(START, day(30)).unwrap());
        self.signer
            .sign_mdoc(order, self.root.key.public_key(), Some(&Reference::new(URI, index)))
            .unwrap()
    }

    fn verify(&self, file: &[u8]) -> Result<Authenticated, VerifyError> {
        Signed::read(file)?.first().ok_or(VerifyError::Nonce)?.verify(&self.verifier())
    }

    fn status(&self, index: u64, list: &[u8]) -> Result<Status, VerifyError> {
        let document = self.verify(&self.mdoc(&record(), index))?;
        let list = status_list::verify(&SignedList::read(list)?, &document, &self.verifier())?;
        Ok(document.check_status(&list)?.skip_revocation().status())
    }
}

fn signer(party: &Party) -> DocumentSigner {
    DocumentSigner::new(party.certificate.clone(), party.key.clone()).unwrap()
}

fn record() -> Record {
    licence_schema().read_valid_elements(&licence(json!({}))).0
}

fn list(by: &Party, uri: &str, bits: &[u8], until: i64) -> Vec<u8> {
    List::new(uri, bits, 20)
        .sign_cwt(
            &signer(by),
            signer(by).validity(START, day(until) - jiff::SignedDuration::from_hours(1)).unwrap(),
        )
        .unwrap()
}

fn edit(mdoc: &[u8], member: &str, change: impl FnOnce(&mut Cbor)) -> Vec<u8> {
    let mut whole = cbor::decode(mdoc).unwrap();
    change(
        &mut whole
            .as_map_mut()
            .unwrap()
            .iter_mut()
            .find(|(name, _)| *name == Cbor::from(member))
            .unwrap()
            .1,
    );
    cbor::encode(&whole)
}

#[test]
fn each_fault_of_an_mdoc_has_its_own_reason() {
    let issuer = Issuer::new();
    let mdoc = issuer.mdoc(&record(), 0);
    let refusal = |file: &[u8]| issuer.verify(file).unwrap_err();
    let with_signature = |signature: Vec<u8>| {
        edit(&mdoc, "issuerAuth", |auth| auth.as_array_mut().unwrap()[3] = signature.into())
    };
    assert_eq!(refusal(&with_signature(Vec::new())), CoseError::Unsigned.into());
    assert_eq!(refusal(&with_signature(vec![1; 64])), CoseError::BadSignature.into());
    let others = cbor::member(&cbor::decode(&issuer.mdoc(&record(), 0)).unwrap(), "nameSpaces")
        .unwrap()
        .clone();
    assert!(matches!(
        refusal(&edit(&mdoc, "nameSpaces", |own| *own = others)),
        VerifyError::Digest(_)
    ));
    let twice = edit(&mdoc, "nameSpaces", |all| {
        all.as_map_mut().unwrap()[0].1.as_array_mut().unwrap().extend_from_within(..1)
    });
    assert!(refusal(&twice).to_string().contains("twice"));
    let renamed =
        cbor::map([("docType", Some("other".into())), ("issuerSigned", cbor::decode(&mdoc).ok())]);
    assert!(matches!(refusal(&cbor::encode(&renamed)), VerifyError::DocType { .. }));

    let mut foreign = record();
    foreign.insert(mdoc_core::MDL_NAMESPACE, "issuing_country", Value::Text("DE".into()));
    assert!(matches!(refusal(&issuer.mdoc(&foreign, 0)), VerifyError::Jurisdiction { .. }));
    let late = Verifier::new(&issuer.trust, &issuer.catalog, day(31));
    assert!(matches!(
        Signed::read(&mdoc).unwrap()[0].verify(&late),
        Err(VerifyError::Expired { .. })
    ));
    let by_jws_signer =
        Issuer { signer: signer(&issuer.root.issue(Profile::JwsSigner)), ..Issuer::new() }
            .mdoc(&record(), 0);
    assert!(matches!(refusal(&by_jws_signer), VerifyError::Signer(PathError::WrongPurpose { .. })));
}

#[test]
fn validity_is_whole_seconds_within_the_signers_life() {
    let signer = Issuer::new().signer;
    let (first, last) = (signer.certificate().not_before(), signer.certificate().not_after());
    let validity = signer.validity(day(-9), day(9999)).unwrap();
    assert_eq!((validity.from(), validity.until()), (first, last));
    assert_eq!(
        signer.validity(day(1) + jiff::SignedDuration::from_millis(700), day(2)).unwrap().from(),
        day(1)
    );
    assert!(signer.validity(last, day(9999)).is_err());
}

#[test]
fn ten_thousand_mdocs_have_small_and_fresh_digest_ids() {
    let (issuer, mut one, mut ids) = (Issuer::new(), record(), HashSet::new());
    one.retain(|_, id| id == "family_name");
    for _ in 0..10_000 {
        let mdoc = cbor::decode(&issuer.mdoc(&one, 0)).unwrap();
        let item = cbor::embedded(
            &cbor::named_members(cbor::member(&mdoc, "nameSpaces"))
                .next()
                .unwrap()
                .1
                .as_array()
                .unwrap()[0],
        );
        ids.insert(
            cbor::integer::<i32>(cbor::member(&item.unwrap(), "digestID").unwrap()).unwrap(),
        );
        assert!(cbor::member(&mdoc, "issuerAuth").unwrap().is_array());
    }
    assert!(ids.len() > 9_990);
}

#[test]
fn a_list_is_read_from_its_least_significant_bit() {
    let issuer = Issuer::new();
    let list = list(&issuer.root.issue(Profile::StatusSigner), URI, &[0xB9, 0xA3], 2);
    let revoked: Vec<u8> = (0..16)
        .map(|index| (issuer.status(index, &list) == Err(VerifyError::DocumentRevoked)).into())
        .collect();
    assert_eq!(revoked, [1, 0, 0, 1, 1, 1, 0, 1, 1, 1, 0, 0, 0, 1, 0, 1]);
    assert_eq!(issuer.status(1, &list), Ok(Status::Valid));
    assert!(issuer.status(16, &list).unwrap_err().to_string().contains("no entry"));
}

#[test]
fn a_list_must_be_the_named_one_current_and_by_a_fit_signer_of_the_same_iaca() {
    let (mut issuer, stranger) = (Issuer::new(), Party::root("Another"));
    issuer.trust.add_root(stranger.certificate.clone());
    let (own, refusal) = (issuer.root.issue(Profile::StatusSigner), |list: &[u8]| {
        issuer.status(0, list).unwrap_err().to_string()
    });
    assert!(
        refusal(&list(&stranger.issue(Profile::StatusSigner), URI, &[0], 2)).contains("own IACA")
    );
    for profile in [
        Profile::Reader,
        Profile::TlsServer,
        Profile::TlsClient,
        Profile::OcspSigner,
        Profile::VicalSigner,
    ] {
        assert!(
            refusal(&list(&issuer.root.issue(profile), URI, &[0], 2)).contains("wrong purpose"),
            "{profile}"
        );
    }
    assert!(
        refusal(&list(&own, "https://example.com/other", &[0], 2))
            .contains("but the document names")
    );
    assert!(refusal(&list(&own, URI, &[0], 1)).contains("expired"));
    assert!(
        refusal(&list(&own, URI, &vec![0; status_list::MAX_BYTES + 1], 2)).contains("inflates")
    );
    let mut changed = list(&own, URI, &[0], 2);
    *changed.last_mut().unwrap() ^= 1;
    assert!(refusal(&changed).contains("signature is wrong"));
}

fn code(name: &str, key: &PrivateKey, until: i64) -> String {
    let mut attributes = Attributes::default();
    attributes.set("full_name", &Value::Text(name.into())).unwrap();
    claim169::Order::new("https://example.com", START, day(until)).sign(&attributes, key).unwrap()
}

fn verify_code(text: &str, trusted: &PrivateKey) -> Result<serde_json::Value, VerifyError> {
    let (issuer, mut keys) = (Issuer::new(), TrustedKeys::default());
    keys.add(claim169::jwk(trusted.public_key()).unwrap().to_string().as_bytes()).unwrap();
    let mut verifier = issuer.verifier();
    verifier.keys = Some(&keys);
    Ok(Signed::read(text.as_bytes())?[0]
        .verify(&verifier)?
        .skip_revocation()
        .get(claim169::NAME, "full_name")
        .unwrap()
        .clone())
}

#[test]
fn a_code_needs_a_trusted_key_and_a_bounded_size() {
    let [key, other] = [Curve::Ed25519; 2].map(|curve| PrivateKey::generate(curve).unwrap());
    assert!(matches!(verify_code(&code("A", &other, 2), &key), Err(VerifyError::UnknownKey(_))));
    assert!(matches!(verify_code(&code("A", &key, 0), &key), Err(VerifyError::Expired { .. })));
    assert!(matches!(
        verify_code(&code(&"A".repeat(1 << 20), &key, 2), &key),
        Err(VerifyError::TooLarge(_))
    ));
}

#[test]
fn a_key_in_der_is_not_taken_for_json_because_of_a_brace() {
    let mut keys = std::iter::repeat_with(|| Party::root("Any").key.public_key().spki().to_vec());
    let with_brace = keys.find(|der| der.contains(&b'{')).unwrap();
    assert!(TrustedKeys::default().add(&with_brace).is_ok());
    assert!(TrustedKeys::default().add(b"{").unwrap_err().to_string().contains("JSON"));
}

#[test]
fn a_codes_list_counts_only_where_one_authority_is_trusted() {
    let (mut issuer, stranger, mut keys) =
        (Issuer::new(), Party::root("Another"), TrustedKeys::default());
    let (reference, mut order) =
        (Reference::new(URI, 0), claim169::Order::new("https://example.com", START, day(2)));
    order.status = Some(&reference);
    let code = Signed::read(order.sign(&Attributes::default(), &*stranger.key).unwrap().as_bytes())
        .unwrap()
        .remove(0);
    keys.add(stranger.key.public_key().spki()).unwrap();
    let verdict = |issuer: &Issuer, by: &Party| {
        let mut verifier = issuer.verifier();
        verifier.keys = Some(&keys);
        let list = SignedList::read(&list(&by.issue(Profile::StatusSigner), URI, &[0], 2)).unwrap();
        status_list::verify(&list, &code.verify(&verifier).unwrap(), &verifier).map(drop)
    };
    assert_eq!(verdict(&issuer, &issuer.root), Ok(()));
    issuer.trust.add_root(stranger.certificate.clone());
    assert_eq!(
        verdict(&issuer, &stranger),
        Err(VerifyError::StatusList(VerifyError::AmbiguousAuthority.into()))
    );
}

#[test]
fn other_wallets_mdocs_pass_the_signature_and_the_digests_before_their_signers_fail() {
    let Some(folder) = corpus("mdoc/mdoc-samples") else { return };
    for name in ["google", "ubique"] {
        let file = std::fs::read(folder.join(name).join("device_response.hex")).unwrap();
        assert!(matches!(Issuer::new().verify(&file), Err(VerifyError::Signer(_))), "{name}");
        let changed = String::from_utf8(file).unwrap().replacen("72616e646f6d", "72616e646f6e", 1);
        assert!(
            matches!(Issuer::new().verify(changed.as_bytes()), Err(VerifyError::Digest(_))),
            "{name}"
        );
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 96, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_name_comes_back_from_a_code(name in "\\PC{1,80}") {
        let key = PrivateKey::generate(Curve::P256).unwrap();
        prop_assert_eq!(verify_code(&code(&name, &key, 2), &key).unwrap(), json!(name));
    }

    #[test]
    fn a_damaged_mdoc_never_gives_another_value(position: prop::sample::Index, flip in 1_u8..) {
        let issuer = Issuer::new();
        let mut mdoc = issuer.mdoc(&record(), 0);
        *position.get_mut(&mut mdoc) ^= flip;
        for (namespace, elements) in issuer.verify(&mdoc).map(|accepted| accepted.skip_revocation().namespaces().clone()).unwrap_or_default() {
            prop_assert!(elements.iter().all(|(id, value)| json!(record().get(&namespace, id)) == *value));
        }
    }
}

const URI: &str = "https://example.com/status/1";
