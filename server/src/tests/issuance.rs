use std::collections::HashSet;

use mdoc_core::MDL_DOCTYPE;
use mdoc_core::testing::licence;
use mdoc_credentials::status_list::{self, SignedList};
use mdoc_credentials::{Authenticated, Signed, Verifier, VerifyError};
use mdoc_crypto::x509::{Profile, TrustStore};
use mdoc_crypto::{Curve, PrivateKey};
use serde_json::{Value as Json, json};

use super::device::{Device, new_key};
use super::fixture::{DOCUMENT, Fixture, Reply, save};

super::on_both_databases!(
    every_end_of_a_document_revokes_its_copies_for_good,
    a_bad_key_or_an_unfit_document_is_refused_with_its_reason,
    times_are_common_to_all_and_ages_are_right_at_the_start,
    replicas_never_share_an_entry_and_each_signs_the_lists,
    a_device_has_a_limit_and_takes_only_its_own_copies_with_it,
    a_retired_code_key_is_listed_while_its_codes_live,
    no_key_of_the_server_has_two_purposes,
);

pub fn issuing(server: &Fixture, more: &str) -> Fixture {
    let signer = |name: &str, profile| {
        format!("[[{name}]]\n{}", save(&server.folder, name, &server.root.issue(profile)))
    };
    let signers = signer("document_signer", Profile::DocumentSigner)
        + &signer("status_signer", Profile::StatusSigner);
    server
        .replica(|config| {
            config.replace("[repository]", "[repository]\nurl = 'http://localhost'")
                + &signers
                + more
        })
        .unwrap()
}

fn jwks(count: usize) -> Json {
    (0..count).map(|_| json!(new_key(Curve::P256).public_key().to_jwk())).collect()
}

pub async fn mdoc(server: &Fixture, document: &str) -> Reply {
    server.admin("POST", &format!("{document}/mdoc"), json!({"device_key": jwks(1)[0]})).await
}

fn authenticate(server: &Fixture, issued: &Reply) -> Vec<Authenticated> {
    let trust = TrustStore::new([server.root.certificate.clone()]);
    let all = Signed::read(&issued.body).unwrap_or_else(|_| panic!("{}", issued.text()));
    all.iter()
        .map(|each| {
            each.verify(&Verifier::new(&trust, &server.app.catalog, server.app.clock.now()))
                .unwrap()
        })
        .collect()
}

pub async fn is_revoked(server: &Fixture, issued: &Reply) -> bool {
    server.wait(2);
    let (document, trust) = (authenticate(server, issued).remove(0), TrustStore::default());
    let list = server
        .get(document.status_reference().unwrap().uri().strip_prefix("http://localhost").unwrap())
        .await;
    let verifier = Verifier::new(&trust, &server.app.catalog, server.app.clock.now());
    let list =
        status_list::verify(&SignedList::read(&list.body).unwrap(), &document, &verifier).unwrap();
    document
        .check_status(&list)
        .inspect_err(|refusal| assert_eq!(*refusal, VerifyError::DocumentRevoked))
        .is_err()
}

async fn every_end_of_a_document_revokes_its_copies_for_good(server: Fixture) {
    let (server, record, bob) = (
        issuing(&server, ""),
        json!({"namespaces": licence(json!({}))}),
        DOCUMENT.replace("alice", "bob"),
    );
    server.admin("PUT", &bob, &record).await;
    let neighbour = mdoc(&server, &bob).await;
    let ends = [
        ("PUT", format!("{DOCUMENT}/status"), json!({"status": "suspended"})),
        ("POST", format!("{DOCUMENT}/reissue"), record.clone()),
        ("DELETE", DOCUMENT.into(), Json::Null),
        ("DELETE", "/v1/holders/alice".into(), Json::Null),
        ("PUT", format!("{DOCUMENT}/status"), json!({"status": "revoked"})),
    ];
    for (method, path, body) in ends {
        server.add_alice().await;
        let issued = [
            mdoc(&server, DOCUMENT).await,
            server.admin("POST", &format!("{DOCUMENT}/jwt"), "").await,
        ];
        server.put_licence(json!({"height": 180})).await;
        server.set_status("active").await;
        assert!(!is_revoked(&server, &issued[0]).await);
        server.admin(method, &path, &body).await;
        server.set_status("active").await;
        assert!(
            is_revoked(&server, &issued[0]).await && is_revoked(&server, &issued[1]).await,
            "{method} {path}"
        );
    }
    assert!(!is_revoked(&server, &neighbour).await);
}

