//! The CA's rules, through its library, at times that the tests choose.
#![cfg(test)]

use std::path::{Path, PathBuf};

use mdoc_crypto::testing::{Party, START, day};
use mdoc_crypto::x509::{Certificate, Crl, Profile, Subject, Template};
use mdoc_crypto::{Curve, PrivateKey, PublicKey, Signer};
use mdoc_kit::renewal::Request;
use mdoc_pki::{Ca, CaError, Horizon, Import, Kind, NewRoot, Settings, UnlockedCa};

fn settings() -> Settings {
    Settings::new(Kind::Iaca, "pki@example.com", "http://pki.example.com").unwrap()
}

fn create(folder: &Path) -> UnlockedCa {
    let mut root = NewRoot::new("Root");
    root.subject.country = Some("NL".into());
    Ca::create(folder, settings(), &root, None, START).unwrap()
}

fn new_key() -> PublicKey {
    PrivateKey::generate(Curve::P256).unwrap().public_key().clone()
}

fn issue(
    ca: &mut UnlockedCa,
    profile: Profile,
    key: &PublicKey,
    on_day: i64,
) -> Result<Certificate, CaError> {
    ca.issue(&Template::new(profile, Subject::new("Signer"), key, day(on_day)), day(on_day))
}

fn next_crl(ca: &mut UnlockedCa, on_day: i64) -> Crl {
    ca.sign_crl(&ca.current_root().id(), 90, day(on_day)).unwrap()
}

#[test]
fn a_key_keeps_one_purpose_and_stays_revoked() {
    let folder = tempfile::tempdir().unwrap();
    let mut ca = create(folder.path());
    let key = new_key();
    issue(&mut ca, Profile::JwsSigner, &key, 0).unwrap();
    let renewed = issue(&mut ca, Profile::JwsSigner, &key, 1).unwrap();
    assert!(
        issue(&mut ca, Profile::DocumentSigner, &key, 1)
            .unwrap_err()
            .to_string()
            .contains("one purpose")
    );
    assert_eq!(
        [ca.revoke(&renewed, None, day(1)).unwrap(), ca.revoke(&renewed, None, day(2)).unwrap()],
        [true, false]
    );
    assert!(
        issue(&mut ca, Profile::JwsSigner, &key, 2)
            .unwrap_err()
            .to_string()
            .contains("was revoked")
    );

    let old_root = ca.current_root().certificate.clone();
    ca.rollover(&ca.next_root().unwrap(), true, day(3)).unwrap();
    assert!(
        issue(&mut ca, Profile::Reader, old_root.public_key(), 3)
            .unwrap_err()
            .to_string()
            .contains("root's own key")
    );
    assert!(ca.revoke(&old_root, None, day(3)).is_err());
    assert!(
        ca.revoke(&Party::root("Root").issue(Profile::Reader).certificate, None, day(3)).is_err()
    );
}

#[test]
fn status_follows_the_calendar() {
    let folder = tempfile::tempdir().unwrap();
    let mut ca = create(folder.path());
    let kinds = |ca: &Ca, on_day| {
        ca.concerns(Horizon::default(), day(on_day)).iter().map(|c| c.kind).collect::<Vec<_>>()
    };
    let signer = issue(&mut ca, Profile::JwsSigner, &new_key(), 0).unwrap();
    assert_eq!((kinds(&ca, 75), kinds(&ca, 76)), (vec![], vec!["crl-due"]));

    next_crl(&mut ca, 420);
    assert_eq!((kinds(&ca, 427), kinds(&ca, 428)), (vec![], vec!["certificate-ending"]));
    issue(&mut ca, Profile::JwsSigner, &new_key(), 428).unwrap();
    assert_eq!(kinds(&ca, 428), [""; 0], "it has a successor");

    ca.revoke(&signer, Some("retired"), day(429)).unwrap();
    assert_eq!(ca.concerns(Horizon::default(), day(429))[0].due, day(431));

    next_crl(&mut ca, 2800);
    assert_eq!(kinds(&ca, 2800), ["root-ending"]);
}

#[test]
fn a_restore_never_lowers_the_crl_number_or_forgets_a_revocation() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| folder.path().join(name);
    let mut ca = create(&path("ca"));
    let first_crl = ca.current_root().crl.clone().unwrap();
    std::fs::write(path("backup"), ca.backup().unwrap()).unwrap();
    let later = issue(&mut ca, Profile::JwsSigner, &new_key(), 1).unwrap();
    ca.revoke(&later, None, day(1)).unwrap();
    let published = (0..3).map(|_| next_crl(&mut ca, 1)).last().unwrap();
    ca.publish_to(&path("repository")).unwrap();

    let restore = |crls: &[Crl]| {
        Ca::restore(&path("backup"), &path("restored"), crls, &[], |_| Ok(None), day(2))
    };
    assert!(restore(&[]).err().unwrap().to_string().contains("--crl"));
    assert!(restore(&[Party::root("Root").crl(9, START, &[])]).is_err());
    assert!(!path("restored").exists());
    let while_asking =
        |_| Err(Ca::open(&path("restored")).expect_err("an unfinished restore is no CA"));
    assert!(
        Ca::restore(
            &path("backup"),
            &path("restored"),
            std::slice::from_ref(&published),
            &[],
            while_asking,
            day(2)
        )
        .is_err()
    );
    let crl = next_crl(&mut restore(&[published]).unwrap(), 2);
    assert_eq!((crl.number(), crl.revoked().get(&later.serial())), (Some(5), Some(&day(1))));

    let mut stale =
        Ca::restore(&path("backup"), &path("stale"), &[first_crl], &[], |_| Ok(None), day(2))
            .unwrap();
    for _ in 0..6 {
        assert!(
            stale.publish_to(&path("repository")).unwrap_err().to_string().contains("old copy")
        );
        next_crl(&mut stale, 2);
    }
}

