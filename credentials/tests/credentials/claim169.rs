use mdoc_core::Value;
use mdoc_credentials::claim169::{self, Attributes, TrustedKeys};
use mdoc_credentials::status_list::{self, Reference, SignedList};
use mdoc_credentials::{Revocation, Signed, Status, VerifyError};
use mdoc_crypto::testing::{Party, START, day};
use mdoc_crypto::x509::Profile;
use mdoc_crypto::{Curve, PrivateKey, Signer};
use proptest::prelude::*;
use serde_json::json;

use crate::support::{Issuer, URI, list};

fn code(name: &str, key: &PrivateKey, until: i64) -> String {
    let mut attributes = Attributes::default();
    attributes.set("full_name", &Value::Text(name.into())).unwrap();
    claim169::Order::new("https://example.com", START, day(until)).sign(&attributes, key).unwrap()
}

fn verify_code(text: &str, trusted: &PrivateKey) -> Result<serde_json::Value, VerifyError> {
    let issuer = Issuer::new();
    let mut keys = TrustedKeys::default();
    keys.add(claim169::jwk(trusted.public_key()).unwrap().to_string().as_bytes()).unwrap();
    let mut verifier = issuer.verifier();
    verifier.keys = Some(&keys);
    let document = Signed::read(text.as_bytes())?[0].verify(&verifier)?.check_revocation(&[])?;
    Ok(document.get(claim169::NAME, "full_name").unwrap().clone())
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
    let mut issuer = Issuer::new();
    let stranger = Party::root("Another");
    let mut keys = TrustedKeys::default();
    let reference = Reference::new(URI, 0);
    let mut order = claim169::Order::new("https://example.com", START, day(2));
    order.status = Some(&reference);
    let code = Signed::read(order.sign(&Attributes::default(), &*stranger.key).unwrap().as_bytes())
        .unwrap()
        .remove(0);
    keys.add(stranger.key.public_key().spki()).unwrap();
    let verdict = |issuer: &Issuer, by: &Party| {
        let mut verifier = issuer.verifier();
        verifier.keys = Some(&keys);
        let list = SignedList::read(&list(&by.issue(Profile::StatusSigner), URI, &[0], 2)).unwrap();
        let document = code.verify(&verifier).unwrap();
        let list = status_list::verify(&list, &document, &verifier)?;
        let document = document.check_status(&list)?.check_revocation(&[])?;
        Ok((document.status(), document.revocation(), document.issued_at()))
    };
    assert_eq!(
        verdict(&issuer, &issuer.root),
        Ok((Status::Valid, Revocation::NotChecked, Some(START)))
    );
    issuer.trust.add_root(stranger.certificate.clone());
    assert_eq!(
        verdict(&issuer, &stranger),
        Err(VerifyError::StatusList(VerifyError::AmbiguousAuthority.into()))
    );
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 96, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_name_comes_back_from_a_code(name in "\\PC{1,80}") {
        let key = PrivateKey::generate(Curve::P256).unwrap();
        prop_assert_eq!(verify_code(&code(&name, &key, 2), &key).unwrap(), json!(name));
    }
}