async fn a_bad_key_or_an_unfit_document_is_refused_with_its_reason(server: Fixture) {
    server.add_alice().await;
    assert!(mdoc(&server, DOCUMENT).await.text().contains("no [[document_signer]]"));
    let (server, key) = (issuing(&server, ""), jwks(1)[0].clone());
    let with = |name: &str, value: &Json| {
        let mut key = key.clone();
        key[name] = value.clone();
        json!({"device_key": key})
    };
    let orders = [
        (with("y", &key["x"]), "not an uncompressed point"),
        (with("d", &key["x"]), "private part"),
        (json!({"device_keys": [key, key]}), "twice"),
        (json!({"device_keys": jwks(101)}), "1 to 100"),
        (
            json!({"device_key": Device::enroll(&server).await.key.public_key().to_jwk()}),
            "enrolment key",
        ),
        (json!({"device_key": key, "days": 31}), "1 to 30"),
        (json!({"device_key": key, "curve": "Ed448"}), "on that curve"),
    ];
    for (order, reason) in orders {
        let reply = server.admin("POST", &format!("{DOCUMENT}/mdoc"), order).await;
        assert!(reply.status == 422 && reply.text().contains(reason), "{}", reply.text());
    }
    for (changes, reason) in [
        (json!({"expiry_date": "2025-12-31"}), "expired"),
        (json!({"issue_date": "2026-01-02"}), "not valid yet"),
    ] {
        server.put_licence(changes).await;
        assert!(mdoc(&server, DOCUMENT).await.text().contains(reason));
    }
    server.set_status("suspended").await;
    assert!(mdoc(&server, DOCUMENT).await.text().contains("is suspended"));
    assert_eq!(server.rows("copies"), 0);
    let without_lists =
        server.replica(|config| config.split("[[status_signer]]").next().unwrap().into());
    assert!(without_lists.err().unwrap().to_string().contains("needs a [[status_signer]]"));
}

async fn times_are_common_to_all_and_ages_are_right_at_the_start(server: Fixture) {
    let server = issuing(&server, "");
    let issue = async |changes: Json| {
        server.put_licence(changes).await;
        let document =
            authenticate(&server, &mdoc(&server, DOCUMENT).await).remove(0).skip_revocation();
        let adult = document.get(mdoc_core::MDL_NAMESPACE, "age_over_18").cloned();
        json!([document.issued_at(), document.expires_at(), adult])
    };
    server.wait(86_400 + 45_678);
    assert_eq!(
        issue(json!({"birth_date": "2008-01-02"})).await,
        json!(["2026-01-02T00:00:00Z", "2026-02-01T00:00:00Z", true])
    );
    let ending =
        json!({"birth_date": "2008-01-03", "expiry_date": "2026-01-10", "age_over_18": true});
    assert_eq!(issue(ending).await, json!(["2026-01-02T00:00:00Z", "2026-01-11T00:00:00Z", false]));
    let issued_today = json!({"issue_date": "2026-01-02T10:00:00Z"});
    assert_eq!(issue(issued_today).await[0], "2026-01-02T10:00:00Z");
    server.wait(450 * 86_400);
    assert_eq!(
        issue(json!({})).await[1],
        json!(server.app.signers().documents[0].own.certificate().not_after())
    );
    server.wait(7 * 86_400);
    assert_eq!(mdoc(&server, DOCUMENT).await.status, 503);
}

