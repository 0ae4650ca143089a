use mdoc_core::Catalog;
use mdoc_crypto::testing::{
    Party, START, TbsCertificate, day, encoded_name, encoded_time, extension,
};
use mdoc_crypto::x509::{Certificate, PathError, Profile, TrustStore, VerifiedPath};
use mdoc_crypto::{Curve, Signer};

const KEY_USAGE: &str = "2.5.29.15";
const CONSTRAINTS: &str = "2.5.29.19";

fn validate(root: &Party, chain: &[&Party], purpose: Profile) -> Result<VerifiedPath, PathError> {
    let chain: Vec<Certificate> = chain.iter().map(|party| party.certificate.clone()).collect();
    TrustStore::new([root.certificate.clone()]).validate(&chain, purpose, &[], day(1))
}

fn forged_signer(damage: impl FnOnce(&mut TbsCertificate)) -> Result<VerifiedPath, PathError> {
    let root = Party::root_with("Root", Curve::P256, |t| t.subject.state = Some("NL-ZH".into()));
    validate(&root, &[&root.forge(Profile::JwsSigner, damage)], Profile::JwsSigner)
}

fn name(country: &str, state: Option<&str>) -> Vec<u8> {
    let state = state.map(|state| ("2.5.4.8", 0x0C, state));
    encoded_name(&[("2.5.4.6", 0x13, country)].into_iter().chain(state).collect::<Vec<_>>())
}

macro_rules! assert_refused {
    ($outcome:expr, $variant:ident) => {
        let outcome = $outcome;
        assert!(matches!(outcome, Err(PathError::$variant { .. })), "{outcome:?}");
    };
}

#[test]
fn only_a_trusted_roots_signature_counts() {
    let (root, namesake, other) = (Party::root("Root"), Party::root("Root"), Party::root("Other"));
    let signer = root.issue(Profile::JwsSigner);
    assert_refused!(validate(&other, &[&signer, &root], Profile::JwsSigner), UnknownIssuer);
    assert_refused!(validate(&namesake, &[&signer], Profile::JwsSigner), BadSignature);
    assert!(validate(&root, &[&signer, &root], Profile::JwsSigner).is_ok());

    let both = TrustStore::new([namesake.certificate, root.certificate.clone()]);
    let path = both.validate(&[signer.certificate], Profile::JwsSigner, &[], START).unwrap();
    assert_eq!(path.anchor(), &root.certificate);
}

#[test]
fn a_self_signed_signer_is_refused_even_when_it_is_trusted() {
    let signer = Party::root("Root").issue(Profile::JwsSigner).reissued(|tbs| {
        tbs.remove(CONSTRAINTS);
        tbs.set(KEY_USAGE, true, "03020780");
        tbs.set("2.5.29.37", true, "3009060728818c5d050103");
    });
    assert_refused!(validate(&signer, &[&signer], Profile::JwsSigner), SelfSigned);
}

#[test]
fn no_profile_passes_for_another() {
    let root = Party::root("Root");
    let leaves: Vec<Profile> = Profile::ALL.iter().copied().filter(|p| !p.is_authority()).collect();
    for &issued in &leaves {
        let leaf = root.issue(issued);
        for &purpose in leaves.iter().chain(&[Profile::Link]) {
            let may_double = purpose == Profile::StatusSigner
                && matches!(issued, Profile::DocumentSigner | Profile::JwsSigner);
            let outcome = validate(&root, &[&leaf], purpose);
            assert_eq!(outcome.is_ok(), issued == purpose || may_double, "{issued} as {purpose}");
        }
    }
    assert_refused!(forged_signer(|tbs| tbs.set(KEY_USAGE, true, "03020520")), WrongPurpose);
    assert_refused!(forged_signer(|tbs| tbs.set(CONSTRAINTS, true, "30030101ff")), WrongPurpose);
}

