use std::collections::HashSet;

use mdoc_crypto::testing::{Party, START, day, encoded_name};
use mdoc_crypto::x509::lint::Linter;
use mdoc_crypto::x509::{Profile, Subject, Template, TrustStore};
use mdoc_crypto::{Curve, KeyError, PrivateKey, Signer};

fn template(profile: Profile, curve: Curve) -> Template {
    Template::new(
        profile,
        Subject::new("Leaf"),
        PrivateKey::generate(curve).unwrap().public_key(),
        START,
    )
}

fn refusal(root: &Party, profile: Profile, adjust: impl FnOnce(&mut Template)) -> String {
    let mut template = template(profile, Curve::P256);
    adjust(&mut template);
    root.issuer().draft(&template).unwrap_err().to_string()
}

#[test]
fn every_profile_on_every_allowed_curve_is_clean_recognised_and_valid() {
    let root = Party::root_with("Root", Curve::BrainpoolP384r1, |t| {
        t.subject.state = Some("NL-ZH".into())
    });
    let trust = TrustStore::new([root.certificate.clone()]);
    let mut linter = Linter::default();
    linter.issuer = Some(root.certificate.clone());
    linter.issuer_is_iaca = true;
    for &profile in Profile::ALL.iter().filter(|profile| !profile.is_authority()) {
        for &curve in profile.curves() {
            let leaf = root.issue_with(profile, curve, |_| {}).certificate;
            assert_eq!(linter.certificate(&leaf, profile), [], "{profile} on {curve}");
            assert_eq!(Profile::guess(&leaf), profile);
            trust.validate(&[leaf], profile, &[], START).unwrap();
        }
    }
}

#[test]
fn a_thousand_serials_are_distinct_positive_and_twenty_octets_long() {
    let issuer = Party::root("Root").issuer();
    let template = template(Profile::Reader, Curve::P256);
    let serials: HashSet<_> =
        (0..1000).map(|_| issuer.draft(&template).unwrap().preview().serial()).collect();
    assert_eq!(serials.len(), 1000);
    assert!(
        serials.iter().all(|serial| serial.as_bytes().len() == 20 && serial.as_bytes()[0] < 0x80)
    );
}

#[test]
fn a_request_beyond_a_limit_is_refused_naming_it() {
    let root = Party::root_with("Root", Curve::P256, |t| t.days = Some(400));
    let signer = |adjust: &dyn Fn(&mut Template)| refusal(&root, Profile::DocumentSigner, adjust);
    assert!(signer(&|t| t.days = Some(730)).contains("457"));
    assert!(signer(&|t| t.days = Some(401)).contains("ends at 2027-02-05"));
    assert!(signer(&|t| t.not_before = day(401)).contains("the root is valid only"));
    assert!(signer(&|t| t.public_key = root.key.public_key().clone()).contains("chain.same_key"));
    assert!(signer(&|t| t.subject.country = Some("DE".into())).contains("chain.country"));
    assert!(signer(&|t| t.subject.common_name = "x".repeat(65)).contains("1 to 64"));
    assert!(refusal(&root, Profile::TlsServer, |_| {}).contains("san.missing"));
    assert!(
        refusal(&root, Profile::TlsServer, |t| t.hosts = vec!["https://a".into()])
            .contains("host name")
    );
    let brainpool = root.issuer().draft(&template(Profile::JwsSigner, Curve::BrainpoolP256r1));
    assert!(brainpool.unwrap_err().to_string().contains("P-256, P-384, P-521"));

    let mut plain = root.issuer();
    plain.is_iaca = false;
    assert!(plain.draft(&template(Profile::JwsSigner, Curve::P256)).is_err());
}

#[test]
fn the_default_validity_stops_at_the_roots_end() {
    let root = Party::root_with("Root", Curve::P256, |t| t.days = Some(100));
    assert_eq!(root.issue(Profile::JwsSigner).certificate.not_after(), day(100));
}

#[test]
fn a_foreign_roots_name_and_key_identifier_are_copied_byte_for_byte() {
    let name = encoded_name(&[
        ("2.5.4.3", 0x13, "Odd Root"),
        ("2.5.4.8", 0x13, "NL-ZH"),
        ("2.5.4.6", 0x13, "NL"),
    ]);
    let root = Party::root("Root").reissued(|tbs| {
        tbs.subject = name.clone();
        tbs.issuer = name.clone();
        tbs.set("2.5.29.14", false, "0403010203");
    });
    let leaf = root.issue(Profile::DocumentSigner).certificate;
    assert_eq!(leaf.issuer().der(), name);
    assert_eq!(leaf.authority_key_id(), Some(&[1, 2, 3][..]));
    assert!(
        leaf.subject().der().windows(7).any(|w| w == b"\x13\x05NL-ZH"),
        "the state keeps its type"
    );
}

#[test]
fn a_draft_is_signed_only_by_its_issuers_key() {
    let draft =
        Party::root("Root").issuer().draft(&template(Profile::Reader, Curve::P256)).unwrap();
    assert_eq!(draft.sign(&PrivateKey::generate(Curve::P256).unwrap()), Err(KeyError::Mismatch));
}
