//! Every rule is tripped by one flaw in an otherwise clean certificate or CRL.

use std::collections::BTreeSet;

use mdoc_crypto::testing::{
    Party, START, TbsCertificate, TbsCrl, day, encoded_name, encoded_time, extension,
};
use mdoc_crypto::x509::Profile::{self, *};
use mdoc_crypto::x509::lint::{Finding, Linter, RULES};
use mdoc_crypto::x509::{Certificate, Template};
use mdoc_crypto::{Curve, Signer};

const C: (&str, u8, &str) = ("2.5.4.6", 0x13, "NL");
const CN: (&str, u8, &str) = ("2.5.4.3", 0x0C, "Name");

type Flaw<'a, T> = &'a dyn Fn(&mut T);

#[test]
fn every_rule_is_tripped() {
    let root = Party::root("Root");
    let cases = [
        leaf_cases(&root),
        root_cases(&root),
        link_cases(&root),
        crl_cases(&root),
        other_cases(&root),
    ];
    let mut tripped = BTreeSet::new();
    for (rule, findings) in cases.concat() {
        let finding = findings.iter().find(|finding| finding.rule == rule);
        let finding = finding.unwrap_or_else(|| panic!("{rule} was not found in {findings:?}"));
        assert!(!finding.remedy.is_empty(), "{rule} is not in the catalogue");
        let id = rule.split('(').next().unwrap();
        tripped.extend([id.to_owned(), format!("X.{}", id.rsplit('.').next().unwrap())]);
    }
    let untested: Vec<&str> =
        RULES.iter().map(|rule| rule.id).filter(|id| !tripped.contains(*id)).collect();
    assert!(untested.is_empty(), "{untested:?}");
}

#[test]
fn the_limits_themselves_are_allowed() {
    let root = Party::root("Root");
    let twenty_years = root.reissued(|tbs| tbs.not_after = encoded_time(day(7305))).certificate;
    assert_eq!(under(&root).certificate(&twenty_years, Iaca), []);
    let link = root.link_to(&Party::root("New"));
    assert_eq!(under(&root).certificate(&link, Link), []);
    assert_eq!(
        under(&root)
            .crl(&root.forge_crl(1, START, &[&link], |t| t.next_update = encoded_time(day(90)))),
        []
    );
}

#[test]
fn the_second_edition_lets_a_root_go_without_a_crl_point() {
    let root = Party::root("Root").reissued(|tbs| tbs.remove("2.5.29.31")).certificate;
    assert_eq!(Linter::default().certificate(&root, Iaca)[0].rule, "crldp.missing");
    assert_eq!(second_edition().certificate(&root, Iaca), []);
}

fn under(root: &Party) -> Linter {
    let mut linter = Linter::default();
    linter.issuer = Some(root.certificate.clone());
    linter.issuer_is_iaca = true;
    linter
}

fn second_edition() -> Linter {
    let mut linter = Linter::default();
    linter.second_edition = true;
    linter
}

fn bytes(hex: &str) -> Vec<u8> {
    hex::decode(hex).unwrap()
}

