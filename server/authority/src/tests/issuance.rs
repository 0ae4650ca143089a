//! Signed credentials, and their entries in the status lists.

use mdoc_core::{ErrorCode, MDL_DOCTYPE};
use mdoc_credentials::status_list::{self, SignedList};
use mdoc_credentials::{Authenticated, Signed, Verifier, VerifyError};
use mdoc_crypto::x509::TrustStore;
use mdoc_crypto::{Curve, PrivateKey};
use mdoc_kit::Clock;
use mdoc_store::Status;
use serde_json::{Value as Json, json};

use super::fixture::{code_of, finish, licence_of};
use crate::error::Refusal;
use crate::issuance::{CodeOrder, JwtOrder, MdocOrder};
use crate::jobs::Job;
use crate::testing::{TestAuthority, TestDevice, new_key};

crate::on_both_databases!(
    every_end_of_a_document_revokes_its_copies_for_good,
    a_bad_key_or_an_unfit_document_is_refused_with_its_reason,
    times_are_common_to_all_and_ages_are_right_at_the_start,
    replicas_never_share_an_entry_and_each_signs_the_lists,
    a_device_has_a_limit_and_takes_only_its_own_copies_with_it,
    a_refused_request_uses_no_status_entry,
    requests_that_share_a_commit_share_a_devices_limit_and_one_audit_chain,
    a_retired_code_key_is_listed_while_its_codes_live,
);

pub fn jwks(count: usize) -> Vec<Json> {
    (0..count).map(|_| json!(new_key(Curve::P256).public_key().to_jwk())).collect()
}

pub fn for_keys(keys: Vec<Json>) -> MdocOrder {
    MdocOrder { device_keys: Some(keys), ..MdocOrder::default() }
}

fn try_issuing(
    server: &TestAuthority,
    holder: &str,
    order: &MdocOrder,
) -> Result<Vec<Vec<u8>>, Refusal> {
    let operator = server.operator();
    Ok(finish(server.issuance.issue_mdocs(&operator, &licence_of(holder), order.clone()))?.copies)
}

pub fn mdoc(server: &TestAuthority, holder: &str) -> Vec<u8> {
    try_issuing(server, holder, &for_keys(jwks(1))).unwrap().remove(0)
}

fn refusal(server: &TestAuthority) -> Refusal {
    try_issuing(server, "alice", &for_keys(jwks(1))).unwrap_err()
}

fn authenticate(server: &TestAuthority, issued: &[u8]) -> Authenticated {
    let trust = TrustStore::new([server.root.certificate.clone()]);
    let verifier = Verifier::new(&trust, &server.issuance.catalog, server.clock.now());
    Signed::read(issued).unwrap()[0].verify(&verifier).unwrap()
}

pub async fn is_revoked(server: &TestAuthority, issued: &[u8]) -> bool {
    let _ = server.jobs.run(Job::RefreshStatusLists).await;
    let document = authenticate(server, issued);
    let trust = TrustStore::default();
    let id = document
        .status_reference()
        .unwrap()
        .uri()
        .strip_prefix("http://localhost/status/")
        .unwrap();
    let list = server.status_lists.current(id).await.unwrap();
    let verifier = Verifier::new(&trust, &server.issuance.catalog, server.clock.now());
    let list =
        status_list::verify(&SignedList::read(&list.cwt.bytes).unwrap(), &document, &verifier)
            .unwrap();
    document
        .check_status(&list)
        .inspect_err(|refusal| assert_eq!(*refusal, VerifyError::DocumentRevoked))
        .is_err()
}

async fn every_end_of_a_document_revokes_its_copies_for_good(server: TestAuthority) {
    let server = server.issuing("[issuance]\non_change = 'keep'");
    let operator = server.operator();
    server.put("bob", json!({}));
    let neighbour = mdoc(&server, "bob");
    let ends: [&dyn Fn(); 5] = [
        &|| server.set_status("alice", Status::Suspended),
        &|| server.reissue("alice"),
        &|| _ = server.register.erase_document(&operator, &licence_of("alice")).unwrap(),
        &|| server.erase("alice"),
        &|| server.set_status("alice", Status::Revoked),
    ];
    for (number, end) in ends.iter().enumerate() {
        server.add_alice();
        let mdoc = mdoc(&server, "alice");
        let jwt = server
            .issuance
            .issue_jwt(&operator, &licence_of("alice"), JwtOrder::default())
            .await
            .unwrap()
            .jwt;
        server.put("alice", json!({"height": 180}));
        server.set_status("alice", Status::Active);
        assert!(!is_revoked(&server, &mdoc).await);
        end();
        let _ = server.register.set_status(&operator, &licence_of("alice"), Status::Active.into());
        assert!(
            is_revoked(&server, &mdoc).await && is_revoked(&server, jwt.as_bytes()).await,
            "{number}"
        );
    }
    assert!(!is_revoked(&server, &neighbour).await);
}