#[test]
fn the_leaf_and_the_root_must_both_be_in_date() {
    assert_refused!(forged_signer(|tbs| tbs.not_after = encoded_time(START)), Expired);
    assert_refused!(forged_signer(|tbs| tbs.not_before = encoded_time(day(2))), NotYetValid);
    let root = Party::root("Root");
    let signer = root.issue(Profile::JwsSigner);
    let ended = root.reissued(|t| t.not_after = encoded_time(START));
    assert_refused!(validate(&ended, &[&signer], Profile::JwsSigner), Expired);
    let both = TrustStore::new([ended.certificate, root.certificate]);
    assert!(both.validate(&[signer.certificate], Profile::JwsSigner, &[], day(1)).is_ok());
}

#[test]
fn country_must_match_and_state_where_both_have_one() {
    assert_refused!(forged_signer(|tbs| tbs.subject = name("DE", None)), Country);
    assert_refused!(forged_signer(|tbs| tbs.subject = name("NL", Some("NL-UT"))), State);
    assert!(forged_signer(|tbs| tbs.subject = name("NL", None)).is_ok());

    let root = Party::root("Root");
    let stateless = encoded_name(&[("2.5.4.3", 0x0C, "Signer")]);
    let named = |profile, subject: &[u8]| {
        validate(&root, &[&root.forge(profile, |tbs| tbs.subject = subject.into())], profile)
    };
    assert_refused!(named(Profile::JwsSigner, &stateless), Country);
    assert_refused!(named(Profile::StatusSigner, &name("DE", None)), Country);
    assert!(named(Profile::StatusSigner, &stateless).is_ok());
}

#[test]
fn an_unknown_critical_or_repeated_extension_is_refused() {
    assert_refused!(
        forged_signer(|tbs| tbs.set("1.3.6.1.4.1.32473.1", true, "0500")),
        Unprocessable
    );
    assert_refused!(
        forged_signer(|t| t.extensions.push(extension(KEY_USAGE, true, "03020106"))),
        Unprocessable
    );
    assert!(forged_signer(|tbs| tbs.set("1.3.6.1.4.1.32473.1", false, "0500")).is_ok());
}

#[test]
fn an_anchor_that_is_no_ca_vouches_for_nothing() {
    let root = Party::root("Root");
    let under = |issuer: Party| {
        validate(&issuer, &[&issuer.forge(Profile::Reader, |_| {})], Profile::Reader)
    };
    assert_refused!(under(root.issue(Profile::DocumentSigner)), NotAnAuthority);
    assert_refused!(under(root.reissued(|tbs| tbs.set(CONSTRAINTS, true, "3000"))), NotAnAuthority);
    assert_refused!(under(root.reissued(|tbs| tbs.set("2.5.29.30", true, "3000"))), NotAnAuthority);
    assert!(under(root.reissued(|tbs| tbs.remove(CONSTRAINTS))).is_ok());
    assert!(
        under(root.reissued(|tbs| tbs.set(CONSTRAINTS, true, "3003010101"))).is_ok(),
        "TRUE as 01"
    );
}

#[test]
fn intermediates_serve_list_signers_but_never_an_iacas_signers() {
    let strict = Party::root("Root");
    let root = strict.reissued(|tbs| tbs.set(CONSTRAINTS, true, "30030101ff"));
    let middle = root.forge(Profile::Ca, |_| {});
    let list_signer = middle.issue(Profile::VicalSigner);
    let jws_signer = middle.issue(Profile::JwsSigner);
    let path = validate(&root, &[&list_signer, &root, &middle], Profile::VicalSigner).unwrap();
    assert_eq!(path.issued_pairs().count(), 2);
    assert_refused!(validate(&root, &[&jws_signer, &middle], Profile::JwsSigner), Intermediate);
    assert_refused!(
        validate(&strict, &[&list_signer, &middle], Profile::VicalSigner),
        NotAnAuthority
    );

    let no_ca = root.forge(Profile::Ca, |tbs| tbs.remove(CONSTRAINTS));
    let chain = [&no_ca.issue(Profile::VicalSigner), &no_ca];
    assert_refused!(validate(&root, &chain, Profile::VicalSigner), NotAnAuthority);
    assert!(
        validate(&list_signer, &[&list_signer], Profile::VicalSigner).is_ok(),
        "a pinned signer"
    );
}

