//! A change to a document reaches its copies, and the wallets that hold them.

use mdoc_core::testing::licence;
use mdoc_core::{ErrorCode, MDL_DOCTYPE, MDL_NAMESPACE};
use mdoc_kit::Clock;
use mdoc_net::testing::MockServer;
use mdoc_store::{Change, DocumentStatus, Status, Until};
use serde_json::{Value as Json, json};

use super::fixture::{code_of, finish, licence_of};
use super::issuance::{for_keys, is_revoked, jwks, mdoc};
use crate::audit::AuditFilter;
use crate::issuance::JwtOrder;
use crate::jobs::Job;
use crate::names::{DocumentRef, Precondition, Tags};
use crate::register::{GivenDocument, ImportPolicy};
use crate::testing::{TestAuthority, TestDevice};
use crate::time::later;
use crate::wallets::DocumentEntry;

crate::on_both_databases!(
    every_write_that_changes_a_value_revokes_the_copies_and_no_other_does,
    with_keep_the_copies_stay_and_the_wallet_is_told,
    a_reissue_can_keep_a_suspension_and_says_what_it_lifted,
    the_version_changes_whenever_the_copies_should_be_replaced,
    a_batch_is_revoked_alone_and_only_its_device_is_told,
    a_revoked_signers_copies_are_revoked_and_their_devices_told,
    every_write_honours_its_precondition,
    a_suspension_by_an_operator_has_a_reason_and_an_end,
);

fn entry(server: &TestAuthority, device: &TestDevice) -> DocumentEntry {
    server.accounts.account(&finish(device.caller(server))).unwrap().documents.remove(0)
}

fn fetch(server: &TestAuthority, device: &TestDevice) -> Vec<u8> {
    let caller = finish(device.caller(server));
    finish(server.issuance.issue_mdocs_to_device(&caller, MDL_DOCTYPE, for_keys(jwks(2))))
        .unwrap()
        .copies
        .remove(0)
}

/// The devices of each notice that waits, which is then taken as delivered.
fn told(server: &TestAuthority) -> Vec<Vec<String>> {
    let now = server.clock.now();
    let notices = server.store().take_notices(now, later(now, 15), 100).unwrap();
    server.store().forget_notices(&notices).unwrap();
    notices.into_iter().map(|notice| notice.devices).collect()
}

#[test]
fn a_notice_is_tried_for_three_days_from_its_first_try() {
    let server = TestAuthority::on_sqlite().with_webhook();
    server.add_alice();
    TestDevice::enroll(&server);
    server.put("alice", json!({"height": 171}));
    for (seconds, waiting) in [(4 * 86_400, 1), (3 * 86_400 - 1, 1), (2, 0)] {
        server.wait(seconds);
        finish(server.purge());
        let now = server.clock.now();
        assert_eq!(server.store().take_notices(now, now, 100).unwrap().len(), waiting);
    }
}

#[tokio::test]
async fn at_most_32_notices_are_sent_at_once() {
    // It refuses every call, so each run of the job ends after one round.
    let back_end = MockServer::plain().await;
    let server = TestAuthority::on_sqlite().with_webhook_at(&back_end.url);
    server.add_alice();
    TestDevice::enroll(&server);
    for height in 101..=133 {
        server.put("alice", json!({"height": height}));
    }
    for calls in [32, 33] {
        server.run(Job::SendNotices).await;
        assert_eq!(back_end.requests().len(), calls);
    }
}

async fn every_write_that_changes_a_value_revokes_the_copies_and_no_other_does(
    server: TestAuthority,
) {
    let server = server.issuing("").with_webhook();
    let (operator, device) = (server.operator(), TestDevice::enroll(&server));
    let changes = |height: u64| json!({"height": height, "document_number": "TEST-0001"});
    let in_bulk = |height| {
        [GivenDocument {
            holder: "alice".into(),
            status: None,
            namespaces: licence(changes(height)),
        }]
    };
    let writes: [&dyn Fn(u64); 4] = [
        &|height| _ = server.put("alice", changes(height)),
        &|height| {
            _ = server
                .register
                .patch(&operator, &licence_of("alice"), &json!({MDL_NAMESPACE: changes(height)}))
                .unwrap()
        },
        &|height| _ = server.register.put_many(&operator, MDL_DOCTYPE, &in_bulk(height)).unwrap(),
        &|height| _ = server.import(&[("alice", changes(height))], ImportPolicy::default()),
    ];
    for (height, write) in (170..).zip(writes) {
        let (old, version) = (fetch(&server, &device), entry(&server, &device).version);
        write(height);
        assert!(is_revoked(&server, &old).await, "{height}");
        let changed = entry(&server, &device);
        assert!(changed.version != version && changed.last_change == Some(Change::Record));
        assert_eq!(told(&server), [[device.id.clone()]], "{height}");

        let new = fetch(&server, &device);
        write(height);
        assert!(!is_revoked(&server, &new).await && told(&server).is_empty(), "{height}");
        assert_eq!(entry(&server, &device).version, changed.version);
    }
    let copy = fetch(&server, &device);
    server.put("alice", json!({"height": 173, "portrait": "_9j_4AAD_9k"}));
    assert!(is_revoked(&server, &copy).await, "a new portrait");
}