#[rustfmt::skip]
fn leaf_cases(root: &Party) -> Vec<(&'static str, Vec<Finding>)> {
    let compressed = "3039301306072a8648ce3d020106082a8648ce3d030107032200036b17d1f2e12c4247f8bce6e563a440f277037d812deb33a0f4a13945d898c296";
    let cases: &[(&str, Profile, Flaw<TbsCertificate>)] = &[
        ("der", Reader, &|t| t.set("2.5.29.15", true, "0303078000")),
        ("der", Reader, &|t| t.serial = bytes("020a00010203040506070809")),
        ("der", Reader, &|t| t.set("2.5.29.19", false, "3003010100")),
        ("version", Reader, &|t| t.version = 2),
        ("serial.not_positive", Reader, &|t| t.serial[2] = 0x80),
        ("serial.too_long", Reader, &|t| t.serial = bytes(&format!("0215{}", "11".repeat(21)))),
        ("serial.too_short", Reader, &|t| t.serial = bytes("020101")),
        ("serial.under_71_bits", Reader, &|t| t.serial = bytes("02081111111111111111")),
        ("sigalg.mismatch", Reader, &|t| t.algorithm = bytes("300a06082a8648ce3d040303")),
        ("sigalg.params", Reader, &|t| t.algorithm = bytes("300c06082a8648ce3d0403020500")),
        ("key.not_allowed", Reader, &|t| *t.public_key.last_mut().unwrap() ^= 1),
        ("key.compressed", Reader, &|t| t.public_key = bytes(compressed)),
        ("validity.too_long", DocumentSigner, &|t| t.not_after = encoded_time(day(458))),
        ("validity.too_long", OcspSigner, &|t| t.set("1.3.6.1.5.5.7.48.1.5", false, "0500")),
        ("validity.order", Reader, &|t| t.not_after = encoded_time(START)),
        ("validity.encoding", Reader, &|t| t.not_before = b"\x18\x0f20260101000000Z".to_vec()),
        ("ext.forbidden", Reader, &|t| t.set("2.5.29.46", false, "3000")),
        ("ext.extra_critical(2.5.29.19)", Reader, &|t| t.set("2.5.29.19", true, "3000")),
        ("ext.duplicate", Reader, &|t| t.extensions.push(t.extensions[0].clone())),
        ("aki.missing", Reader, &|t| t.remove("2.5.29.35")),
        ("ian.missing", Reader, &|t| t.remove("2.5.29.18")),
        ("crldp.missing", OcspSigner, &|t| t.remove("2.5.29.31")),
        ("policies.missing", RicalSigner, &|t| t.remove("2.5.29.32")),
        ("ku.criticality", Reader, &|t| t.set("2.5.29.15", false, "03020780")),
        ("crldp.malformed", Reader, &|t| t.set("2.5.29.31", false, "04023000")),
        ("ski.not_sha1", Reader, &|t| t.set("2.5.29.14", false, "040101")),
        ("aki.no_keyid", Reader, &|t| t.set("2.5.29.35", false, "3000")),
        ("ku.bits", VicalSigner, &|t| t.set("2.5.29.15", true, "03020780")),
        ("eku.purpose", TlsClient, &|t| t.set("2.5.29.37", true, "300a06082b06010505070302")),
        ("eku.extra", JwsSigner, &|t| t.set("2.5.29.37", true, "3012060728818c5d050103060728818c5d050102")),
        ("ian.no_contact", Reader, &|t| t.set("2.5.29.18", false, "3003820161")),
        ("ian.syntax", Reader, &|t| t.set("2.5.29.18", false, "3003810161")),
        ("san.no_dns", TlsServer, &|t| t.set("2.5.29.17", false, "300687047f000001")),
        ("crldp.no_uri", Reader, &|t| t.set("2.5.29.31", false, "30093007a005a003820161")),
        ("crldp.reasons_or_issuer", Reader, &|t| t.set("2.5.29.31", false, "3006300481020640")),
        ("crldp.syntax", Reader, &|t| t.set("2.5.29.31", false, "30093007a005a003860161")),
        ("leaf.is_ca", Reader, &|t| t.set("2.5.29.19", false, "30030101ff")),
        ("name.c_missing", JwsSigner, &|t| t.subject = encoded_name(&[CN])),
        ("name.c_type", Reader, &|t| t.subject = encoded_name(&[(C.0, 0x0C, "NL"), CN])),
        ("name.c_format", JwsSigner, &|t| t.subject = encoded_name(&[(C.0, 0x13, "nl"), CN])),
        ("name.c_unassigned", JwsSigner, &|t| t.subject = encoded_name(&[(C.0, 0x13, "ZZ"), CN])),
        ("name.st_format", JwsSigner, &|t| t.subject = encoded_name(&[C, ("2.5.4.8", 0x0C, "Utrecht"), CN])),
        ("name.cn_missing", Reader, &|t| t.subject = encoded_name(&[C])),
        ("name.o_missing", VicalSigner, &|t| t.subject = encoded_name(&[C, CN])),
        ("name.serial_type", JwsSigner, &|t| t.subject = encoded_name(&[C, CN, ("2.5.4.5", 0x0C, "1")])),
        ("name.string_type", JwsSigner, &|t| t.subject = encoded_name(&[C, (CN.0, 0x14, "Name")])),
        ("name.utf8_required", VicalSigner, &|t| t.subject = encoded_name(&[C, (CN.0, 0x13, "Name")])),
        ("chain.issuer_bytes", Reader, &|t| t.issuer = encoded_name(&[C, (CN.0, 0x13, "Root")])),
        ("chain.aki", Reader, &|t| t.set("2.5.29.35", false, "3003800101")),
        ("chain.country", Reader, &|t| t.subject = encoded_name(&[(C.0, 0x13, "DE"), CN])),
        ("chain.state_only_in_leaf", JwsSigner, &|t| t.subject = encoded_name(&[C, ("2.5.4.8", 0x0C, "NL-UT"), CN])),
        ("chain.outlives_issuer", Reader, &|t| t.not_after = encoded_time(day(9000))),
        ("chain.same_key", Reader, &|t| t.public_key = root.key.public_key().spki().to_vec()),
    ];
    let lint = |&(rule, profile, flaw): &(_, _, Flaw<_>)| {
        (rule, under(root).certificate(&root.forge(profile, flaw).certificate, profile))
    };
    cases.iter().map(lint).collect()
}