#[test]
fn a_listed_root_vouches_only_for_its_document_types() {
    let root = Party::root("Root");
    let chain = [root.issue(Profile::JwsSigner).certificate];
    let mut trust = TrustStore::default();
    trust.add_listed(root.certificate.clone(), &["a".into()]);
    assert_refused!(trust.validate(&chain, Profile::JwsSigner, &["a", "b"], START), DocType);
    trust.add_listed(root.certificate, &["b".into()]);
    assert!(trust.validate(&chain, Profile::JwsSigner, &["a", "b"], START).is_ok());
}

#[test]
fn a_link_adopts_a_new_root_only_when_asked_and_only_from_a_direct_root() {
    let old = Party::root("Old");
    let new = Party::root("New");
    let link = old.link_to(&new);
    let signer = new.issue(Profile::JwsSigner).certificate;
    assert_eq!(Profile::guess(&link), Profile::Link);
    let mut trust = TrustStore::new([old.certificate.clone()]);
    let sent_along = [signer, link.clone()];
    assert_refused!(trust.validate(&sent_along, Profile::JwsSigner, &[], START), UnknownIssuer);

    trust.adopt_link(link.clone(), START).unwrap();
    let path = trust.validate(&sent_along, Profile::JwsSigner, &[], START).unwrap();
    assert_eq!(path.anchor().public_key(), new.key.public_key());
    assert!(path.has_same_authority(
        &validate(&old, &[&old.issue(Profile::TlsServer)], Profile::TlsServer).unwrap()
    ));
    let crls = [new.crl(1, START, &[]), old.crl(1, START, &[&link])];
    assert!(path.check_revocation(&crls, START).unwrap_err().to_string().contains("revoked"));

    let mut listed = TrustStore::default();
    listed.add_listed(old.certificate.clone(), &["a".into()]);
    assert_refused!(listed.adopt_link(link, START), UnknownIssuer);
    let abroad = Party::root_with("Abroad", Curve::P256, |t| t.subject.country = Some("DE".into()));
    let widening =
        old.forge(Profile::Link, |tbs| tbs.subject = abroad.certificate.subject().der().to_vec());
    assert_refused!(trust.adopt_link(widening.certificate, START), Country);
}

#[test]
fn a_link_must_be_a_ca() {
    let old = Party::root("Old");
    let no_ca = old.forge(Profile::Link, |tbs| tbs.set(CONSTRAINTS, true, "3000"));
    assert_refused!(validate(&old, &[&no_ca], Profile::Link), WrongPurpose);
}

#[test]
fn a_status_signer_has_no_other_purpose_whatever_its_key_usage() {
    let root = Party::root("Root");
    let refusal = validate(&root, &[&root.issue(Profile::Reader)], Profile::StatusSigner);
    assert!(refusal.unwrap_err().to_string().contains("Test reader"));
}

#[test]
fn a_leaf_may_lack_its_key_usage_only_if_it_states_a_purpose() {
    let root = Party::root("Root");
    let without =
        |profile| validate(&root, &[&root.forge(profile, |tbs| tbs.remove(KEY_USAGE))], profile);
    assert!(without(Profile::JwsSigner).is_ok());
    assert_refused!(without(Profile::StatusSigner), WrongPurpose);
}

#[test]
fn a_sites_signer_needs_no_purpose_but_must_be_a_leaf_that_may_sign() {
    let root = Party::root("Root");
    let trust = TrustStore::new([root.certificate.clone()]);
    let site = |damage: fn(&mut TbsCertificate)| {
        trust.validate_site(&[root.forge(Profile::TlsServer, damage).certificate], day(1))
    };
    assert!(site(|_| {}).is_ok() && site(|tbs| tbs.remove(KEY_USAGE)).is_ok());
    assert_refused!(site(|tbs| tbs.set(KEY_USAGE, true, "03020520")), WrongPurpose);
    assert_refused!(site(|tbs| tbs.set(CONSTRAINTS, true, "30030101ff")), WrongPurpose);
}

