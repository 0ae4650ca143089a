use std::path::Path;

use mdoc_crypto::PrivateKey;
use mdoc_crypto::testing::{Party, START, day, encoded_time};
use mdoc_crypto::x509::Profile;
use mdoc_kit::journal::Journal;
use mdoc_vical::Kind;
use mdoc_vical::registry::{
    Application, NewRegistry, NewSigner, Officer, Registry, Source, Standing, UnlockedRegistry,
    Validity,
};
use serde_json::{Value as Json, json};

use crate::support::{MDL, Provider};

fn signer(folder: &Path, provider: &Provider) -> NewSigner {
    std::fs::write(folder.join("key"), provider.signer.key.to_pem(None).unwrap()).unwrap();
    let with_root = vec![provider.signer.certificate.clone(), provider.root.certificate.clone()];
    NewSigner::new(with_root, provider.root.certificate.clone(), folder.join("key").into())
}

fn create(folder: &Path, officers: &[Officer]) -> UnlockedRegistry {
    let mut new =
        NewRegistry::new(Kind::Vical, "Provider", signer(folder, &Provider::new(Kind::Vical)));
    new.officers = officers.to_vec();
    Registry::create(&folder.join("registry"), &new, None, "tester", START).unwrap()
}

fn application(root: &Party) -> Application {
    Application::new(vec![root.certificate.clone()], vec![MDL.into()], "pki@example.com")
}

#[test]
fn issues_follow_the_members_and_their_ids_and_dates_only_rise() {
    let folder = tempfile::tempdir().unwrap();
    let mut registry = create(folder.path(), &[]);
    let root = Party::root("Issuer");
    let sign = |registry: &mut UnlockedRegistry| {
        let (list, changes) = registry.sign(Validity::default(), START).unwrap();
        assert_eq!(
            mdoc_vical::SignedList::read(list.bytes()).unwrap().chain().unwrap().len(),
            1,
            "no root is sent"
        );
        let seconds = list.date.as_second() - START.as_second();
        (
            list.issue_id.unwrap(),
            seconds,
            changes.iter().map(|change| change.verb()).collect::<String>(),
        )
    };
    registry.admit(&application(&root), START).unwrap();
    assert_eq!(sign(&mut registry), (1, 0, "Added".into()));
    registry.set_standing(&root.certificate, Standing::Suspended, None, START).unwrap();
    assert_eq!(sign(&mut registry), (2, 1, "Removed".into()));
    registry.set_standing(&root.certificate, Standing::Listed, None, START).unwrap();
    registry.change_signer(&signer(folder.path(), &Provider::new(Kind::Vical)), START).unwrap();
    assert_eq!(sign(&mut registry), (3, 2, "Added".into()));

    registry.set_standing(&root.certificate, Standing::Removed, None, START).unwrap();
    assert!(registry.set_standing(&root.certificate, Standing::Listed, None, START).is_err());
    let mut again = application(&root);
    again.doc_types.push("other".into());
    registry.admit(&again, START).unwrap();
    assert_eq!(sign(&mut registry), (4, 3, "Altered".into()));

    assert!(
        registry
            .sign(Validity::default(), day(-1))
            .unwrap_err()
            .to_string()
            .contains("check the clock")
    );
    assert!(
        registry.sign(Validity::default(), day(800)).unwrap_err().to_string().contains("expired")
    );
    std::fs::copy(registry.issue_file(3), registry.issue_file(4)).unwrap();
    assert!(
        registry
            .publish_to(folder.path(), START)
            .unwrap_err()
            .to_string()
            .contains("not the issue that was signed")
    );
}

#[test]
fn a_renewal_a_leaf_or_an_off_profile_root_is_rejected_and_that_is_logged() {
    let folder = tempfile::tempdir().unwrap();
    let mut registry = create(folder.path(), &[]);
    let root = Party::root("Issuer");
    registry.admit(&application(&root), START).unwrap();
    registry.admit(&application(&Party::root("Issuer")), START).unwrap();
    registry.set_standing(&root.certificate, Standing::Removed, None, START).unwrap();
    let mut off_profile = application(&Party::root("Odd").reissued(|tbs| tbs.remove("2.5.29.18")));
    let cases = [
        (application(&root.reissued(|tbs| tbs.not_after = encoded_time(day(5000)))), "renewal"),
        (application(&root.issue(Profile::DocumentSigner)), "not a CA"),
        (off_profile.clone(), "ian.missing"),
    ];
    for (application, cause) in cases {
        assert!(registry.admit(&application, START).unwrap_err().to_string().contains(cause));
        assert!(registry.log().pop().unwrap().what.contains(cause));
    }
    off_profile.allow_off_profile = true;
    registry.admit(&off_profile, START).unwrap();
    assert_eq!(registry.members().len(), 3);
}