async fn with_keep_the_copies_stay_and_the_wallet_is_told(server: TestAuthority) {
    let server = server.issuing("[issuance]\non_change = 'keep'");
    let device = TestDevice::enroll(&server);
    let (copy, version) = (fetch(&server, &device), entry(&server, &device).version);
    server.put("alice", json!({"height": 170}));
    assert!(!is_revoked(&server, &copy).await && entry(&server, &device).version != version);
    server.set_status("alice", Status::Suspended);
    assert!(is_revoked(&server, &copy).await);
}

async fn a_reissue_can_keep_a_suspension_and_says_what_it_lifted(server: TestAuthority) {
    server.add_alice();
    server.set_status("alice", Status::Suspended);
    for (keeps_status, word, status) in
        [(true, "kept", Status::Suspended), (false, "lifted", Status::Active)]
    {
        server
            .register
            .reissue(&server.operator(), &licence_of("alice"), &licence(json!({})), keeps_status)
            .unwrap();
        assert_eq!(
            server.audited(&AuditFilter::default()).pop().unwrap().entry.about[word],
            "suspended"
        );
        assert_eq!(server.status_of("alice"), Some(status));
    }
}

async fn the_version_changes_whenever_the_copies_should_be_replaced(server: TestAuthority) {
    let server = server.issuing("");
    let young =
        json!({"birth_date": "2008-01-03", "expiry_date": "2026-01-05", "driving_privileges": []});
    let device = TestDevice::enroll(&server);
    let suspend_and_resume = || {
        server.set_status("alice", Status::Suspended);
        assert!(!entry(&server, &device).is_in_force);
        server.set_status("alice", Status::Active);
    };
    let events: [(&dyn Fn(), _); 5] = [
        (&|| server.reissue("alice"), Change::Reissue),
        (&suspend_and_resume, Change::Status),
        (
            &|| _ = server.copies.revoke(&server.operator(), &licence_of("alice"), None).unwrap(),
            Change::CopiesRevoked,
        ),
        (&|| _ = server.put("alice", young.clone()), Change::Record),
        (&|| server.wait(2 * 86_400), Change::Birthday),
    ];
    let mut seen = vec![entry(&server, &device).version];
    for (event, cause) in events {
        fetch(&server, &device);
        assert_eq!(Some(&entry(&server, &device).version), seen.last(), "fetching changes nothing");
        event();
        let now = entry(&server, &device);
        assert!(now.is_in_force && !seen.contains(&now.version), "{cause:?}");
        assert_eq!(now.last_change, Some(cause));
        seen.push(now.version);
    }
    server.wait(2 * 86_400);
    assert_eq!(Some(&entry(&server, &device).version), seen.last());
    server.wait(86_400);
    let expired = entry(&server, &device);
    assert!(
        !expired.is_in_force
            && expired.status == Status::Active
            && !seen.contains(&expired.version)
    );
}

async fn a_batch_is_revoked_alone_and_only_its_device_is_told(server: TestAuthority) {
    let server = server.issuing("").with_webhook();
    let operator = server.operator();
    let [one, other] = [(); 2].map(|()| TestDevice::enroll(&server));
    let copies = [fetch(&server, &one), fetch(&server, &other), mdoc(&server, "alice")];
    server.put("bob", json!({}));
    let versions = || [&one, &other].map(|device| entry(&server, device).version);
    let before = versions();
    let listed = server.copies.list(&operator, "alice", MDL_DOCTYPE).unwrap();
    let id_of = |device: Option<&String>| {
        listed.iter().find(|live| live.batch.device.as_ref() == device).unwrap().id.as_str()
    };
    let revoke =
        |holder, id| code_of(server.copies.revoke(&operator, &licence_of(holder), Some(id)));

    assert_eq!(revoke("bob", id_of(None)), Some(ErrorCode::NotFound), "it is not his");
    assert_eq!([(); 2].map(|()| revoke("alice", id_of(None))), [None, Some(ErrorCode::NotFound)]);
    assert!(is_revoked(&server, &copies[2]).await && !is_revoked(&server, &copies[0]).await);
    assert!(versions() == before && told(&server).is_empty());

    assert_eq!(revoke("alice", id_of(Some(&one.id))), None);
    assert!(is_revoked(&server, &copies[0]).await && !is_revoked(&server, &copies[1]).await);
    assert!(versions()[0] != before[0] && versions()[1] == before[1]);
    assert_eq!(
        (told(&server), server.status_of("alice")),
        (vec![vec![one.id.clone()]], Some(Status::Active))
    );
}