#[test]
fn with_a_lost_key_a_rollover_makes_no_link_and_both_roots_are_published() {
    let folder = tempfile::tempdir().unwrap();
    drop(create(folder.path()));
    std::fs::remove_file(folder.path().join("keys/root-1.key")).unwrap();
    let mut ca = Ca::open(folder.path()).unwrap().unlock(None).unwrap();
    let head = ca.ledger_head().to_owned();
    let next = ca.next_root().unwrap();
    assert_eq!(ca.concerns(Horizon::default(), START)[0].kind, "key-missing");
    assert!(ca.rollover(&next, true, day(1)).is_err());
    assert_eq!(ca.ledger_head(), head);

    assert_eq!(ca.rollover(&next, false, day(1)).unwrap(), None);
    let kinds: Vec<String> =
        ca.published().iter().map(|file| file.path.split('/').next().unwrap().into()).collect();
    assert_eq!(kinds, ["iaca", "crl", "iaca", "crl"]);
    assert!(ca.backup().is_ok());
}

#[test]
fn an_import_shows_an_off_profile_root_and_carries_on_its_crl() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name: &str| -> PathBuf { folder.path().join(name) };
    let root = Party::root("Root").reissued(|tbs| tbs.remove("2.5.29.18"));
    let old = root.issue(Profile::DocumentSigner).certificate;
    std::fs::write(path("key"), root.key.to_pem(None).unwrap()).unwrap();
    let mut import = Import::new(root.certificate.clone(), path("key").into());
    import.last_crl = Some(root.crl(41, START, &[&old]));
    assert_eq!(import.findings(&settings())[0].rule, "ian.missing");
    assert!(Ca::import(&path("ca"), settings(), &import, None, None, START).is_err());

    import.allow_off_profile = true;
    let crl =
        next_crl(&mut Ca::import(&path("ca"), settings(), &import, None, None, START).unwrap(), 1);
    assert_eq!((crl.number(), crl.revoked().contains_key(&old.serial())), (Some(42), true));

    import.root = Party::root("Root").certificate;
    import.last_crl = None;
    assert!(
        Ca::import(&path("other"), settings(), &import, None, None, START)
            .err()
            .unwrap()
            .to_string()
            .contains("does not belong")
    );
}

#[test]
fn a_certificate_is_in_the_ledger_before_it_is_signed() {
    let folder = tempfile::tempdir().unwrap();
    let mut ca = create(folder.path());
    let head = std::fs::read(folder.path().join("ledger.head")).unwrap();
    let certificate = issue(&mut ca, Profile::JwsSigner, &new_key(), 0).unwrap();
    drop(ca);
    // The state after a crash between the record and the signature.
    let ledger = std::fs::read_to_string(folder.path().join("ledger.jsonl")).unwrap();
    std::fs::write(
        folder.path().join("ledger.jsonl"),
        ledger.trim_end().rsplit_once('\n').unwrap().0,
    )
    .unwrap();
    std::fs::write(folder.path().join("ledger.head"), head).unwrap();

    let mut ca = Ca::open(folder.path()).unwrap().unlock(None).unwrap();
    assert!(!ca.find(&certificate.serial()).unwrap().is_signed);
    assert_eq!(ca.concerns(Horizon::default(), START)[0].kind, "interrupted");
    assert!(ca.revoke(&certificate, None, START).unwrap());
}

#[test]
fn a_ledger_replaced_by_someone_without_the_passphrase_is_refused() {
    let folder = tempfile::tempdir().unwrap();
    drop(create(folder.path()));
    let refusal = Ca::open(folder.path()).unwrap().unlock(Some("the real one")).err().unwrap();
    assert!(refusal.to_string().contains("has been replaced"));
}

#[test]
fn a_renewal_request_names_at_most_a_hundred_certificates() {
    let certificate = Party::root("Root").certificate;
    let folder = tempfile::tempdir().unwrap();
    let read = |count: usize| {
        let request = Request {
            issuer_url: "https://issuer.example.com".into(),
            made_at: START,
            roots: Vec::new(),
            wanted: Vec::new(),
            kept: vec![certificate.clone(); count],
        };
        let file = folder.path().join("request.json");
        std::fs::write(&file, request.to_text()).unwrap();
        Request::read(&file)
    };
    read(100).unwrap();
    assert!(read(101).unwrap_err().to_string().contains("more than 100 certificates"));
}