#[test]
fn under_the_two_person_rule_one_person_can_only_narrow_trust() {
    let folder = tempfile::tempdir().unwrap();
    let officers = [Officer::new("first", "one"), Officer::new("second", "two")];
    let root = Party::root("Issuer");
    let mut alone = create(folder.path(), &officers);
    let path = folder.path().join("registry");
    assert!(
        alone.admit(&application(&root), START).unwrap_err().to_string().contains("two-person")
    );
    assert!(alone.sign(Validity::default(), START).is_err());
    drop(alone);
    let unlock =
        |present: &[Officer]| Registry::open(&path).unwrap().unlock(None, "tester", present);
    assert!(unlock(&[officers[0].clone(), officers[0].clone()]).is_err());

    let mut together = unlock(&officers).unwrap();
    together.admit(&application(&root), START).unwrap();
    assert_eq!(together.members()[0].approved_by, "first and second");
    assert!(
        together.sign(Validity::default(), START).is_ok()
            && together.remove_officer("first", START).is_err()
    );
    drop(together);
    let mut one = unlock(&officers[..1]).unwrap();
    one.set_standing(&root.certificate, Standing::Suspended, None, START).unwrap();
    assert!(one.set_standing(&root.certificate, Standing::Listed, None, START).is_err());
    drop(one);

    // Whoever has the log's key can write an act and copy an earlier approval, to no effect.
    let log_key =
        PrivateKey::read(&std::fs::read(path.join("keys/log.key")).unwrap(), None).unwrap();
    let mut log = Journal::<Json>::open(&path.join("log.jsonl")).unwrap();
    let resumed = json!({"by": "x", "act": {"standing": {"member": root.certificate.fingerprint(), "standing": "listed"}}});
    let approval = log.entries()[2].event.clone();
    assert!(approval["act"]["approved"].is_object());
    log.append(&log_key, START, vec![resumed, approval]).unwrap();
    drop(log);
    assert_eq!(Registry::open(&path).unwrap().members()[0].standing, Standing::Suspended);
}

#[test]
fn the_logs_key_alone_can_take_in_nothing_from_a_source() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("registry");
    drop(create(folder.path(), &[Officer::new("first", "one"), Officer::new("second", "two")]));
    let root = Party::root("Issuer").certificate;
    let scope = json!({"doc_types": [], "countries": [], "excluded": []});
    let source = json!({"name": "s", "location": "/s", "roots": [], "scope": scope, "allow_off_profile": true});
    let admission = json!({
        "certificate": root, "name": "n", "doc_types": [MDL], "contact": "c", "accepted_findings": [],
    });
    let narrowing = json!({"member": root.fingerprint(), "part": "s", "doc_types": [MDL]});
    let open = json!({"failures": {}, "waiting": {}});
    let acts = [
        json!({"following": {"source": source}}),
        json!({"imported": {"source": "s", "imports": [{"part": "s", "admission": admission}]}}),
        json!({"synced": {"source": "s", "issues": {}, "narrowings": [narrowing], "open": open}}),
    ];
    let key = PrivateKey::read(&std::fs::read(path.join("keys/log.key")).unwrap(), None).unwrap();
    let records = acts.map(|act| json!({"by": "x", "act": act})).to_vec();
    Journal::<Json>::open(&path.join("log.jsonl")).unwrap().append(&key, START, records).unwrap();
    let registry = Registry::open(&path).unwrap();
    assert_eq!(
        (registry.log().len(), registry.sources().count(), registry.members().len()),
        (4, 0, 0)
    );
}

#[test]
fn a_sources_name_has_at_most_64_characters() {
    let folder = tempfile::tempdir().unwrap();
    let mut registry = create(folder.path(), &[]);
    let source = |length: usize| Source {
        name: "n".repeat(length),
        location: "other.vical".into(),
        roots: vec![Provider::new(Kind::Vical).root.certificate],
        scope: Default::default(),
        allow_off_profile: false,
    };
    assert!(registry.follow(source(65), START).unwrap_err().to_string().contains("1 to 64"));
    registry.follow(source(64), START).unwrap();
}