async fn a_bad_key_or_an_unfit_document_is_refused_with_its_reason(server: TestAuthority) {
    server.add_alice();
    assert!(refusal(&server).to_string().contains("no [[document_signer]]"));
    let server = server.issuing("");
    let key = jwks(1).remove(0);
    let one = |key: Json| MdocOrder { device_key: Some(key), ..MdocOrder::default() };
    let with = |name: &str, value: &Json| {
        let mut key = key.clone();
        key[name] = value.clone();
        one(key)
    };
    let orders = [
        (with("y", &key["x"]), "not an uncompressed point"),
        (with("d", &key["x"]), "private part"),
        (for_keys(vec![key.clone(); 2]), "twice"),
        (for_keys(jwks(101)), "1 to 100"),
        (one(json!(TestDevice::enroll(&server).key.public_key().to_jwk())), "enrolment key"),
        (MdocOrder { days: Some(31), ..one(key.clone()) }, "1 to 30"),
        (MdocOrder { curve: Some("Ed448".into()), ..one(key.clone()) }, "on that curve"),
    ];
    for (order, reason) in orders {
        let refusal = try_issuing(&server, "alice", &order).unwrap_err();
        assert!(
            refusal.code() == ErrorCode::Invalid && refusal.to_string().contains(reason),
            "{refusal}"
        );
    }
    for (changes, reason) in [
        (json!({"expiry_date": "2025-12-31"}), "expired"),
        (json!({"issue_date": "2026-01-02"}), "not valid yet"),
    ] {
        server.put("alice", changes);
        assert!(refusal(&server).to_string().contains(reason));
    }
    server.set_status("alice", Status::Suspended);
    assert!(refusal(&server).to_string().contains("is suspended"));
    assert_eq!(server.rows("copies"), 0);
    let without_lists =
        server.replica(|config| config.split("[[status_signer]]").next().unwrap().into());
    assert!(without_lists.err().unwrap().to_string().contains("needs a [[status_signer]]"));
}

async fn times_are_common_to_all_and_ages_are_right_at_the_start(server: TestAuthority) {
    let server = server.issuing("");
    let issue = |changes: Json| {
        server.put("alice", changes);
        let document = authenticate(&server, &mdoc(&server, "alice")).skip_revocation();
        let adult = document.get(mdoc_core::MDL_NAMESPACE, "age_over_18").cloned();
        json!([document.issued_at(), document.expires_at(), adult])
    };
    server.wait(86_400 + 45_678);
    assert_eq!(
        issue(json!({"birth_date": "2008-01-02"})),
        json!(["2026-01-02T00:00:00Z", "2026-02-01T00:00:00Z", true])
    );
    let ending =
        json!({"birth_date": "2008-01-03", "expiry_date": "2026-01-10", "age_over_18": true});
    assert_eq!(issue(ending), json!(["2026-01-02T00:00:00Z", "2026-01-11T00:00:00Z", false]));
    let issued_today = json!({"issue_date": "2026-01-02T10:00:00Z"});
    assert_eq!(issue(issued_today)[0], "2026-01-02T10:00:00Z");
    server.wait(450 * 86_400);
    assert_eq!(
        issue(json!({}))[1],
        json!(server.keys.signers().documents[0].own.certificate().not_after())
    );
    server.wait(7 * 86_400);
    assert_eq!(refusal(&server).code(), ErrorCode::Unavailable);
}

async fn replicas_never_share_an_entry_and_each_signs_the_lists(server: TestAuthority) {
    let one = server.issuing("[issuance]\nlist_entries = 1024");
    let other = one.with("");
    let order = for_keys(jwks(100));
    let mut entries = Vec::new();
    one.add_alice();
    let first = mdoc(&one, "alice");
    for replica in [&one, &other].repeat(5) {
        for copy in try_issuing(replica, "alice", &order).unwrap() {
            let document = authenticate(replica, &copy);
            let entry = document.status_reference().unwrap().clone();
            assert!(!entries.contains(&entry));
            entries.push(entry);
        }
    }
    assert_eq!((entries.len(), one.rows("status_lists")), (1000, 2));
    assert!(!is_revoked(&other, &first).await);
    one.wait(3 * 86_400);
    assert!(!is_revoked(&other, &first).await, "the list has been signed again");
    one.set_status("alice", Status::Revoked);
    assert!(is_revoked(&other, &first).await);
    one.sql("ALTER TABLE status_lists RENAME TO away");
    assert!(is_revoked(&other, &first).await, "the last list serves while the database fails");
    assert_eq!(code_of(one.status_lists.current("\0").await), Some(ErrorCode::NotFound));
}

