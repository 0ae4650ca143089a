//! Enrolment, and signed calls.

use mdoc_authority::testing::{TestDevice, new_key};
use mdoc_core::encoding::from_base64url;
use mdoc_credentials::device_proof::Call;
use mdoc_crypto::Curve;
use mdoc_crypto::jws::JwsWriter;
use mdoc_kit::Clock;
use serde_json::json;

use super::device::{OverHttp as _, code_for, enroll, signed, try_enrolling};
use super::fixture::Fixture;
use crate::http::Listener;

mdoc_authority::on_both_databases!(
    a_code_enrols_one_device_that_has_its_key,
    a_call_is_good_once_and_only_as_it_was_signed,
    devices_and_the_switch_have_their_forms_and_calls_their_rate,
);

async fn a_code_enrols_one_device_that_has_its_key(server: Fixture) {
    server.add_alice().await;
    let code = code_for(&server, "alice").await;
    let late = code_for(&server, "alice").await;
    let key = new_key(Curve::Ed25519);

    let body = json!({"code": code}).to_string();
    let other = new_key(Curve::Ed25519);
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
        try_enrolling(&server, &new_key(Curve::P256), &code).await,
        try_enrolling(&server, &key, "unknown").await,
    ];
    server.wait(1);
    refusals.push(try_enrolling(&server, &key, &late).await);
    assert!(
        refusals.iter().all(|reply| reply.status == 401 && reply.body == refusals[0].body),
        "{refusals:?}"
    );
    server.purge().await;
    assert_eq!((server.rows("devices"), server.rows("enrollments")), (1, 0));
}

async fn a_call_is_good_once_and_only_as_it_was_signed(server: Fixture) {
    let device = enroll(&server).await;
    let replica = server.replica(str::to_owned).unwrap();
    let on = r#"{"enabled": true}"#;
    let off = r#"{"enabled": false}"#;
    let put = async |server: &Fixture, proof: &str| {
        server.send(Listener::Issuer, signed("PUT", "retrieval", on, proof)).await
    };
    let false_proofs = [
        device.proof_for(&server, "PUT", "retrieval", off),
        device.proof_for(&server, "POST", "retrieval", on),
        device.proof_for(&server, "PUT", "retrieval?x", on),
        TestDevice { key: new_key(Curve::P256), ..device.clone() }.proof_for(
            &server,
            "PUT",
            "retrieval",
            on,
        ),
        TestDevice { issuer: "https://other.example", ..device.clone() }.proof_for(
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
    let proof = device.proof_for(&server, "PUT", "retrieval", on);
    let stale = device.proof_for(&server, "PUT", "retrieval", on);
    assert_eq!(put(&server, &proof).await.status, 200);
    server.wait(120);
    server.purge().await;
    assert_eq!(put(&replica, &proof).await.status, 401);
    server.wait(1);
    assert!(put(&server, &stale).await.text().contains("clock"));
}

async fn devices_and_the_switch_have_their_forms_and_calls_their_rate(server: Fixture) {
    let [lost, kept] = [enroll(&server).await, enroll(&server).await];
    assert_eq!(kept.call(&server, "DELETE", &format!("devices/{}", lost.id), "").await.status, 204);
    assert_eq!(lost.call(&server, "GET", "account", "").await.status, 401);
    let listed = json!({"devices": [{"id": kept.id, "name": "Phone", "enrolled_on": "2026-01-01", "kind": "enrolled"}]});
    assert_eq!(server.admin("GET", "/v1/holders/alice/devices", "").await.json(), listed);
    assert_eq!(kept.call(&server, "GET", "devices", "").await.json(), listed);

    let off = json!({"enabled": false});
    assert_eq!(
        kept.call(&server, "PUT", "retrieval", &off).await.json(),
        json!({"enabled": false, "off_by_holder": true, "off_by_operator": false})
    );
    assert_eq!(
        server.admin("PUT", "/v1/holders/alice/retrieval", &off).await.json()["off_by_operator"],
        true
    );
    assert_eq!(kept.call(&server, "POST", "tokens", json!({"release": "all"})).await.status, 409);

    let limited =
        server.replica(|config| format!("{config}[holders]\nrequests_per_minute = 1")).unwrap();
    for status in [401, 429] {
        assert_eq!(try_enrolling(&limited, &kept.key, "x").await.status, status);
    }
}
