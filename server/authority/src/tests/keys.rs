//! The server's own keys: their purposes, their renewal, and the rotation of those in the database.

use serde_json::{Value as Json, json};

use super::device::token_key;
use std::collections::BTreeSet;
use std::time::Duration;

use jiff::SignedDuration;
use mdoc_core::Consent::Given;
use mdoc_crypto::testing::START;
use mdoc_crypto::x509::Profile;
use mdoc_service::sealing::read_key_file;
use mdoc_store::REQUESTED_KEYS_SETTING;

use super::client::TestClient;
use super::device::code_for;
use super::fixture::{ANSWERED, BAD_TOKEN};
use super::issuance::mdoc;
use crate::access::Principal;
use crate::audit::AuditFilter;
use crate::config::Config;
use crate::jobs::Job;
use crate::keys::{DataKeyRotation, rotate_token_key};
use crate::renewal::{Renewal, Wishes};
use crate::testing::{TestAuthority, TestDevice, save};

crate::on_both_databases!(
    no_key_of_the_server_has_two_purposes,
    renewed_files_are_taken_in_only_when_they_fit,
    an_old_token_key_works_until_its_grace_ends,
    every_sealed_column_is_sealed_as_it_is_described,
    a_rotation_that_is_cut_short_goes_on_and_leaves_nothing_under_the_old_key,
    a_replica_without_the_new_key_stops_the_rotation,
);

async fn no_key_of_the_server_has_two_purposes(server: TestAuthority) {
    for (file, purpose) in [("signer", "jws-signer"), ("tls", "tls-server"), ("root", "root")] {
        let sharing = server.replica(|config| format!("{config}[claim169]\nkey = '{file}.key'\n"));
        let refusal = sharing.err().unwrap().to_string();
        assert!(refusal.contains("one key serves as") && refusal.contains(purpose), "{refusal}");
    }
}

async fn renewed_files_are_taken_in_only_when_they_fit(server: TestAuthority) {
    let file = server.folder.path().join("server.toml");
    let next = server.root.issue(Profile::JwsSigner);
    let server = server.from_file("server.toml");
    let signer = async || {
        let server = server.reloaded().await;
        server.retrieve(&server.token(), &["family_name"]).await.jws().chain().unwrap().remove(0)
    };
    std::fs::write(server.folder.path().join("signer.pem"), next.certificate.der()).unwrap();
    assert_eq!(signer().await, server.signer.certificate, "its key has not come yet");
    save(&server.folder, "signer", &next);
    assert_eq!(signer().await, next.certificate);
    std::fs::write(
        &file,
        server.config_text.replace(
            "certificate = 'signer.pem'\nkey = 'signer.key'\n",
            &save(&server.folder, "again", &server.signer),
        ),
    )
    .unwrap();
    assert_eq!(signer().await, server.signer.certificate);
}

/// Asks to renew both of the server's certificates, and gives all the keys that then wait.
fn request_renewal(server: &TestAuthority) -> Vec<Json> {
    let config = Config::parse(&server.config_text, server.folder.path(), []).unwrap();
    let renewal = Renewal::open(&config, &server.jobs.clock).unwrap();
    let wishes = Wishes { all: true, ..Wishes::default() };
    let requested = renewal.request(&Principal::command(), &wishes, START).unwrap();
    assert_eq!(requested.certificates.len(), 2);
    server.store().setting(REQUESTED_KEYS_SETTING).unwrap()
}

#[test]
fn the_oldest_key_makes_room_when_200_wait_for_their_certificates() {
    let server = TestAuthority::on_sqlite();
    let first = request_renewal(&server);
    let fill = |waiting: &mut Vec<Json>| {
        waiting.resize(199, first[1].clone());
        Ok(())
    };
    let before = server.store().change_setting(REQUESTED_KEYS_SETTING, fill).unwrap();
    let after = request_renewal(&server);
    assert_eq!(after.len(), 200);
    assert!(after.starts_with(&before[1..]) && !after.contains(&first[0]));
}

#[test]
fn a_request_forgets_the_keys_that_have_waited_for_365_days() {
    let server = TestAuthority::on_sqlite();
    let first = request_renewal(&server);
    server.wait(365 * 86_400 - 1);
    let second = request_renewal(&server);
    assert!(second.starts_with(&first));
    server.wait(1);
    let third = request_renewal(&server);
    assert_eq!(third.len(), 4);
    assert!(third.starts_with(&second[2..]));
}

async fn an_old_token_key_works_until_its_grace_ends(server: TestAuthority) {
    let old = TestDevice::enroll(&server);
    server.wait(60);
    let grace = SignedDuration::from_secs(100);
    rotate_token_key(&server.jobs.database, &server.jobs.clock, &server.operator(), grace).unwrap();
    server.run(Job::ReloadStoredKeys).await;
    assert_eq!(token_key(&server), old.token_key, "another replica may not have the new key yet");

    server.wait(99);
    let new = TestDevice { token_key: token_key(&server), ..old.clone() };
    for by_old_key in [ANSWERED, BAD_TOKEN] {
        assert_eq!(server.outcome(&old.mint(&server, Given)).await, by_old_key);
        assert_eq!(server.outcome(&new.mint(&server, Given)).await, ANSWERED);
        server.wait(1);
    }
}