async fn replicas_never_share_an_entry_and_each_signs_the_lists(server: Fixture) {
    let one = issuing(&server, "[issuance]\nlist_entries = 1024");
    let (other, mut entries, keys) = (one.replica(str::to_owned).unwrap(), Vec::new(), jwks(100));
    one.add_alice().await;
    let first = mdoc(&one, DOCUMENT).await;
    for replica in [&one, &other].repeat(5) {
        let issued =
            replica.admin("POST", &format!("{DOCUMENT}/mdoc"), json!({"device_keys": keys})).await;
        entries.extend(
            authenticate(replica, &issued)
                .iter()
                .map(|each| format!("{:?}", each.status_reference())),
        );
    }
    assert_eq!((entries.iter().collect::<HashSet<_>>().len(), one.rows("status_lists")), (1000, 2));
    assert!(!is_revoked(&other, &first).await);
    one.wait(3 * 86_400);
    assert!(!is_revoked(&other, &first).await, "the list has been signed again");
    one.set_status("revoked").await;
    assert!(is_revoked(&other, &first).await);
    one.sql("ALTER TABLE status_lists RENAME TO away");
    assert!(is_revoked(&other, &first).await, "the last list serves while the database fails");
    assert_eq!(one.get("/status/%00").await.status, 404);
}

async fn a_device_has_a_limit_and_takes_only_its_own_copies_with_it(server: Fixture) {
    let (server, route, keys) =
        (issuing(&server, ""), format!("documents/{MDL_DOCTYPE}/mdoc"), jwks(100));
    let (lost, kept) = (Device::enroll(&server).await, Device::enroll(&server).await);
    let fetch = async |device: &Device| {
        device.call(&server, "POST", &route, json!({"device_keys": keys})).await
    };
    let (on_lost, on_kept) = (fetch(&lost).await, fetch(&kept).await);
    for _ in 0..8 {
        assert_eq!(fetch(&lost).await.status, 201);
    }
    assert_eq!(fetch(&kept).await.status, 409);
    server.admin("DELETE", &format!("/v1/holders/alice/devices/{}", lost.id), "").await;
    assert!(is_revoked(&server, &on_lost).await && !is_revoked(&server, &on_kept).await);
    server.wait(31 * 86_400);
    crate::jobs::purge::run(&server.app).await.unwrap();
    assert_eq!(server.rows("copies"), 0);
}

async fn a_retired_code_key_is_listed_while_its_codes_live(server: Fixture) {
    let with_new_key = |more: &str| {
        std::fs::write(
            server.folder.path().join("code.key"),
            PrivateKey::generate(Curve::Ed25519).unwrap().to_pem(None).unwrap(),
        )
        .unwrap();
        server.replica(|config| format!("{config}[claim169]\nkey = 'code.key'\n{more}"))
    };
    let listed = async |server: &Fixture| {
        server.get("/.well-known/jwks.json").await.json()["keys"].as_array().unwrap().clone()
    };
    let old = with_new_key(&format!(
        "[claim169.map.'{MDL_DOCTYPE}']\nguardian = ['family_name', 'document_number']"
    ))
    .unwrap();
    old.add_alice().await;
    let issued = old
        .admin(
            "POST",
            &format!("{DOCUMENT}/claim169"),
            json!({"attributes": ["guardian"], "days": 10}),
        )
        .await;
    let shown = Signed::read(&issued.body).unwrap()[0].describe_unverified(None).unwrap();
    let names = &licence(json!({}))[mdoc_core::MDL_NAMESPACE];
    assert_eq!(
        shown["namespaces"]["claim169"],
        json!({"guardian": format!("{} {}", names["family_name"].as_str().unwrap(), names["document_number"].as_str().unwrap())})
    );
    assert!(
        old.admin("POST", &format!("{DOCUMENT}/claim169"), json!({"attributes": ["fullname"]}))
            .await
            .text()
            .contains("did you mean")
    );

    let new = with_new_key("").unwrap();
    assert_eq!(listed(&new).await[1]["kid"], shown["key_id"]);
    assert_eq!(
        listed(&with_new_key(&format!("withdrawn_keys = [{}]", shown["key_id"])).unwrap())
            .await
            .len(),
        1
    );
    new.wait(11 * 86_400);
    assert_eq!(listed(&new).await.len(), 1);
    assert!(with_new_key(&format!("map.'{MDL_DOCTYPE}'.id = ['numbre']")).is_err());
}

async fn no_key_of_the_server_has_two_purposes(server: Fixture) {
    for (file, purpose) in [("signer", "jws-signer"), ("tls", "tls-server"), ("root", "root")] {
        let sharing = server.replica(|config| format!("{config}[claim169]\nkey = '{file}.key'\n"));
        let refusal = sharing.err().unwrap().to_string();
        assert!(refusal.contains("one key serves as") && refusal.contains(purpose), "{refusal}");
    }
}
