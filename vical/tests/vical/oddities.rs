//! What real providers' lists do, rebuilt here one oddity at a time. Each must still serve.

use std::collections::BTreeSet;
use std::io::Write;

use mdoc_core::cbor::{self, Cbor};
use mdoc_core::encoding::base64;
use mdoc_core::testing::corpus;
use mdoc_crypto::Curve;
use mdoc_crypto::testing::{Party, START, day, encoded_name, encoded_time};
use mdoc_crypto::x509::{Certificate, Profile, TrustStore};
use mdoc_vical::{Kind, SignedList, VerifiedList};
use serde_json::{Value as Json, json};

use crate::support::{MDL, Provider, entry, set};

fn vouches(list: &VerifiedList, root: &Party, doc_type: &str) -> bool {
    let mut trust = TrustStore::default();
    list.add_issuers_to(&mut trust);
    trust
        .validate(
            &[root.forge(Profile::JwsSigner, |_| {}).certificate],
            Profile::JwsSigner,
            &[doc_type],
            day(1),
        )
        .is_ok()
}

#[test]
fn the_real_lists_verify_with_exactly_their_certificates() {
    let Some(folder) = corpus("vical") else { return };
    let read = |name: &str| std::fs::read(folder.join(name)).unwrap();
    let expected: serde_json::Map<String, Json> =
        serde_json::from_slice(&read("EXPECTED.json")).unwrap();
    assert_eq!(expected.len(), 4);
    for (name, facts) in expected {
        let roots =
            TrustStore::new([Certificate::read(&read(facts["anchor"].as_str().unwrap())).unwrap()]);
        let at = facts["verifies_at"].as_str().unwrap().parse().unwrap();
        let list =
            SignedList::read(&read(&name)).unwrap().verify(&roots, at).unwrap().skip_revocation();
        let ours: BTreeSet<String> =
            list.entries.iter().map(|entry| entry.certificate.fingerprint()).collect();
        assert_eq!(
            ours,
            serde_json::from_value(facts["certificate_sha256"].clone()).unwrap(),
            "{name}"
        );
        assert_eq!(
            json!([list.provider, list.date, list.issue_id]),
            json!([facts["provider"], facts["date"], facts["issue_id"]])
        );
    }
}

#[test]
fn our_own_list_reads_back_whole_and_without_a_warning() {
    for kind in [Kind::Vical, Kind::Rical] {
        let provider = Provider::new(kind);
        let mut list = provider.list(&[&Party::root("A"), &Party::root("B")]);
        list.issue_id = Some(7);
        list.next_update = Some(day(30));
        list.not_after = Some(day(60));
        list.url = Some("https://example.com/list".into());
        let verified = provider.verify(&provider.sign(&list)).unwrap();
        assert_eq!((&*verified, verified.warnings()), (&list, &[][..]));
    }
}

#[test]
#[rustfmt::skip]
fn an_oddity_in_the_payload_is_at_most_a_warning() {
    let provider = Provider::new(Kind::Vical);
    let root = Party::root("Issuer");
    let key_id = root.certificate.key_id();
    let serial = root.certificate.serial();
    let tdate = |text: &str| cbor::tagged(0, text);
    type Edit<'a> = &'a dyn Fn(&mut Cbor);
    let cases: &[(&str, Option<&str>, Edit)] = &[
        ("AAMVA wraps ski", Some("ski is not"), &|p| set(entry(p, 0), "ski", Cbor::Bytes([&[4, 22, 4, 20], &key_id[..]].concat()))),
        ("AAMVA's dates are early", Some("notBefore is not"), &|p| set(entry(p, 0), "notBefore", tdate("2025-12-31T12:00:00Z"))),
        ("AAMVA capitalises", None, &|p| set(entry(p, 0), "Extensions", Cbor::Map(vec![]))),
        ("AAMVA's profile URL", None, &|p| set(entry(p, 0), "CertificateProfile", Cbor::from("https://example.com"))),
        ("AAMVA's bare state", None, &|p| set(entry(p, 0), "stateOrProvinceName", Cbor::from("AK"))),
        ("a serial's leading zero", None, &|p| set(entry(p, 0), "serialNumber", cbor::tagged(2, [&[0], serial.as_bytes()].concat()))),
        ("Austroads' empty state", None, &|p| set(entry(p, 0), "stateOrProvinceName", Cbor::from(""))),
        ("NZTA's fractions", Some("whole seconds"), &|p| set(p, "date", tdate("2026-01-01T00:00:00.1234567Z"))),
        ("a printed name", None, &|p| set(entry(p, 0), "issuingAuthority", Cbor::from("CN=Issuer,C=NL"))),
        ("no name", None, &|p| set(entry(p, 0), "issuingAuthority", None)),
        ("an untagged serial", Some("not a bignum"), &|p| set(entry(p, 0), "serialNumber", Cbor::from(serial.as_bytes()))),
        ("an integer serial", Some("not a bignum"), &|p| set(entry(p, 0), "serialNumber", Cbor::from(5))),
        ("an epoch date", Some("not a tdate"), &|p| set(p, "date", cbor::tagged(1, START.as_second()))),
        ("a lone docType", Some("not an array"), &|p| set(entry(p, 0), "docType", Cbor::from(MDL))),
        ("tag 24", Some("tag 24"), &|p| *p = cbor::tagged(24, cbor::encode(p))),
        ("an overdue successor", Some("stale"), &|p| set(p, "nextUpdate", cbor::tdate(START))),
        ("an unreadable entry", Some("entry 1 is skipped"), &|p| set(entry(p, 1), "certificate", Cbor::Bytes(vec![0x30, 0]))),
        ("an entry that is no map", Some("entry 1 is skipped"), &|p| *entry(p, 1) = Cbor::Null),
    ];
    for (case, warning, edit) in cases {
        let list = provider.verify(&provider.sign_edited(&[&root, &provider.root], edit)).unwrap();
        assert!(vouches(&list, &root, MDL), "{case}");
        assert_eq!((list.entries[0].name.as_str(), list.issue_id), ("Issuer", None), "{case}");
        let is_as_expected = warning.map_or(list.warnings().is_empty(), |text| list.warnings().concat().contains(text));
        assert!(is_as_expected, "{case}: {:?}", list.warnings());
    }
}