#[test]
fn a_strangers_tangle_of_certificates_is_not_searched_and_a_long_true_chain_is() {
    let open = |name| Party::root(name).reissued(|tbs| tbs.set(CONSTRAINTS, true, "30030101ff"));
    let below =
        |issuer: &Party| issuer.forge(Profile::Ca, |tbs| tbs.set(CONSTRAINTS, true, "30030101ff"));
    let root = open("Root");
    let first = below(&root);
    let second = below(&first);
    let third = below(&second);
    let signer = third.issue(Profile::VicalSigner);
    let path = validate(&root, &[&signer, &second, &first, &third], Profile::VicalSigner);
    assert_eq!(path.unwrap().issued_pairs().count(), 4);

    let [one, other] = ["Root", "Root"].map(open);
    let crossed = [(&one, &other), (&other, &one)].into_iter().cycle().take(5);
    let links = crossed.map(|(issuer, subject)| issuer.link_to(subject));
    let tangle: Vec<_> =
        [one.issue(Profile::VicalSigner).certificate].into_iter().chain(links).collect();
    let outcome =
        TrustStore::new([root.certificate]).validate(&tangle, Profile::VicalSigner, &[], day(1));
    // Only the leaf's own signature has been tried.
    assert!(matches!(&outcome, Err(PathError::BadSignature { .. })), "{outcome:?}");
}

#[test]
fn a_chain_has_at_most_six_certificates() {
    let root = Party::root("Root");
    let signer = root.issue(Profile::JwsSigner);
    assert!(validate(&root, &[&signer; 6], Profile::JwsSigner).is_ok());
    assert_refused!(validate(&root, &[&signer; 7], Profile::JwsSigner), TooComplex);
}

#[test]
fn roots_are_one_authority_by_their_name_or_their_key() {
    let root = Party::root("Root");
    let path = |root: &Party| {
        validate(root, &[&root.forge(Profile::Reader, |_| {})], Profile::Reader).unwrap()
    };
    let renamed = root.reissued(|tbs| tbs.subject = name("NL", None));
    for (other, is_same) in
        [(renamed, true), (Party::root("Root"), true), (Party::root("Other"), false)]
    {
        assert_eq!(path(&root).has_same_authority(&path(&other)), is_same);
    }
    assert!(path(&root).roots().eq([&root.certificate]));
}

/// Under a type that allows an intermediate CA, with these names for that CA and the signer.
fn through_intermediate(
    root_state: Option<&str>,
    middle: &[u8],
    leaf: &[u8],
) -> Result<VerifiedPath, PathError> {
    let root =
        Party::root_with("Root", Curve::P256, |t| t.subject.state = root_state.map(Into::into))
            .reissued(|tbs| tbs.set(CONSTRAINTS, true, "30030101ff"));
    let middle = root.forge(Profile::Ca, |tbs| tbs.subject = middle.into());
    let signer = middle.forge(Profile::DocumentSigner, |tbs| tbs.subject = leaf.into());
    let rules = Catalog::built_in().unwrap().signer_rules("org.iso.23220.photoid.1");
    let chain = [signer.certificate, middle.certificate];
    TrustStore::new([root.certificate]).validate_under(
        &rules,
        &chain,
        Profile::DocumentSigner,
        &[],
        day(1),
    )
}

#[test]
fn a_state_binds_everything_below_the_certificate_that_names_it() {
    let none = name("NL", None);
    let zh = name("NL", Some("NL-ZH"));
    let ut = name("NL", Some("NL-UT"));
    let state = |path: VerifiedPath| path.jurisdiction().state.map(String::from);
    assert_eq!(
        through_intermediate(Some("NL-ZH"), &none, &none).map(state),
        Ok(Some("NL-ZH".into()))
    );
    assert_eq!(through_intermediate(None, &zh, &none).map(state), Ok(Some("NL-ZH".into())));
    assert_refused!(through_intermediate(Some("NL-ZH"), &none, &ut), State);
    assert_refused!(through_intermediate(Some("NL-ZH"), &ut, &none), State);
    assert_refused!(through_intermediate(None, &zh, &ut), State);
    assert_refused!(through_intermediate(None, &name("DE", None), &none), Country);
}
