use mdoc_core::cbor::{self, Cbor};
use mdoc_crypto::cose::CoseError;
use mdoc_crypto::testing::{Party, START, TbsCertificate, day, encoded_time};
use mdoc_crypto::x509::{PathError, Profile, RevocationError, TrustStore};
use mdoc_vical::{Kind, ListError, SignedList};
use proptest::prelude::*;

use crate::support::{MDL, Provider, entry, set};

fn signed_by(kind: Kind, profile: Profile, damage: impl FnOnce(&mut TbsCertificate)) -> ListError {
    let root = Party::root("Provider");
    let provider = Provider { signer: root.forge(profile, damage), root, kind };
    provider.verify(&provider.sign(&provider.list(&[]))).unwrap_err()
}

#[test]
fn a_signer_without_the_purpose_is_refused() {
    let like_the_ihv_demo = |tbs: &mut TbsCertificate| {
        tbs.remove("2.5.29.37");
        tbs.remove("2.5.29.31");
        tbs.set("2.5.29.15", true, "03020780");
    };
    let refusals = [
        signed_by(Kind::Vical, Profile::VicalSigner, like_the_ihv_demo),
        signed_by(Kind::Vical, Profile::RicalSigner, |_| {}),
        signed_by(Kind::Rical, Profile::VicalSigner, |_| {}),
        signed_by(Kind::Rical, Profile::Reader, |_| {}),
        signed_by(Kind::Rical, Profile::Reader, |tbs| tbs.set("2.5.29.15", true, "030206c0")),
        signed_by(Kind::Rical, Profile::StatusSigner, |_| {}),
    ];
    for refusal in refusals {
        assert!(matches!(refusal, ListError::Signer(PathError::WrongPurpose { .. })), "{refusal}");
    }
}

#[test]
fn a_signer_that_is_expired_revoked_or_under_a_root_of_its_own_is_refused() {
    let expired =
        signed_by(Kind::Vical, Profile::VicalSigner, |tbs| tbs.not_after = encoded_time(START));
    assert!(matches!(expired, ListError::Signer(PathError::Expired { .. })));

    let provider = Provider::new(Kind::Vical);
    let impostor = Provider::under(Party::root("Impostor"), Kind::Vical);
    let with_root = [impostor.signer.certificate.clone(), impostor.root.certificate.clone()];
    let file = impostor.list(&[]).sign(&with_root, &*impostor.signer.key).unwrap();
    assert!(matches!(
        provider.verify(&file),
        Err(ListError::Signer(PathError::UnknownIssuer { .. }))
    ));

    let authentic = SignedList::read(&file).unwrap().verify(&impostor.roots(), START).unwrap();
    let revoked =
        authentic.check_revocation(&[impostor.root.crl(1, START, &[&impostor.signer.certificate])]);
    assert!(matches!(revoked, Err(ListError::Revocation(RevocationError::Revoked { .. }))));
}

#[test]
fn a_list_outside_its_time_or_of_an_unknown_version_is_refused() {
    let provider = Provider::new(Kind::Vical);
    let with = |name, value: Cbor| {
        provider.verify(&provider.sign_edited(&[], |payload| set(payload, name, value)))
    };
    assert!(with("notAfter", cbor::tdate(day(1))).is_ok());
    assert_eq!(with("notAfter", cbor::tdate(day(2))).unwrap().valid_until(), day(2));
    assert!(matches!(with("notAfter", cbor::tdate(START)), Err(ListError::Expired { .. })));
    assert!(matches!(with("notAfter", "soon".into()), Err(ListError::Content(_))));
    assert!(matches!(with("date", cbor::tdate(day(2))), Err(ListError::FromTheFuture { .. })));
    assert!(matches!(with("version", "2.0".into()), Err(ListError::Content(_))));
}

#[test]
fn what_is_no_list_is_named() {
    let provider = Provider::new(Kind::Vical);
    let list = provider.sign(&provider.list(&[&provider.root]));
    let cases: [(&[u8], &str); 6] = [
        (&list[..list.len() - 10], "truncated"),
        (b"<!DOCTYPE html><h1>502</h1>", "HTML"),
        (b"", "empty"),
        (&[0x81; 100_000], "nested"),
        (&[0x1F, 0x8B, 8, 0], "gzip"),
        (provider.root.certificate.der(), "certificate"),
    ];
    for (file, cause) in cases {
        let message = provider.verify(file).unwrap_err().to_string();
        assert!(message.contains(cause), "{message} lacks {cause}");
    }
}

#[test]
fn no_changed_byte_changes_what_is_trusted() {
    let provider = Provider::new(Kind::Vical);
    let list = provider.sign(&provider.list(&[&Party::root("Issuer")]));
    let mut in_payload = list.clone();
    in_payload[list.len() - 100] ^= 1;
    assert_eq!(provider.verify(&in_payload).unwrap_err(), CoseError::BadSignature.into());
    proptest!(|(at: prop::sample::Index, flip in 1..=255_u8)| {
        let mut changed = list.clone();
        *at.get_mut(&mut changed) ^= flip;
        let _ = SignedList::read(&changed).map(|signed| signed.unverified());
        prop_assert!(provider.verify(&changed).is_err());
    });
}

#[test]
fn a_file_past_the_limit_of_size_is_refused_as_such() {
    let refusal = SignedList::read(&vec![0x84; SignedList::MAX_BYTES + 2]).unwrap_err();
    assert!(refusal.to_string().contains("limit of 32 MiB"), "{refusal}");
}

#[test]
fn a_list_says_whether_its_signer_is_known_to_be_unrevoked() {
    let provider = Provider::new(Kind::Vical);
    let file = provider.sign(&provider.list(&[]));
    let under = |roots: &TrustStore| SignedList::read(&file).unwrap().verify(roots, START).unwrap();
    assert!(provider.verify(&file).unwrap().is_signer_unrevoked());
    assert!(under(&provider.roots()).check_revocation(&[]).is_err());

    let doubt = under(&provider.roots()).path().check_revocation(&[], START);
    let allowed = under(&provider.roots()).conclude(doubt, true).unwrap();
    let pinned =
        under(&TrustStore::new([provider.signer.certificate.clone()])).check_revocation(&[]);
    assert!(!allowed.is_signer_unrevoked() && !pinned.unwrap().is_signer_unrevoked());
}

#[test]
fn only_a_vicals_entry_with_a_document_type_is_an_issuer() {
    for (kind, doc_types, is_issuer) in
        [(Kind::Vical, 1, true), (Kind::Vical, 0, false), (Kind::Rical, 1, false)]
    {
        let provider = Provider::new(kind);
        let mut trust = TrustStore::default();
        let file = provider.sign_edited(&[&Party::root("Member")], |payload| {
            set(entry(payload, 0), "docType", Cbor::Array(vec![MDL.into(); doc_types]));
        });
        provider.verify(&file).unwrap().add_issuers_to(&mut trust);
        assert_eq!(!trust.is_empty(), is_issuer, "{kind:?} with {doc_types}");
    }
}