#[test]
fn off_profile_and_brainpool_roots_vouch() {
    let provider = Provider::new(Kind::Vical);
    let plain = || Party::root("Issuer");
    let roots = [
        plain().reissued(|tbs| tbs.remove("2.5.29.19")),
        plain().reissued(|tbs| tbs.set("2.5.29.19", true, "3003010101")),
        plain()
            .reissued(|tbs| tbs.serial = hex::decode(format!("0215{}", "11".repeat(21))).unwrap()),
        provider.root.forge(Profile::Ca, |_| {}),
        Party::root_with("P-521", Curve::P521, |template| {
            template.subject.country = Some("ZZ".into())
        }),
        Party::root_with("Brainpool", Curve::BrainpoolP512r1, |_| {}),
    ];
    let list = provider.verify(&provider.sign(&provider.list(&roots.each_ref()))).unwrap();
    assert!(roots.iter().all(|root| vouches(&list, root, MDL)));
}

#[test]
fn a_repeated_root_has_the_types_of_both_entries_spelt_exactly() {
    let provider = Provider::new(Kind::Vical);
    let root = Party::root("Issuer");
    let mut list = provider.list(&[&root, &root]);
    list.entries[1].doc_types = vec!["org.iso.23220.photoID.1".into()];
    let list = provider.verify(&provider.sign(&list)).unwrap();
    let vouched = [MDL, "org.iso.23220.photoID.1", "org.iso.23220.photoid.1"]
        .map(|doc_type| vouches(&list, &root, doc_type));
    assert_eq!((list.entries.len(), vouched), (1, [true, true, false]));
}

#[test]
fn a_signer_like_aamvas_is_accepted() {
    let root = Party::root("Root").reissued(|tbs| tbs.set("2.5.29.19", true, "30030101ff"));
    let middle = root.forge(Profile::Ca, |_| {});
    let signer = middle.forge(Profile::VicalSigner, |tbs| {
        tbs.subject = encoded_name(&[
            ("2.5.4.6", 0x13, "US"),
            ("2.5.4.10", 0x13, "Printable"),
            ("2.5.4.3", 0x13, "Signer"),
        ]);
        tbs.set("2.5.29.37", true, "3012060728818c5d05010806072881b534040108");
        tbs.set("2.5.29.31", false, "300a3008a006a004a4023000");
    });
    assert_eq!(signer.certificate.purposes(), ["1.0.18013.5.1.8", "1.0.23220.4.1.8"]);
    let provider = Provider { root: root.clone(), signer: signer.clone(), kind: Kind::Vical };
    let whole_chain = [signer.certificate, middle.certificate.clone(), root.certificate.clone()];
    let file = provider.list(&[]).sign(&whole_chain, &*signer.key).unwrap();
    let authentic = || SignedList::read(&file).unwrap().verify(&provider.roots(), START).unwrap();
    assert!(
        authentic().check_revocation(&[root.crl(1, START, &[]), middle.crl(1, START, &[])]).is_ok()
    );
    assert!(authentic().check_revocation(&[root.crl(1, START, &[&middle.certificate])]).is_err());
}

