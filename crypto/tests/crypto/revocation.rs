use mdoc_core::ErrorCode;
use mdoc_crypto::testing::{Party, START, day, extension};
use mdoc_crypto::x509::{Crl, Profile, RevocationError, TrustStore, Undetermined};

#[test]
fn a_status_is_good_only_by_a_current_and_genuine_crl() {
    let (root, namesake) = (Party::root("Root"), Party::root("Root"));
    let signer = root.issue(Profile::JwsSigner).certificate;
    let trust = TrustStore::new([root.certificate.clone()]);
    let path =
        trust.validate(std::slice::from_ref(&signer), Profile::JwsSigner, &[], START).unwrap();
    let doubt = |crls: &[Crl]| match path.check_revocation(crls, day(31)) {
        Ok(()) => None,
        Err(RevocationError::Undetermined { reason, .. }) => Some(reason),
        Err(other) => panic!("{other}"),
    };
    let stale = root.crl(1, START, &[]);
    let current = root.crl(2, day(30), &[]);
    assert_eq!(doubt(&[stale.clone(), current.clone()]), None);
    assert_eq!(doubt(&[]), Some(Undetermined::NoCrl));
    assert_eq!(doubt(&[stale]), Some(Undetermined::Stale(day(30))));
    assert_eq!(doubt(&[root.crl(3, day(32), &[])]), Some(Undetermined::FromTheFuture(day(32))));
    assert_eq!(doubt(&[namesake.crl(1, day(30), &[&signer])]), Some(Undetermined::BadSignature));
    let endless = root.forge_crl(1, day(30), &[], |tbs| tbs.next_update.clear());
    assert_eq!(doubt(&[endless]), Some(Undetermined::NoNextUpdate));
    let partial = root
        .forge_crl(1, day(30), &[], |t| t.extensions.push(extension("2.5.29.28", true, "3000")));
    assert!(matches!(doubt(&[partial]), Some(Undetermined::Incomplete(_))));
    let with_critical_entry = root.forge_crl(1, day(30), &[], |tbs| {
        // Serial 1, with a critical certificateIssuer, as in an indirect CRL.
        let entry = "3022020101170d3236303130313030303030305a300e300c0603551d1d0101ff04023000";
        tbs.revoked = hex::decode(format!("3024{entry}")).unwrap();
    });
    assert_eq!(
        doubt(&[with_critical_entry]),
        Some(Undetermined::CriticalExtension("2.5.29.29".into()))
    );

    let revoked = path.check_revocation(&[root.crl(1, START, &[&signer]), current], day(31));
    assert!(matches!(revoked, Err(RevocationError::Revoked { at, .. }) if at == START));
}

#[test]
fn a_root_without_crl_sign_issues_no_crl() {
    let root = Party::root("Root").reissued(|tbs| tbs.set("2.5.29.15", true, "03020204"));
    assert!(!root.crl(1, START, &[]).is_issued_by(&root.certificate));
}

#[test]
fn a_negative_serial_stays_negative_on_a_crl() {
    let root = Party::root("Root");
    let odd = root.forge(Profile::Reader, |tbs| tbs.serial = vec![2, 2, 0x80, 1]).certificate;
    assert_eq!(odd.serial().to_string().parse(), Ok(odd.serial()));
    assert!(
        root.crl(1, START, &[&odd]).der().windows(5).any(|bytes| bytes == [2, 2, 0x80, 1, 0x17])
    );
}

#[test]
fn a_delta_crl_can_revoke_but_neither_clears_nor_hides_the_complete_one() {
    let root = Party::root("Root");
    let signer = root.issue(Profile::JwsSigner).certificate;
    let trust = TrustStore::new([root.certificate.clone()]);
    let path =
        trust.validate(std::slice::from_ref(&signer), Profile::JwsSigner, &[], START).unwrap();
    let delta = |revoked| {
        root.forge_crl(2, START, revoked, |t| {
            t.extensions.push(extension("2.5.29.27", false, "020101"))
        })
    };
    let code = |crls: &[Crl]| path.check_revocation(crls, day(1)).map_err(|error| error.code());
    let complete = root.crl(1, START, &[]);
    let revoked = [&signer];
    assert_eq!(code(&[delta(&[])]), Err(ErrorCode::RevocationUnknown));
    assert_eq!(code(&[complete.clone(), delta(&[])]), Ok(()));
    assert_eq!(code(&[complete, delta(&revoked)]), Err(ErrorCode::Revoked));
}

#[test]
fn another_cas_entry_and_a_lifted_hold_are_no_revocations() {
    let root = Party::root("Root");
    let with_entry = |entry_extension: &str, is_delta: bool| {
        let tagged = |content: String| format!("30{:02x}{content}", content.len() / 2);
        let entry = format!(
            "020101170d3236303130313030303030305a{}",
            tagged(tagged(entry_extension.into()))
        );
        let crl = root.forge_crl(2, START, &[], |tbs| {
            tbs.revoked = hex::decode(tagged(tagged(entry))).unwrap();
            tbs.extensions.extend(is_delta.then(|| extension("2.5.29.27", true, "020101")));
        });
        crl.revoked().len()
    };
    let other_issuer = "0603551d1d04063004a4023000";
    let remove_from_crl = "0603551d1504030a0108";
    assert_eq!(with_entry(other_issuer, false), 0);
    assert_eq!([true, false].map(|is_delta| with_entry(remove_from_crl, is_delta)), [0, 1]);
}
