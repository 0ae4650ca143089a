//! Enrolment, signed calls, and tokens of both kinds.

use mdoc_core::Consent::{Ask, Given};
use mdoc_core::encoding::{base64url, from_base64url};
use mdoc_core::testing::licence;
use mdoc_core::{MDL_DOCTYPE, MDL_NAMESPACE, Release};
use mdoc_credentials::device_proof::Call;
use mdoc_crypto::jws::JwsWriter;
use mdoc_crypto::{Curve, PublicKey};
use mdoc_kit::Clock;
use serde_json::json;

use super::device::{Device, code_for, new_key, signed, try_enrolling};
use super::fixture::{DOCUMENT, Fixture};
use super::oidc::{Client, answer};
use crate::jobs::{purge, refresh};
use crate::routes::Listener;
use crate::rules::{device_tokens, later};
use crate::store::{Presented, Secret};
use crate::token_keys;

super::on_both_databases!(
    a_code_enrols_one_device_that_has_its_key,
    a_call_is_good_once_and_only_as_it_was_signed,
    a_device_token_yields_its_release_once_by_either_method,
    false_device_tokens_get_the_ordinary_refusal,
    a_device_tokens_life_is_capped_and_its_id_outlives_it,
    a_revoked_devices_tokens_and_codes_die_with_it,
    no_code_slips_in_behind_a_withdrawal_of_the_devices_tokens,
    a_device_reaches_only_its_own_holder,
    turning_retrieval_off_withdraws_every_token_for_good,
    a_reissue_withdraws_device_tokens,
    an_old_token_key_works_until_its_grace_ends,
    devices_and_tokens_are_limited_in_number,
    enrolments_and_devices_cannot_be_moved_to_another_holder,
);

async fn status(server: &Fixture, token: &str) -> u16 {
    server.retrieve(token, &["family_name"]).await.status
}

async fn add_bob(server: &Fixture) {
    server
        .admin("PUT", &DOCUMENT.replace("alice", "bob"), json!({"namespaces": licence(json!({}))}))
        .await;
}

async fn a_code_enrols_one_device_that_has_its_key(server: Fixture) {
    server.add_alice().await;
    let (code, late, key) = (
        code_for(&server, "alice").await,
        code_for(&server, "alice").await,
        new_key(Curve::Ed25519),
    );

    let (body, other) = (json!({"code": code}).to_string(), new_key(Curve::Ed25519));
    let own = Call::new("POST", "/holder/v1/enroll", body.as_bytes())
        .sign(&key, None, server.clock.now())
        .unwrap();
    let claims = from_base64url(own.split('.').nth(1).unwrap()).unwrap();
    let header = json!({"typ": "mdoc-holder+jwt", "jwk": key.public_key().to_jwk()})
        .as_object()
        .unwrap()
        .clone();
    let anothers_key = JwsWriter::new(other, header).unwrap().sign(&claims).unwrap();
    assert_eq!(
        server.send(Listener::Issuer, signed("POST", "enroll", &body, &anothers_key)).await.status,
        401
    );
    assert!(
        try_enrolling(&server, &new_key(Curve::P384), &code)
            .await
            .text()
            .contains("P-256 or Ed25519")
    );

    server.wait(899);
    assert_eq!(try_enrolling(&server, &key, &code).await.status, 201);
    let mut refusals = vec![
        try_enrolling(&server, &key, &code).await,
        try_enrolling(&server, &key, "unknown").await,
    ];
    server.wait(1);
    refusals.push(try_enrolling(&server, &key, &late).await);
    assert!(
        refusals.iter().all(|reply| reply.status == 401 && reply.body == refusals[0].body),
        "{refusals:?}"
    );
    purge::run(&server.app).await.unwrap();
    assert_eq!((server.rows("devices"), server.rows("enrollments")), (1, 0));
}