async fn a_device_has_a_limit_and_takes_only_its_own_copies_with_it(server: TestAuthority) {
    let server = server.issuing("");
    let [lost, kept] = [(); 2].map(|()| TestDevice::enroll(&server));
    let fetch = async |device: &TestDevice| {
        let caller = device.caller(&server).await;
        let issued =
            server.issuance.issue_mdocs_to_device(&caller, MDL_DOCTYPE, for_keys(jwks(100)));
        issued.await.map(|mut issued| issued.copies.remove(0))
    };
    let on_lost = fetch(&lost).await.unwrap();
    let on_kept = fetch(&kept).await.unwrap();
    for _ in 0..8 {
        fetch(&lost).await.unwrap();
    }
    assert_eq!(code_of(fetch(&kept).await), Some(ErrorCode::Conflict));
    server.devices.revoke(&server.operator(), "alice", &lost.id).unwrap();
    assert!(is_revoked(&server, &on_lost).await && !is_revoked(&server, &on_kept).await);
    server.wait(31 * 86_400);
    server.purge().await;
    assert_eq!(server.rows("copies"), 0);
}

/// A hundred copies, with new keys.
async fn fetch(server: &TestAuthority, device: &TestDevice) -> Option<ErrorCode> {
    let caller = device.caller(server).await;
    code_of(server.issuance.issue_mdocs_to_device(&caller, MDL_DOCTYPE, for_keys(jwks(100))).await)
}

async fn a_refused_request_uses_no_status_entry(server: TestAuthority) {
    // Each list gives out 768 entries.
    let server = server.issuing("[issuance]\nlist_entries = 1024");
    let (device, order) = (TestDevice::enroll(&server), for_keys(jwks(100)));
    for _ in 0..10 {
        assert_eq!(fetch(&server, &device).await, None);
    }
    for _ in 0..10 {
        assert_eq!(fetch(&server, &device).await, Some(ErrorCode::Conflict));
    }
    // This one is refused only after its entries have been taken, and its first copy signed.
    server.put("alice", json!({"portrait": mdoc_core::encoding::base64url(large_portrait())}));
    for _ in 0..10 {
        assert!(try_issuing(&server, "alice", &order).unwrap_err().to_string().contains("MiB"));
    }
    assert_eq!(server.rows("status_lists"), 2);
}

fn large_portrait() -> Vec<u8> {
    [[0xff, 0xd8, 0xff, 0xe0].as_slice(), &[7; 300_000], &[0xff, 0xd9]].concat()
}

async fn requests_that_share_a_commit_share_a_devices_limit_and_one_audit_chain(
    server: TestAuthority,
) {
    let server = server.issuing("");
    let device = TestDevice::enroll(&server);
    for _ in 0..9 {
        fetch(&server, &device).await;
    }
    let one = || fetch(&server, &device);
    let outcomes: [_; 3] = tokio::join!(one(), one(), one()).into();
    assert_eq!(outcomes.iter().filter(|outcome| outcome.is_none()).count(), 1);

    let (operator, before) = (server.operator(), server.rows("audit"));
    let issue = async |holder| {
        code_of(
            server.issuance.issue_mdocs(&operator, &licence_of(holder), for_keys(jwks(1))).await,
        )
    };
    let outcomes = tokio::join!(issue("alice"), issue("nobody"), issue("alice"));
    assert_eq!(outcomes, (None, Some(ErrorCode::NotFound), None));
    assert_eq!(server.rows("audit"), before + 4);
    assert!(server.audit_faults().is_empty());
}

async fn a_retired_code_key_is_listed_while_its_codes_live(server: TestAuthority) {
    let with_new_key = |more: &str| {
        let key = PrivateKey::generate(Curve::Ed25519).unwrap();
        std::fs::write(server.folder.path().join("code.key"), key.to_pem(None).unwrap()).unwrap();
        server.replica(|config| format!("{config}[claim169]\nkey = 'code.key'\n{more}"))
    };
    let listed =
        |server: &TestAuthority| server.code_keys.jwks()["keys"].as_array().unwrap().clone();
    let old = with_new_key(&format!(
        "[claim169.map.'{MDL_DOCTYPE}']\nguardian = ['family_name', 'document_number']"
    ))
    .unwrap();
    old.put("alice", json!({"document_number": "7"}));
    let issue = |attribute: &str| {
        let order = CodeOrder {
            attributes: Some(vec![attribute.into()]),
            days: Some(10),
            ..CodeOrder::default()
        };
        finish(old.issuance.issue_code(&old.operator(), &licence_of("alice"), order))
            .map(|code| code.qr)
    };
    let shown = Signed::read(issue("guardian").unwrap().as_bytes()).unwrap()[0]
        .describe_unverified(None)
        .unwrap();
    assert_eq!(shown["namespaces"]["claim169"], json!({"guardian": "Specimen 7"}));
    assert!(issue("fullname").unwrap_err().to_string().contains("did you mean"));

    let new = with_new_key("").unwrap();
    assert_eq!(listed(&new)[1]["kid"], shown["key_id"]);
    let withdrawn = with_new_key(&format!("withdrawn_keys = [{}]", shown["key_id"])).unwrap();
    assert_eq!(listed(&withdrawn).len(), 1);
    new.wait(11 * 86_400);
    assert_eq!(listed(&new).len(), 1);
    assert!(with_new_key(&format!("map.'{MDL_DOCTYPE}'.id = ['numbre']")).is_err());
}