#[test]
fn a_list_is_read_in_any_encoding_and_with_tag_18() {
    let provider = Provider::new(Kind::Vical);
    let raw = provider.sign(&provider.list(&[&provider.root]));
    let gzip = |bytes: &[u8]| {
        let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
        encoder.write_all(bytes).and_then(|()| encoder.finish()).unwrap()
    };
    let utf16: Vec<u8> = format!("\u{feff}{}\r\n", hex::encode_upper(&raw))
        .encode_utf16()
        .flat_map(u16::to_le_bytes)
        .collect();
    for file in [
        gzip(&raw),
        base64(&raw).into(),
        base64(gzip(&raw)).into(),
        gzip(hex::encode(&raw).as_bytes()),
        utf16,
    ] {
        assert_eq!(**provider.verify(&file).unwrap().bytes(), raw);
    }
    assert!(
        provider.verify(&[&[0xD2], &raw[..]].concat()).unwrap().warnings()[0].contains("tag 18")
    );
    assert!(
        provider
            .verify(&gzip(&vec![0; 33 << 20]))
            .unwrap_err()
            .to_string()
            .contains("limit of 32 MiB")
    );
}

#[test]
fn a_rical_like_nztas_serves_with_its_usable_entries() {
    let provider = Provider::new(Kind::Rical);
    let ca = Party::root("Readers");
    let end_entity = ca.issue(Profile::Reader);
    let expired = ca.forge(Profile::Reader, |tbs| tbs.not_after = encoded_time(START));
    let no_country = Party::root("x")
        .reissued(|tbs| tbs.subject = encoded_name(&[("2.5.4.3", 0x0C, "No country")]));
    let file = provider.sign_edited(&[&ca, &end_entity, &expired, &no_country], |payload| {
        (0..4).for_each(|index| set(entry(payload, index), "isTrustAnchor", None));
        set(payload, "date", cbor::tagged(0, "2026-01-01T00:00:00.5Z"));
    });
    let list = provider.verify(&file).unwrap();
    let accepts = |by: &Party| {
        list.validate_reader(
            &[by.forge(Profile::Reader, |_| {}).certificate],
            Profile::Reader,
            day(1),
        )
        .is_ok()
    };
    assert_eq!(
        (list.entries.len(), [&ca, &no_country, &end_entity].map(accepts)),
        (4, [true, true, false])
    );
    assert!(!vouches(&list, &ca, MDL), "a reader CA is no issuer");
}

#[test]
fn a_ricals_nearest_entry_decides_and_unknown_constraints_are_unsatisfied() {
    let provider = Provider::new(Kind::Rical);
    let root = Party::root("Readers").reissued(|tbs| tbs.set("2.5.29.19", true, "30030101ff"));
    let middle = root.forge(Profile::Ca, |_| {});
    let reader = [middle.issue(Profile::Reader).certificate];
    let accepts = |members: &[&Party], constrained: Option<(usize, &str)>| {
        let file = provider.sign_edited(members, |payload| {
            set(entry(payload, 0), "isTrustAnchor", Cbor::Bool(false));
            constrained.into_iter().for_each(|(index, name)| {
                set(entry(payload, index), name, Cbor::Array(vec![Cbor::Map(vec![])]))
            });
        });
        provider.verify(&file).unwrap().validate_reader(&reader, Profile::Reader, day(1)).is_ok()
    };
    assert!(accepts(&[&middle, &root], None));
    assert!(accepts(&[&middle, &root], Some((1, "trustConstraints"))));
    assert!(!accepts(&[&middle, &root], Some((0, "trustConstraints"))));
    assert!(!accepts(&[&middle, &root], Some((0, "trustContraints"))));
    assert!(!accepts(&[&middle], None), "it has no path to an anchor");
}

#[test]
fn a_ricals_other_subordinates_do_not_crowd_out_the_readers_own() {
    let provider = Provider::new(Kind::Rical);
    let root = Party::root("Readers").reissued(|tbs| tbs.set("2.5.29.19", true, "30030101ff"));
    let subordinates = [(); 7].map(|()| root.forge(Profile::Ca, |_| {}));
    let verify = |members: &[&Party]| {
        let file = provider.sign_edited(members, |payload| {
            (0..7).for_each(|index| set(entry(payload, index), "isTrustAnchor", Cbor::Bool(false)));
        });
        let list = provider.verify(&file).unwrap();
        let reader = [subordinates[6].issue(Profile::Reader).certificate];
        let is_warned_of = list.warnings().iter().any(|warning| warning.contains("no path"));
        (list.validate_reader(&reader, Profile::Reader, day(1)).is_ok(), is_warned_of)
    };
    let members: Vec<&Party> = subordinates.iter().chain([&root]).collect();
    assert_eq!([verify(&members), verify(&members[..7])], [(true, false), (false, true)]);
}