async fn a_call_is_good_once_and_only_as_it_was_signed(server: Fixture) {
    let (device, replica) = (Device::enroll(&server).await, server.replica(str::to_owned).unwrap());
    let (on, off) = (r#"{"enabled": true}"#, r#"{"enabled": false}"#);
    let put = async |server: &Fixture, proof: &str| {
        server.send(Listener::Issuer, signed("PUT", "retrieval", on, proof)).await
    };
    let false_proofs = [
        device.proof(&server, "PUT", "retrieval", off),
        device.proof(&server, "POST", "retrieval", on),
        device.proof(&server, "PUT", "retrieval?x", on),
        Device { key: new_key(Curve::P256), ..device.clone() }.proof(
            &server,
            "PUT",
            "retrieval",
            on,
        ),
        Device { issuer: "https://other.example", ..device.clone() }.proof(
            &server,
            "PUT",
            "retrieval",
            on,
        ),
        String::new(),
    ];
    for (number, proof) in false_proofs.iter().enumerate() {
        assert_eq!(put(&server, proof).await.status, 401, "{number}");
    }
    let (proof, stale) = (
        device.proof(&server, "PUT", "retrieval", on),
        device.proof(&server, "PUT", "retrieval", on),
    );
    assert_eq!(put(&server, &proof).await.status, 200);
    server.wait(120);
    purge::run(&server.app).await.unwrap();
    assert_eq!(put(&replica, &proof).await.status, 401);
    server.wait(1);
    assert!(put(&server, &stale).await.text().contains("clock"));
}

async fn a_device_token_yields_its_release_once_by_either_method(server: Fixture) {
    let (device, client) =
        (Device::enroll(&server).await, Client::add(&server, "shop", true).await);
    let release =
        Release::of(["family_name", "age_over_21"].map(|id| (MDL_DOCTYPE, MDL_NAMESPACE, id)));
    let mint = || device.mint_at(&server, &release, Given, 0, 120);

    let token = mint();
    let claims =
        server.retrieve(&token, &["family_name", "given_name", "age_over_18"]).await.claims();
    assert_eq!(
        claims["namespaces"],
        json!({MDL_NAMESPACE: {"family_name": "Specimen", "age_over_21": true}})
    );
    assert_eq!(answer(&client.authorize(&server, &token, &[]).await)["error"], "access_denied");

    let token = mint();
    let code = answer(&client.authorize(&server, &token, &[]).await)["code"].clone();
    assert_eq!(status(&server, &token).await, 401);
    let scope = client.exchange(&server, &code, &[]).await.json()["scope"].clone();
    assert_eq!(scope, format!("openid {MDL_NAMESPACE}:age_over_21 {MDL_NAMESPACE}:family_name"));

    let (replicas, token) = ([server.replica(str::to_owned).unwrap(), server.clone()], mint());
    let racing = replicas.iter().cycle().take(64).map(|replica| {
        let (replica, token) = (replica.clone(), token.clone());
        actix_web::rt::spawn(async move { status(&replica, &token).await })
    });
    let mut statuses = Vec::new();
    for race in racing.collect::<Vec<_>>() {
        statuses.push(race.await.unwrap());
    }
    statuses.sort_unstable();
    assert_eq!(statuses, [[200].as_slice(), &[401; 63]].concat());
}

async fn false_device_tokens_get_the_ordinary_refusal(server: Fixture) {
    let device = Device::enroll(&server).await;
    let (genuine, all) = (device.mint(&server, Given), Release::all());
    let mut tokens = vec![
        Device { key: new_key(Curve::P256), ..device.clone() }.mint(&server, Given),
        Device { id: "00".repeat(16), ..device.clone() }.mint(&server, Given),
        Device { issuer: "https://other.example", ..device.clone() }.mint(&server, Given),
        Device { token_key: new_key(Curve::P256).public_key().clone(), ..device.clone() }
            .mint(&server, Given),
        device.mint_at(&server, &all, Given, 31, 120),
        device.mint_at(&server, &all, Given, -120, 120),
        device.mint_at(&server, &all, Ask, -120, 120),
    ];
    let bytes = from_base64url(&genuine).unwrap();
    tokens.extend((0..bytes.len()).step_by(7).map(|at| {
        let mut altered = bytes.clone();
        altered[at] ^= 1;
        base64url(altered)
    }));
    let ordinary = server.retrieve("unknown", &["family_name"]).await;
    for (number, token) in tokens.iter().enumerate() {
        let reply = server.retrieve(token, &["family_name"]).await;
        assert!(reply.status == 401 && reply.body == ordinary.body, "{number}: {}", reply.text());
    }
    assert_eq!(server.rows("used_ids"), 0, "a refusal writes nothing");
    assert_eq!(status(&server, &genuine).await, 200);
}

async fn a_device_tokens_life_is_capped_and_its_id_outlives_it(server: Fixture) {
    let device = Device::enroll(&server).await;
    let strict =
        server.replica(|config| format!("{config}[retrieval]\nmax_token_seconds = 60")).unwrap();
    let lax =
        server.replica(|config| format!("{config}[retrieval]\nmax_token_seconds = 99999")).unwrap();
    let [spent, second, third] =
        [(); 3].map(|()| device.mint_at(&server, &Release::all(), Given, 0, 86_400));
    assert_eq!(status(&strict, &spent).await, 200);
    server.wait(3599);
    purge::run(&server.app).await.unwrap();
    assert_eq!(
        [status(&lax, &spent).await, status(&strict, &second).await, status(&lax, &second).await],
        [401, 401, 200]
    );
    server.wait(1);
    assert_eq!(status(&lax, &third).await, 401);
    server.wait(300);
    purge::run(&server.app).await.unwrap();
    assert_eq!(server.rows("used_ids"), 0);
}

async fn a_revoked_devices_tokens_and_codes_die_with_it(server: Fixture) {
    let (lost, kept) = (Device::enroll(&server).await, Device::enroll(&server).await);
    let client = Client::add(&server, "shop", true).await;
    let code =
        answer(&client.authorize(&server, &lost.mint(&server, Given), &[]).await)["code"].clone();
    let approved = server.mint(json!({"release": "all", "consent": "ask"})).await;
    assert_eq!(status(&server, &approved).await, 202);
    lost.approve(&server, json!("all")).await;
    let dying = [lost.mint(&server, Given), lost.order(&server, Given).await, approved];
    let living =
        [kept.mint(&server, Given), kept.order(&server, Given).await, server.token().await];

    assert_eq!(kept.call(&server, "DELETE", &format!("devices/{}", lost.id), "").await.status, 204);
    for (dying, living) in dying.iter().zip(&living) {
        assert_eq!([status(&server, dying).await, status(&server, living).await], [401, 200]);
    }
    assert_eq!(client.exchange(&server, &code, &[]).await.status, 400);
    assert_eq!(lost.call(&server, "GET", "account", "").await.status, 401);

    let listed = server.admin("GET", "/v1/holders/alice/devices", "").await.json();
    assert_eq!(
        listed,
        json!({"devices": [{"id": kept.id, "name": "Phone", "enrolled_on": "2026-01-01"}]})
    );
    assert_eq!(
        server.admin("DELETE", &format!("/v1/holders/alice/devices/{}", kept.id), "").await.status,
        204
    );
    assert_eq!(status(&server, &kept.mint(&server, Given)).await, 401);
}

async fn no_code_slips_in_behind_a_withdrawal_of_the_devices_tokens(server: Fixture) {
    let (device, now) = (Device::enroll(&server).await, server.clock.now());
    let find = async || {
        let token = device.mint(&server, Given);
        device_tokens::find(&server.app, &token, &[], now).await.unwrap().unwrap()
    };
    let trade = async |presented: Presented| {
        let grant = presented.grant.clone();
        server.app.store.spend_for(presented, Secret::Code("code"), &grant, later(now, 60)).await
    };
    let (before_off, before_revocation) = (find().await, find().await);
    server.admin("PUT", "/v1/holders/alice/retrieval", json!({"enabled": false})).await;
    assert!(!trade(before_off).await.unwrap());
    server.admin("DELETE", &format!("/v1/holders/alice/devices/{}", device.id), "").await;
    assert!(!trade(before_revocation).await.unwrap());
    assert_eq!(server.rows("tokens"), 0);
}

async fn a_device_reaches_only_its_own_holder(server: Fixture) {
    add_bob(&server).await;
    let (alice, bob) = (Device::enroll(&server).await, Device::enroll_for(&server, "bob").await);
    assert_eq!(status(&server, &alice.mint(&server, Ask)).await, 202);
    let route = format!(
        "consents/{}",
        alice.consents(&server).await["requests"][0]["id"].as_str().unwrap()
    );

    assert_eq!(bob.consents(&server).await["requests"], json!([]));
    assert_eq!(bob.call(&server, "POST", &route, json!({"approve": "all"})).await.status, 404);
    assert_eq!(bob.call(&server, "DELETE", &route, "").await.status, 404);
    assert_eq!(bob.call(&server, "DELETE", &format!("devices/{}", alice.id), "").await.status, 404);
}

async fn turning_retrieval_off_withdraws_every_token_for_good(server: Fixture) {
    let device = Device::enroll(&server).await;
    let by_holder = async |enabled| {
        device.call(&server, "PUT", "retrieval", json!({"enabled": enabled})).await.json()["enabled"]
            == true
    };
    let by_operator = async |enabled| {
        server.admin("PUT", "/v1/holders/alice/retrieval", json!({"enabled": enabled})).await.json()
            ["enabled"]
            == true
    };
    let mut tokens = vec![server.token().await, device.mint(&server, Given)];

    assert!(!by_holder(false).await);
    server.wait(1);
    server.put_licence(json!({})).await;
    tokens
        .extend([device.mint(&server, Given), Device::enroll(&server).await.mint(&server, Given)]);
    assert_eq!(
        server.admin("POST", "/v1/holders/alice/tokens", json!({"release": "all"})).await.status,
        409
    );
    assert_eq!(device.call(&server, "POST", "tokens", json!({"release": "all"})).await.status, 409);
    assert!(!by_operator(true).await, "an operator cannot undo the holder's choice");
    for is_on_again in [false, true] {
        server.wait(1);
        assert_eq!(by_holder(is_on_again).await, is_on_again);
        for token in &tokens {
            assert_eq!(status(&server, token).await, 401);
        }
    }
    assert_eq!(status(&server, &device.mint(&server, Given)).await, 200);
    assert!(!by_operator(false).await && !by_holder(true).await);
}

async fn a_reissue_withdraws_device_tokens(server: Fixture) {
    let device = Device::enroll(&server).await;
    let token = device.mint(&server, Given);
    server.wait(1);
    server
        .admin("POST", &format!("{DOCUMENT}/reissue"), json!({"namespaces": licence(json!({}))}))
        .await;
    assert_eq!(
        [status(&server, &token).await, status(&server, &device.mint(&server, Given)).await],
        [401, 200]
    );
}

async fn an_old_token_key_works_until_its_grace_ends(server: Fixture) {
    let old = Device::enroll(&server).await;
    let told = async || {
        PublicKey::from_jwk(&old.call(&server, "GET", "account", "").await.json()["token_key"])
            .unwrap()
    };
    server.wait(60);
    token_keys::rotate(&server.app.store, server.clock.now(), later(server.clock.now(), 100))
        .unwrap();
    refresh::keys(&server.app).await.unwrap();
    assert_eq!(told().await, old.token_key, "another replica may not have the new key yet");

    server.wait(99);
    let new = Device { token_key: told().await, ..old.clone() };
    assert_eq!(
        [
            status(&server, &old.mint(&server, Given)).await,
            status(&server, &new.mint(&server, Given)).await
        ],
        [200, 200]
    );
    server.wait(1);
    assert_eq!(
        [
            status(&server, &old.mint(&server, Given)).await,
            status(&server, &new.mint(&server, Given)).await
        ],
        [401, 200]
    );
}

async fn devices_and_tokens_are_limited_in_number(server: Fixture) {
    let device = Device::enroll(&server).await;
    for expected in [201, 201, 409] {
        assert_eq!(
            device
                .call(&server, "POST", "tokens", json!({"release": "all", "count": 1000}))
                .await
                .status,
            expected
        );
    }
    for _ in 1..16 {
        Device::enroll(&server).await;
    }
    let (code, key) = (code_for(&server, "alice").await, new_key(Curve::P256));
    assert_eq!(try_enrolling(&server, &key, &code).await.status, 409);
    device.call(&server, "DELETE", &format!("devices/{}", device.id), "").await;
    assert_eq!(try_enrolling(&server, &key, &code).await.status, 201);

    let limited =
        server.replica(|config| format!("{config}[holders]\nrequests_per_minute = 1")).unwrap();
    assert_eq!(
        [
            try_enrolling(&limited, &key, "x").await.status,
            try_enrolling(&limited, &key, "x").await.status
        ],
        [401, 429]
    );
}

async fn enrolments_and_devices_cannot_be_moved_to_another_holder(server: Fixture) {
    let (device, code) = (Device::enroll(&server).await, code_for(&server, "alice").await);
    add_bob(&server).await;
    for table in ["devices", "enrollments"] {
        server.sql(&format!(
            "UPDATE {table} SET holder = (SELECT id FROM holders WHERE id <> {table}.holder)"
        ));
    }
    assert_eq!(status(&server, &device.mint(&server, Given)).await, 500);
    assert_eq!(try_enrolling(&server, &device.key, &code).await.status, 500);
}
