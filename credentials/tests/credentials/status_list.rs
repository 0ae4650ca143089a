use jiff::SignedDuration;
use mdoc_core::encoding::base64;
use mdoc_credentials::status_list::{self, List, SignedList};
use mdoc_credentials::{Status, Verifier, VerifyError};
use mdoc_crypto::jws::JwsWriter;
use mdoc_crypto::testing::{Party, START, day};
use mdoc_crypto::x509::Profile;
use serde_json::json;

use crate::support::{Issuer, URI, list, record, signer};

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
    let mut issuer = Issuer::new();
    let stranger = Party::root("Another");
    issuer.trust.add_root(stranger.certificate.clone());
    let own = issuer.root.issue(Profile::StatusSigner);
    let refusal = |list: &[u8]| issuer.status(0, list).unwrap_err().to_string();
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

#[test]
fn a_list_without_exp_or_ttl_ends_after_24_hours() {
    let issuer = Issuer::new();
    let by = issuer.root.issue(Profile::StatusSigner);
    let header = json!({"typ": "statuslist+jwt", "x5c": [base64(by.certificate.der())]});
    let writer = JwsWriter::new(by.key, header.as_object().unwrap().clone()).unwrap();
    let status_at_age = |seconds: i64| {
        let issued = day(1) - Verifier::DEFAULT_LEEWAY - SignedDuration::from_secs(seconds);
        // Two bytes of zeros.
        let entries = json!({"bits": 1, "lst": "eJxjYAAAAAIAAQ"});
        let claims = json!({"sub": URI, "iat": issued.as_second(), "status_list": entries});
        issuer.status(0, writer.sign(claims.to_string().as_bytes()).unwrap().as_bytes())
    };
    assert_eq!(status_at_age(86_400 - 1), Ok(Status::Valid));
    let refusal = status_at_age(86_400).unwrap_err();
    assert!(refusal.to_string().contains("expired"), "{refusal}");
}

#[test]
fn the_jwt_form_counts_only_unchanged() {
    let issuer = Issuer::new();
    let by = signer(&issuer.root.issue(Profile::StatusSigner));
    let [revoking, clearing] = [2, 0].map(|bits| {
        List::new(URI, &[bits], 20).sign_jwt(&by, by.validity(START, day(2)).unwrap()).unwrap()
    });
    assert_eq!(issuer.status(0, revoking.as_bytes()), Ok(Status::Valid));
    assert_eq!(issuer.status(1, revoking.as_bytes()), Err(VerifyError::DocumentRevoked));
    let spliced =
        [clearing.rsplit_once('.').unwrap().0, revoking.rsplit_once('.').unwrap().1].join(".");
    assert!(issuer.status(1, spliced.as_bytes()).unwrap_err().to_string().contains("signature"));
}

#[test]
fn a_list_verified_for_one_authoritys_document_does_not_clear_anothers() {
    let ours = Issuer::new();
    let theirs = Issuer::new();
    let document = |issuer: &Issuer| issuer.verify(&issuer.mdoc(&record(), 0)).unwrap();
    let list = SignedList::read(&list(&theirs.root.issue(Profile::StatusSigner), URI, &[0], 2));
    let list = status_list::verify(&list.unwrap(), &document(&theirs), &theirs.verifier()).unwrap();
    assert_eq!(
        document(&ours).check_status(&list).err(),
        Some(VerifyError::StatusList(VerifyError::OtherAuthority.into()))
    );
}