async fn a_revoked_signers_copies_are_revoked_and_their_devices_told(server: TestAuthority) {
    let server = server.issuing("").with_webhook();
    server.put("bob", json!({}));
    let (asks, waits) = (TestDevice::enroll(&server), TestDevice::enroll_for(&server, "bob"));
    let copies = [&asks, &waits].map(|device| fetch(&server, device));
    let version = entry(&server, &asks).version;
    let signer = server.keys.signers().documents[0].own.certificate().clone();
    server.upload(server.root.crl(1, server.clock.now(), &[&signer]).der()).unwrap();

    let now = entry(&server, &asks);
    assert!(now.version != version && now.last_change == Some(Change::SignerRevoked));
    assert_eq!(told(&server), [[asks.id.clone()]]);
    for _ in 0..2 {
        server.run(Job::RevokeForSigners).await;
    }
    assert_eq!(told(&server), [[waits.id.clone()]]);
    assert!(is_revoked(&server, &copies[0]).await && is_revoked(&server, &copies[1]).await);
    assert_eq!(entry(&server, &asks).version, now.version);
}

async fn every_write_honours_its_precondition(server: TestAuthority) {
    let server = server.issuing("");
    let (operator, register) = (server.operator(), &server.register);
    let record = licence(json!({}));
    let tag = || register.record(&operator, "alice", MDL_DOCTYPE).unwrap().tag;
    let on_condition = |tag: String| DocumentRef {
        precondition: Precondition {
            must_match: Some(Tags::Listed(vec![tag])),
            must_not_match: None,
        },
        ..licence_of("alice")
    };
    type Write<'a> = &'a dyn Fn(&DocumentRef) -> Option<ErrorCode>;
    let writes: [Write; 8] = [
        &|it| code_of(register.put(&operator, it, &record)),
        &|it| code_of(register.patch(&operator, it, &json!({}))),
        &|it| code_of(register.reissue(&operator, it, &record, false)),
        &|it| code_of(finish(server.issuance.issue_mdocs(&operator, it, for_keys(jwks(1))))),
        &|it| code_of(finish(server.issuance.issue_jwt(&operator, it, JwtOrder::default()))),
        &|it| code_of(server.copies.revoke(&operator, it, None)),
        &|it| code_of(register.set_status(&operator, it, Status::Revoked.into())),
        &|it| code_of(register.erase_document(&operator, it)),
    ];
    server.add_alice();
    for (number, write) in writes.iter().enumerate() {
        let stale = tag();
        // The values are the same, but it is another licence.
        server.reissue("alice");
        let current = tag();
        assert_eq!(write(&on_condition(stale)), Some(ErrorCode::PreconditionFailed), "{number}");
        assert_eq!(tag(), current);
        assert_eq!(write(&on_condition(current)), None, "{number}");
    }

    server.add_alice();
    let seen = register.summary(&operator, "alice").unwrap().unwrap().tag();
    server.set_status("alice", Status::Suspended);
    assert_eq!(
        code_of(register.erase_holder(&operator, "alice", Some(&seen))),
        Some(ErrorCode::PreconditionFailed)
    );
}

async fn a_suspension_by_an_operator_has_a_reason_and_an_end(server: TestAuthority) {
    let server = server.issuing("");
    let device = TestDevice::enroll(&server);
    let set = |status, reason: &str, seconds| {
        let until = Some(Until::Time(later(server.clock.now(), seconds)));
        let new = DocumentStatus {
            status,
            reason: Some(reason.into()),
            until,
            ..DocumentStatus::default()
        };
        code_of(server.register.set_status(&server.operator(), &licence_of("alice"), new))
    };
    let too_long = "x".repeat(201);
    for (status, reason, seconds) in [
        (Status::Revoked, "Fraud", 60),
        (Status::Suspended, "Fine", 0),
        (Status::Suspended, &too_long, 60),
    ] {
        assert_eq!(set(status, reason, seconds), Some(ErrorCode::Invalid));
    }
    let copy = fetch(&server, &device);
    assert_eq!(set(Status::Suspended, "Court order 77", 60), None);
    assert!(entry(&server, &device).until.is_some());
    server.wait(60);
    assert!(entry(&server, &device).is_in_force && is_revoked(&server, &copy).await);
    assert!(!is_revoked(&server, &fetch(&server, &device)).await);
    let log: Json = json!(server.audited(&AuditFilter::default()));
    assert!(!log.to_string().contains("Court order"));
}
