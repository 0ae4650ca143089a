use std::collections::HashSet;

use mdoc_core::cbor::{self, Cbor};
use mdoc_core::testing::corpus;
use mdoc_core::{MDL_DOCTYPE, MDL_NAMESPACE, Value};
use mdoc_credentials::{Form, Signed, Status, Verifier, VerifyError};
use mdoc_crypto::cose::{Chain, CoseError, Sign1};
use mdoc_crypto::testing::{START, day};
use mdoc_crypto::x509::{PathError, Profile};
use proptest::prelude::*;
use serde_json::json;

use crate::support::{Issuer, record, signer};

fn edit(mdoc: &[u8], member: &str, change: impl FnOnce(&mut Cbor)) -> Vec<u8> {
    let mut whole = cbor::decode(mdoc).unwrap();
    change(member_mut(&mut whole, member));
    cbor::encode(&whole)
}

fn member_mut<'a>(map: &'a mut Cbor, name: &str) -> &'a mut Cbor {
    &mut map.as_map_mut().unwrap().iter_mut().find(|(own, _)| *own == Cbor::from(name)).unwrap().1
}

/// An mdoc whose MSO has `value` at `path`, signed again.
fn with_mso(issuer: &Issuer, path: &[&str], value: Cbor) -> Vec<u8> {
    let by = issuer.root.issue(Profile::DocumentSigner);
    edit(&issuer.mdoc(&record(), 0), "issuerAuth", |auth| {
        let payload = cbor::decode(auth.as_array().unwrap()[2].as_bytes().unwrap()).unwrap();
        let mut mso = cbor::embedded(&payload).unwrap();
        *path.iter().fold(&mut mso, |map, name| member_mut(map, name)) = value;
        let chain = [by.certificate];
        let payload = cbor::encode(&cbor::embed(&mso));
        let signed = Sign1::sign(&*by.key, Chain::Unprotected(&chain), payload, b"");
        *auth = signed.unwrap().into_cbor().unwrap();
    })
}

#[test]
fn an_mdoc_says_what_was_and_was_not_checked() {
    let issuer = Issuer::new();
    let document = issuer.verify(&issuer.mdoc(&record(), 0)).unwrap().skip_revocation();
    assert_eq!((document.doc_type(), document.form()), (MDL_DOCTYPE, Form::Mdoc));
    assert_eq!((document.issued_at(), document.expires_at()), (Some(START), Some(day(30))));
    assert_eq!((document.has_holder_binding(), document.status()), (false, Status::NotChecked));
    assert_eq!(
        document.warnings(),
        ["revocation was not checked", "its status list was not checked"]
    );
}

#[test]
fn an_mso_is_refused_for_its_version_hash_or_times_and_warned_of_for_less() {
    let issuer = Issuer::new();
    let refusal = |name, value: &str| {
        issuer.verify(&with_mso(&issuer, &[name], value.into())).unwrap_err().to_string()
    };
    assert!(refusal("version", "2.0").contains("not supported"));
    assert!(refusal("digestAlgorithm", "SHA-1").contains("not allowed"));
    assert!(issuer.verify(&with_mso(&issuer, &["version"], "1.7".into())).is_ok());

    let dated = |name, days| {
        let time = cbor::tagged(0, day(days).to_string());
        issuer.verify(&with_mso(&issuer, &["validityInfo", name], time))
    };
    assert_eq!(dated("signed", -9).err(), Some(VerifyError::OutsideSignersLife(day(-9))));
    for name in ["signed", "validFrom"] {
        assert!(matches!(dated(name, 2), Err(VerifyError::NotYetValid { .. })), "{name}");
    }
    for (name, days, warning) in
        [("validUntil", 9999, "outlives"), ("validFrom", -1, "before it was signed")]
    {
        assert!(dated(name, days).unwrap().skip_revocation().warnings()[0].contains(warning));
    }
}

#[test]
fn an_mdoc_needs_a_root_for_its_type_and_cannot_answer_a_nonce() {
    let mut issuer = Issuer::new();
    let mdoc = issuer.mdoc(&record(), 0);
    let mut verifier = issuer.verifier();
    verifier.nonce = Some("fresh");
    assert_eq!(Signed::read(&mdoc).unwrap()[0].verify(&verifier).err(), Some(VerifyError::Nonce));
    issuer.list_for_another_type();
    assert!(matches!(issuer.verify(&mdoc), Err(VerifyError::Signer(PathError::DocType { .. }))));
}

#[test]
fn a_response_has_at_most_sixteen_documents() {
    let document = cbor::decode(&Issuer::new().mdoc(&record(), 0)).unwrap();
    let read = |count| {
        let response = cbor::map([("documents", Some(vec![document.clone(); count].into()))]);
        Signed::read(&cbor::encode(&response)).map(|all| all.len()).ok()
    };
    assert_eq!([16, 17].map(read), [Some(16), None]);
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
    foreign.insert(MDL_NAMESPACE, "issuing_country", Value::Text("DE".into()));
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
    let first = signer.certificate().not_before();
    let last = signer.certificate().not_after();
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
    let issuer = Issuer::new();
    let mut one = record();
    let mut ids = HashSet::new();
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
    fn a_damaged_mdoc_never_gives_another_value(position: prop::sample::Index, flip in 1_u8..) {
        let issuer = Issuer::new();
        let mut mdoc = issuer.mdoc(&record(), 0);
        *position.get_mut(&mut mdoc) ^= flip;
        for (namespace, elements) in issuer.verify(&mdoc).map(|accepted| accepted.skip_revocation().namespaces().clone()).unwrap_or_default() {
            prop_assert!(elements.iter().all(|(id, value)| json!(record().get(&namespace, id)) == *value));
        }
    }
}

#[test]
fn debug_output_shows_nothing_of_the_holder() {
    let issuer = Issuer::new();
    let mut record = record();
    record.insert(MDL_NAMESPACE, "family_name", mdoc_core::Value::Text("Unmistakable".into()));
    let file = issuer.mdoc(&record, 0);
    let document = issuer.verify(&file).unwrap();
    let printed = format!("{document:?} {:?}", mdoc_credentials::Signed::read(&file).unwrap());
    assert!(printed.contains(MDL_DOCTYPE) && !printed.contains("Unmistakable"), "{printed}");
    assert!(document.skip_revocation().to_string().contains("Unmistakable"));
}

#[test]
fn a_signer_is_good_only_after_its_own_path_has_been_checked() {
    use mdoc_credentials::Revocation::{Good, NotChecked};
    let issuer = Issuer::new();
    let document = || issuer.verify(&issuer.mdoc(&record(), 0)).unwrap();
    assert_eq!(document().conclude(Ok(()), false).unwrap().revocation(), NotChecked);

    let checked = document();
    let other = document();
    let status =
        checked.path().unwrap().check_revocation(&[issuer.root.crl(1, START, &[])], day(1));
    assert_eq!(other.conclude(status.clone(), false).unwrap().revocation(), NotChecked);
    assert_eq!(checked.conclude(status, false).unwrap().revocation(), Good);
}