/// Leaves a value in every sealed column, if the server issues and has a webhook.
pub fn fill_sealed_columns(server: &TestAuthority) -> (TestDevice, String) {
    let device = TestDevice::enroll(server);
    server.put("alice", serde_json::json!({"height": 180}));
    code_for(server, "alice");
    mdoc(server, "alice");
    for _ in 0..2 {
        TestClient::add(server, "shop", true);
    }
    let end = crate::time::later(server.subjects.clock.now(), 3600);
    server.store().add_console_row(mdoc_store::ConsoleRow::Session, "id", &(), end).unwrap();
    server.store().add_upload_part(("file", 0), b"part", end).unwrap();
    (device, server.token())
}

async fn every_sealed_column_is_sealed_as_it_is_described(server: TestAuthority) {
    let server = server.issuing("").with_webhook();
    fill_sealed_columns(&server);
    assert_eq!(
        server.store().faults_of_sealed_columns(),
        [""; 0],
        "`fill_sealed_columns` must write to each"
    );

    server.sql("UPDATE documents SET sealed_status = sealed; DELETE FROM copies");
    let faults = server.store().faults_of_sealed_columns();
    assert!(faults[0].starts_with("documents.sealed_status is not sealed at"), "{faults:?}");
    assert_eq!(faults[1..], ["copies.sealed has no value to test"]);
}

pub fn rotation<'a>(
    server: &'a TestAuthority,
    wait: &'a dyn Fn(Duration),
    progress: &'a dyn Fn(&str),
) -> DataKeyRotation<'a> {
    DataKeyRotation {
        database: &server.jobs.database,
        catalog: &server.jobs.catalog,
        clock: &server.jobs.clock,
        key_file: &server.config.database.data_key_file,
        wait,
        progress,
    }
}

/// Rows are found through the database's own catalogue, so a sealed value shows whatever column it is in.
async fn a_rotation_that_is_cut_short_goes_on_and_leaves_nothing_under_the_old_key(
    server: TestAuthority,
) {
    let server = server.issuing("").with_webhook();
    let (device, token) = fill_sealed_columns(&server);
    let operator = server.with("");
    let key_file = &server.config.database.data_key_file;
    let old = read_key_file(key_file).unwrap()[0].0.id();
    let tables_under_old_key = || {
        let is_old = |row: &str| {
            ["x01", "x'01"].iter().any(|mark| row.to_lowercase().contains(&format!("{mark}{old}")))
        };
        let rows = server.store().dump().into_iter().filter(|(_, row)| is_old(row));
        rows.map(|(table, _)| table).collect::<BTreeSet<_>>()
    };
    let sealed = tables_under_old_key();

    let wait = |_: Duration| server.store().follow_rotation().unwrap();
    let break_off = |table: &str| {
        if table == "documents" {
            server.sql("ALTER TABLE large_values RENAME TO away");
        }
    };
    assert!(rotation(&operator, &wait, &break_off).run(&Principal::command()).is_err());
    server.sql("ALTER TABLE away RENAME TO large_values");
    assert!((1..sealed.len()).contains(&tables_under_old_key().len()));
    assert_eq!(server.retrieve(&server.token(), &["portrait"]).await.outcome(), ANSWERED);

    let rows = || server.store().dump().iter().filter(|(table, _)| table != "audit").count();
    let before = rows();
    let rotation = rotation(&operator, &wait, &|_| ());
    let (new, _) = rotation.run(&Principal::command()).unwrap();
    let retired = rotation.retire_all_but(&new).unwrap();
    assert_eq!((retired.len(), tables_under_old_key(), rows()), (1, BTreeSet::new(), before));
    let finished = AuditFilter { action: "key.rotation-finished".into(), ..AuditFilter::default() };
    assert_eq!(
        json!(
            server.audited(&finished).iter().map(|it| &it.entry.about["key"]).collect::<Vec<_>>()
        ),
        json!([new])
    );
    let fresh = server.with("");
    for token in [token, device.mint(&fresh, Given)] {
        assert!(fresh.retrieve(&token, &["portrait"]).await.elements()["portrait"].is_string());
    }
    assert_eq!(fresh.audit_faults(), [""; 0]);

    let lines = [key_file, &retired[0]].map(|file| std::fs::read_to_string(file).unwrap());
    std::fs::write(key_file, lines.concat()).unwrap();
    assert!(
        rotation.run(&Principal::command()).unwrap_err().to_string().contains("has been retired")
    );
}

async fn a_replica_without_the_new_key_stops_the_rotation(server: TestAuthority) {
    let copy_key_file = || {
        std::fs::copy(&server.config.database.data_key_file, server.folder.path().join("copy.key"))
            .unwrap()
    };
    copy_key_file();
    let far = server.replica(|config| config.replace("data.key", "copy.key")).unwrap();
    let token = server.token();
    let wait = |_: Duration| _ = far.store().follow_rotation();
    let rotate = || rotation(&server, &wait, &|_| ()).run(&Principal::command());
    assert!(rotate().unwrap_err().to_string().contains("a replica lacks the new key"));
    copy_key_file();
    rotate().unwrap();
    assert_eq!(far.retrieve(&token, &["portrait"]).await.outcome(), ANSWERED);
}
