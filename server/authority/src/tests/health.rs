//! Cases of health and of trust in roots that the simulation of ten years does not reach.

use mdoc_crypto::Curve;
use mdoc_crypto::testing::{Party, START, day};
use mdoc_crypto::x509::{Profile, Template};

use crate::health::{Capability, State};
use crate::repository::Contents;
use crate::testing::{TestAuthority, save};

crate::on_both_databases!(
    retrieval_fails_when_one_state_has_no_signer_left,
    a_signer_under_a_root_of_another_name_fails_retrieval,
    a_gap_before_a_successor_may_sign_is_seen_coming,
);

/// Its state, and the code of each finding that bears on it.
async fn retrieval(server: &TestAuthority) -> (State, Vec<&'static str>) {
    let judgement = server.health.judgement().await;
    let its_own =
        judgement.findings.iter().filter(|it| it.effects.contains_key(&Capability::Retrieval));
    let codes = its_own.map(|it| it.code).filter(|code| *code != "crl-ending").collect();
    (judgement.state_of(Capability::Retrieval), codes)
}

fn with_signers(server: &TestAuthority, signers: &[&Party], last_setting: &str) -> TestAuthority {
    let entry = |(number, signer)| {
        format!("[[signer]]\n{}", save(&server.folder, &format!("signer-{number}"), signer))
    };
    let entries: String = signers.iter().copied().enumerate().map(entry).collect();
    server
        .replica(|config| {
            config.split("[[signer]]").next().unwrap().to_owned() + &entries + last_setting
        })
        .unwrap()
}

async fn retrieval_fails_when_one_state_has_no_signer_left(server: TestAuthority) {
    let for_state = |state: &str| {
        server
            .root
            .issue_with(Profile::JwsSigner, Curve::P256, |it| it.subject.state = Some(state.into()))
    };
    let north = for_state("NL-GR");
    let south = for_state("NL-LI");
    server.upload(server.root.crl(1, START, &[&south.certificate]).der()).unwrap();
    let divided = with_signers(&server, &[&north, &south], "");
    assert_eq!(retrieval(&divided).await, (State::Failing, vec!["certificate-revoked"]));
    assert_eq!(divided.health.faults().await, [""; 0], "the north is served");
    assert_eq!(retrieval(&with_signers(&server, &[&south, &server.signer], "")).await.1, [""; 0]);
}

async fn a_signer_under_a_root_of_another_name_fails_retrieval(server: TestAuthority) {
    let renamed = Party::root("Renamed");
    let files = [server.root.link_to(&renamed), renamed.certificate.clone()];
    files.iter().for_each(|file| drop(server.upload(file.der()).unwrap()));
    for root in [&server.root, &renamed] {
        server.upload(root.crl(1, START, &[]).der()).unwrap();
    }
    let mixed = with_signers(&server, &[&renamed.issue(Profile::JwsSigner)], "");
    assert_eq!(retrieval(&mixed).await, (State::Failing, vec!["roots-differ"]));
}

async fn a_gap_before_a_successor_may_sign_is_seen_coming(server: TestAuthority) {
    server.upload(server.root.crl(1, START, &[]).der()).unwrap();
    let ending = server.root.issue_with(Profile::JwsSigner, Curve::P256, |it| it.days = Some(10));
    let from_day = |number| {
        with_signers(&server, &[&ending, &server.signer], &format!("sign_from = {}\n", day(number)))
    };
    assert_eq!(retrieval(&from_day(9)).await.1, [""; 0]);
    assert_eq!(retrieval(&from_day(12)).await, (State::AtRisk, vec!["certificate-not-yet-valid"]));
}

#[test]
fn a_root_stays_after_its_link_has_ended_in_whatever_order_the_files_come() {
    let root = |start, days| {
        Party::root_with("Root", Curve::P256, |it| {
            it.not_before = day(start);
            it.days = Some(days);
        })
    };
    let link = |old: &Party, new: &Party| {
        let template = Template::link(&new.certificate, new.certificate.not_before());
        old.issuer().draft(&template).unwrap().sign(&*old.key).unwrap()
    };
    let [first, second, third] = [root(0, 100), root(50, 1000), root(500, 1000)];
    let mut contents = Contents::new(vec![first.certificate.clone()]);
    for file in
        [&link(&first, &second), &link(&second, &third), &second.certificate, &third.certificate]
    {
        contents.accept(file.der(), day(600)).unwrap();
    }
    assert_eq!(contents.trust().roots().count(), 3);
    assert!(contents.trust().roots().any(|root| *root == third.certificate));
}

#[test]
fn a_link_that_a_reader_would_refuse_leads_to_no_root() {
    let ours = Party::root("Root");
    let foreign =
        Party::root_with("Root", Curve::P256, |it| it.subject.country = Some("BE".into()));
    let link = ours.forge_from(&Template::link(&foreign.certificate, START), |_| {});
    let mut contents = Contents::new(vec![ours.certificate.clone()]);
    for file in [&link, &foreign.certificate] {
        contents.accept(file.der(), START).unwrap();
    }
    assert_eq!(contents.trust().roots().collect::<Vec<_>>(), [&ours.certificate]);
}
