//! A device's second key, which needs no fingerprint.

use mdoc_authority::testing::{TestDevice, new_key};
use mdoc_core::Consent::{Ask, Given};
use mdoc_core::{MDL_DOCTYPE, MDL_NAMESPACE};
use mdoc_credentials::device_proof::Call;
use mdoc_crypto::Curve;
use mdoc_kit::Clock;
use serde_json::{Value as Json, json};

use super::device::{OverHttp as _, code_for, enroll, signed};
use super::fixture::Fixture;
use crate::http::Listener;

mdoc_authority::on_both_databases!(
    it_can_wait_and_decline_but_release_nothing,
    an_approval_is_good_only_for_its_own_call_and_for_two_minutes,
    it_is_no_other_key_and_ends_when_it_is_replaced,
    a_repeated_enrolment_can_bring_another,
);

/// The device, as it signs with its own key and with its waiting key.
async fn with_two_keys(server: &Fixture) -> (TestDevice, TestDevice) {
    let device = enroll(server).await;
    let waiting = TestDevice { key: new_key(Curve::P256), ..device.clone() };
    assert_eq!(device.call(server, "PUT", "waiting-key", naming(&waiting)).await.status, 204);
    (device, waiting)
}

fn naming(device: &TestDevice) -> Json {
    json!({"waiting_key": device.key.public_key().to_jwk()})
}

fn approval_by(
    device: &TestDevice,
    server: &Fixture,
    (method, route, body): (&str, &str, &str),
) -> String {
    let target = format!("/holder/v1/{route}");
    let enrolled = (device.id.as_str(), device.issuer);
    let call = Call::new(method, &target, body.as_bytes());
    let approval = call.unsigned_approval(device.key.public_key(), enrolled, server.clock.now());
    approval.unwrap().sign(&*device.key).unwrap()
}

async fn send_with(
    server: &Fixture,
    waiting: &TestDevice,
    (method, route, body): (&str, &str, &str),
    approval: &str,
) -> u16 {
    let request = signed(method, route, body, &waiting.proof_for(server, method, route, body));
    server.send(Listener::Issuer, request.insert_header(("device-approval", approval))).await.status
}

async fn it_can_wait_and_decline_but_release_nothing(server: Fixture) {
    let server = server.issuing();
    let other = enroll(&server).await;
    let (device, waiting) = with_two_keys(&server).await;
    assert_eq!(server.retrieve(&waiting.mint(&server, Given), &["family_name"]).await.status, 401);
    let mut routes = Vec::new();
    for token in [waiting.mint(&server, Ask), waiting.order(&server, Ask).await] {
        assert_eq!(server.retrieve(&token, &["family_name"]).await.status, 202);
    }
    for request in waiting.consents(&server).await["requests"].as_array().unwrap() {
        routes.push(format!("consents/{}", request["id"].as_str().unwrap()));
    }
    assert_eq!(
        waiting.call(&server, "POST", &routes[0], json!({"approve": "none"})).await.status,
        204
    );

    let some = json!({"approve": {MDL_DOCTYPE: {MDL_NAMESPACE: ["family_name"]}}});
    assert_eq!(waiting.call(&server, "POST", &routes[1], some).await.status, 403);
    let copy = json!({"device_key": new_key(Curve::P256).public_key().to_jwk()});
    let guarded = [
        ("POST", routes[1].clone(), json!({"approve": "all"})),
        ("POST", "tokens".into(), json!({"release": "all", "consent": "given"})),
        ("POST", format!("documents/{MDL_DOCTYPE}/mdoc"), copy),
        ("PUT", "retrieval".into(), json!({"enabled": true})),
        ("PUT", "waiting-key".into(), naming(&waiting)),
        ("DELETE", format!("devices/{}", other.id), json!({})),
    ];
    for (method, route, body) in guarded {
        let body = body.to_string();
        assert_eq!(waiting.call(&server, method, &route, &body).await.status, 403, "{route}");
        let approval = approval_by(&device, &server, (method, &route, &body));
        for _each_try in 0..2 {
            let status = send_with(&server, &waiting, (method, &route, &body), &approval).await;
            assert!((200..300).contains(&status), "{route}: {status}");
        }
    }
}

async fn an_approval_is_good_only_for_its_own_call_and_for_two_minutes(server: Fixture) {
    let (device, waiting) = with_two_keys(&server).await;
    let body = r#"{"release": "all", "consent": "given"}"#;
    let call = ("POST", "tokens", body);
    let false_approvals = [
        approval_by(&waiting, &server, call),
        approval_by(&enroll(&server).await, &server, call),
        approval_by(&device, &server, ("POST", "tokens", r#"{"release": "all"}"#)),
        device.proof_for(&server, "POST", "tokens", body),
        "no proof".into(),
    ];
    for approval in false_approvals {
        assert_eq!(send_with(&server, &waiting, call, &approval).await, 401);
    }
    let approval = approval_by(&device, &server, call);
    let by_itself = signed("POST", "tokens", body, &approval);
    assert_eq!(server.send(Listener::Issuer, by_itself).await.status, 401);
    server.wait(120);
    assert_eq!(send_with(&server, &waiting, call, &approval).await, 201);
    server.wait(1);
    assert_eq!(send_with(&server, &waiting, call, &approval).await, 401);
}

async fn it_is_no_other_key_and_ends_when_it_is_replaced(server: Fixture) {
    let server = server.issuing();
    let (device, waiting) = with_two_keys(&server).await;
    let copy = json!({"device_key": waiting.key.public_key().to_jwk()});
    let route = format!("documents/{MDL_DOCTYPE}/mdoc");
    assert_eq!(device.call(&server, "POST", &route, copy).await.status, 422);
    assert_eq!(device.call(&server, "PUT", "waiting-key", naming(&device)).await.status, 422);

    let next = TestDevice { key: new_key(Curve::Ed25519), ..device.clone() };
    device.call(&server, "PUT", "waiting-key", naming(&next)).await;
    for (caller, status) in [(&waiting, 401), (&next, 200)] {
        assert_eq!(caller.call(&server, "GET", "account", "").await.status, status);
    }
}

async fn a_repeated_enrolment_can_bring_another(server: Fixture) {
    let known = enroll(&server).await;
    let (code, key) = (code_for(&server, "alice").await, new_key(Curve::P256));
    for _each_try in 0..2 {
        let waiting_key = new_key(Curve::P256);
        let body = json!({"code": code, "waiting_key": waiting_key.public_key().to_jwk()});
        let body = body.to_string();
        let call = Call::new("POST", "/holder/v1/enroll", body.as_bytes());
        let proof = call.sign(&key, None, server.clock.now()).unwrap();
        let account = server.send(Listener::Issuer, signed("POST", "enroll", &body, &proof)).await;
        let id = account.json()["device_id"].as_str().unwrap().into();
        let waiting = TestDevice { key: waiting_key, id, ..known.clone() };
        assert_eq!(waiting.call(&server, "GET", "account", "").await.status, 200);
    }
}