#[rustfmt::skip]
fn root_cases(root: &Party) -> Vec<(&'static str, Vec<Finding>)> {
    let cases: &[(&str, Flaw<TbsCertificate>)] = &[
        ("validity.too_long", &|t| t.not_after = encoded_time(day(7306))),
        ("bc.not_ca", &|t| t.set("2.5.29.19", true, "3003020100")),
        ("bc.pathlen", &|t| t.set("2.5.29.19", true, "30030101ff")),
        ("root.not_self_issued", &|t| t.issuer = encoded_name(&[C, CN])),
        ("root.bad_signature", &|t| t.public_key = Party::root("Other").key.public_key().spki().to_vec()),
        ("root.has_eku", &|t| t.set("2.5.29.37", false, "3009060728818c5d050107")),
    ];
    let lint = |flaw| Linter::default().certificate(&root.reissued(flaw).certificate, Iaca);
    cases.iter().map(|&(rule, flaw)| (rule, lint(flaw))).collect()
}

#[rustfmt::skip]
fn link_cases(old: &Party) -> Vec<(&'static str, Vec<Finding>)> {
    let new = Party::root("New").certificate;
    let mut linter = under(old);
    linter.new_root = Some(new.clone());
    let cases: &[(&str, Flaw<TbsCertificate>)] = &[
        ("link.issuer", &|t| t.issuer = encoded_name(&[C, CN])),
        ("link.subject", &|t| t.subject = encoded_name(&[C, CN])),
        ("link.key", &|t| t.public_key = old.key.public_key().spki().to_vec()),
        ("link.not_after", &|t| t.not_after = encoded_time(day(4000))),
        ("link.san", &|t| t.remove("2.5.29.17")),
    ];
    let lint = |flaw| linter.certificate(&old.forge_from(&Template::link(&new, START), flaw), Link);
    cases.iter().map(|&(rule, flaw)| (rule, lint(flaw))).collect()
}

#[rustfmt::skip]
fn crl_cases(root: &Party) -> Vec<(&'static str, Vec<Finding>)> {
    let with_reason = format!("30223020020101{}300c300a0603551d1504030a0101", hex::encode(encoded_time(START)));
    let cases: &[(&str, Flaw<TbsCrl>)] = &[
        ("crl.version", &|t| t.version = 1),
        ("crl.issuer", &|t| t.issuer = encoded_name(&[C, CN])),
        ("crl.next_update", &|t| t.next_update.clear()),
        ("crl.over_90_days", &|t| t.next_update = encoded_time(day(91))),
        ("crl.empty_list", &|t| t.revoked = bytes("3000")),
        ("crl.entry_extension", &|t| t.revoked = bytes(&with_reason)),
        ("crl.aki", &|t| t.extensions[0] = extension("2.5.29.35", false, "3003800101")),
        ("crl.number", &|t| t.extensions.truncate(1)),
        ("crl.extra_extension", &|t| t.extensions.push(extension("2.5.29.28", true, "3000"))),
    ];
    cases.iter().map(|&(rule, flaw)| (rule, under(root).crl(&root.forge_crl(1, START, &[], flaw)))).collect()
}

fn other_cases(root: &Party) -> Vec<(&'static str, Vec<Finding>)> {
    let issued = |by: &Party, profile| -> Certificate { by.issue(profile).certificate };
    let edwards = root.issue_with(Reader, Curve::Ed25519, |_| {});
    let provincial =
        Party::root_with("Root", Curve::P256, |t| t.subject.state = Some("NL-ZH".into()));
    let stateless = provincial.forge(JwsSigner, |t| t.subject = encoded_name(&[C, CN])).certificate;
    vec![
        (
            "sigalg.not_allowed",
            under(&edwards).certificate(&edwards.forge(Reader, |_| {}).certificate, Reader),
        ),
        ("leaf.self_signed", Linter::default().certificate(&root.certificate, Reader)),
        ("chain.signature", under(&provincial).certificate(&issued(root, Reader), Reader)),
        ("chain.state", under(&provincial).certificate(&stateless, JwsSigner)),
        ("profile.withdrawn", second_edition().certificate(&issued(root, JwsSigner), JwsSigner)),
        ("eku.generic_missing", second_edition().certificate(&issued(root, Reader), Reader)),
    ]
}
