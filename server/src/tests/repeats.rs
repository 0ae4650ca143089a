//! A device's calls, sent again after their answers were lost.

use mdoc_authority::testing::{TestDevice, new_key};
use mdoc_core::Consent::Ask;
use mdoc_core::MDL_DOCTYPE;
use mdoc_core::encoding::from_base64url;
use mdoc_credentials::device_proof::Call;
use mdoc_credentials::mdoc::Document;
use mdoc_crypto::Curve;
use mdoc_kit::Clock;
use serde_json::{Value as Json, json};

use super::device::{OverHttp as _, code_for, enroll, signed, try_enrolling};
use super::fixture::{DOCUMENT, Fixture, Reply};
use crate::http::Listener;

mdoc_authority::on_both_databases!(
    an_enrolment_gives_the_same_account_until_the_device_is_revoked,
    an_answer_gives_the_same_status_for_a_day,
    a_cancellation_is_told_again,
    the_same_keys_get_the_same_batch,
    two_tries_of_one_order_at_once_get_one_batch,
    lost_tokens_make_room_for_their_own_order_alone,
    a_revocation_is_confirmed_again_only_to_its_sender,
    refusals_are_told_apart_only_to_whoever_has_the_key,
);

fn code_of(reply: &Reply) -> (u16, String) {
    (reply.status, reply.json()["code"].as_str().unwrap().into())
}

async fn an_enrolment_gives_the_same_account_until_the_device_is_revoked(server: Fixture) {
    server.add_alice().await;
    let code = code_for(&server, "alice").await;
    let key = new_key(Curve::P256);
    let (first, second) =
        tokio::join!(try_enrolling(&server, &key, &code), try_enrolling(&server, &key, &code));
    let id = first.json()["device_id"].clone();
    server.wait(86_400);
    for again in [second, try_enrolling(&server, &key, &code).await] {
        assert_eq!((again.status, &again.json()["device_id"]), (201, &id));
    }
    assert_eq!(server.rows("devices"), 1);

    let spent = (401, "token-refused".into());
    assert_eq!(code_of(&try_enrolling(&server, &new_key(Curve::P256), &code).await), spent);
    assert_eq!(code_of(&try_enrolling(&server, &key, "another code").await), spent);
    server
        .admin("DELETE", &format!("/v1/holders/alice/devices/{}", id.as_str().unwrap()), "")
        .await;
    assert_eq!(code_of(&try_enrolling(&server, &key, &code).await), spent);
}

/// Gives the token, and the request's route.
async fn ask(server: &Fixture, device: &TestDevice) -> (String, String) {
    let token = device.order(server, Ask).await;
    assert_eq!(server.retrieve(&token, &["family_name"]).await.status, 202);
    let id = device.consents(server).await["requests"][0]["id"].take();
    (token, format!("consents/{}", id.as_str().unwrap()))
}

async fn an_answer_gives_the_same_status_for_a_day(server: Fixture) {
    let [device, other] = [enroll(&server).await, enroll(&server).await];
    let (token, route) = ask(&server, &device).await;
    let answer = async |device: &TestDevice, approve: &str| {
        device.call(&server, "POST", &route, json!({"approve": approve})).await.status
    };
    let state = async |device: &TestDevice| device.call(&server, "GET", &route, "").await.json();
    assert_eq!(state(&device).await["state"], "waiting");
    assert_eq!([answer(&device, "all").await, answer(&device, "all").await], [204, 204]);
    assert_eq!([answer(&device, "none").await, answer(&other, "all").await], [409, 409]);

    assert_eq!(server.retrieve(&token, &["family_name"]).await.status, 200);
    server.wait(86_400);
    server.purge().await;
    assert_eq!(answer(&device, "all").await, 204);
    assert_eq!([answer(&device, "none").await, answer(&other, "all").await], [404, 404]);
    assert_eq!(state(&device).await["state"], "answered");
    assert_eq!(
        state(&other).await,
        json!({"state": "unknown", "known_since": "2026-01-01T00:00:00Z"})
    );

    server.wait(3600);
    server.purge().await;
    assert_eq!(server.rows("used_ids"), 0);
    assert_eq!(state(&device).await["state"], "unknown");
}

async fn a_cancellation_is_told_again(server: Fixture) {
    let device = enroll(&server).await;
    let (token, route) = ask(&server, &device).await;
    let approve =
        async || device.call(&server, "POST", &route, json!({"approve": "all"})).await.status;
    assert_eq!(approve().await, 204);
    assert_eq!(server.retrieve(&token, &["given_name"]).await.status, 401);
    assert_eq!([approve().await, approve().await], [410, 410]);
    assert_eq!(device.call(&server, "GET", &route, "").await.json()["state"], "cancelled");
}

fn order_of(count: usize) -> Json {
    let keys = (0..count).map(|_| new_key(Curve::P256).public_key().to_jwk());
    json!({"device_keys": keys.collect::<Vec<_>>()})
}

async fn fetch(server: &Fixture, device: &TestDevice, order: &Json) -> Reply {
    device.call(server, "POST", &format!("documents/{MDL_DOCTYPE}/mdoc"), order).await
}

async fn batches(server: &Fixture) -> Vec<Json> {
    server.admin("GET", &format!("{DOCUMENT}/copies"), "").await.json()["copies"]
        .as_array()
        .unwrap()
        .clone()
}

/// Its end, and its entry in the status list.
fn first_copy(reply: &Reply) -> (jiff::Timestamp, Json) {
    let bytes = from_base64url(reply.json()["copies"][0].as_str().unwrap()).unwrap();
    let item = mdoc_core::cbor::decode(&bytes).unwrap();
    let payload = &mdoc_core::cbor::member(&item, "issuerAuth").unwrap().as_array().unwrap()[2];
    let wrapped = mdoc_core::cbor::decode(payload.as_bytes().unwrap()).unwrap();
    let mut mso = mdoc_core::cbor::to_json(&mdoc_core::cbor::embedded(&wrapped).unwrap());
    (Document::read(&item).unwrap().valid_until(), mso["status"].take())
}

async fn the_same_keys_get_the_same_batch(server: Fixture) {
    let server = server.issuing();
    let device = enroll(&server).await;
    let order = order_of(100);
    let (_, first_entry) = first_copy(&fetch(&server, &device, &order).await);
    for _ in 1..10 {
        assert_eq!(fetch(&server, &device, &order_of(100)).await.status, 201);
    }
    assert_eq!(fetch(&server, &device, &order_of(1)).await.status, 409);

    server.wait(2 * 86_400);
    let (end, entry) = first_copy(&fetch(&server, &device, &order).await);
    let all = batches(&server).await;
    assert!(entry.is_object() && entry == first_entry);
    assert_eq!((all.len(), &all[9]["valid_until"]), (10, &json!(end)));

    server.admin("DELETE", &format!("{DOCUMENT}/copies"), "").await;
    assert_ne!(first_copy(&fetch(&server, &device, &order).await).1, first_entry);
}

async fn two_tries_of_one_order_at_once_get_one_batch(server: Fixture) {
    let server = server.issuing();
    let device = enroll(&server).await;
    let order = order_of(20);
    let (one, other) =
        tokio::join!(fetch(&server, &device, &order), fetch(&server, &device, &order));
    assert_eq!((first_copy(&one), batches(&server).await.len()), (first_copy(&other), 1));
}

async fn lost_tokens_make_room_for_their_own_order_alone(server: Fixture) {
    let device = enroll(&server).await;
    let many = json!({"release": "all", "count": 1000});
    let order =
        async |id: &str| device.call(&server, "POST", &format!("tokens?order={id}"), &many).await;
    let kept = order("first").await.json()["tokens"][0]["token"].take();
    for (id, status) in [("second", 201), ("second", 201), ("third", 409)] {
        assert_eq!(order(id).await.status, status, "{id}");
    }
    assert_eq!(server.retrieve(kept.as_str().unwrap(), &["family_name"]).await.status, 202);
}

async fn a_revocation_is_confirmed_again_only_to_its_sender(server: Fixture) {
    let [lost, sender, other] =
        [enroll(&server).await, enroll(&server).await, enroll(&server).await];
    for (device, status) in [(&sender, 204), (&sender, 204), (&other, 404)] {
        let reply = device.call(&server, "DELETE", &format!("devices/{}", lost.id), "").await;
        assert_eq!(reply.status, status);
    }
}

async fn refusals_are_told_apart_only_to_whoever_has_the_key(server: Fixture) {
    let device = enroll(&server).await;
    let stranger = TestDevice { key: new_key(Curve::P256), ..device.clone() };
    let send = async |proof: &str| {
        server.send(Listener::Issuer, signed("GET", "account", "", proof)).await
    };
    let [used, late] = [(); 2].map(|()| device.proof_for(&server, "GET", "account", ""));
    let strangers = stranger.proof_for(&server, "GET", "account", "");
    assert_eq!(send(&used).await.status, 200);
    assert_eq!(code_of(&send(&used).await), (401, "misdirected".into()));
    server.wait(121);
    let misdated = send(&late).await;
    assert_eq!(code_of(&misdated), (401, "wrong-clock".into()));
    assert_eq!(misdated.header("date"), "Thu, 01 Jan 2026 00:02:01 GMT");

    let to_stranger = send(&strangers).await;
    server.admin("DELETE", &format!("/v1/holders/alice/devices/{}", device.id), "").await;
    assert_eq!(code_of(&to_stranger), (401, "device-refused".into()));
    assert_eq!(device.call(&server, "GET", "account", "").await.body, to_stranger.body);

    let body = json!({"code": code_for(&server, "alice").await}).to_string();
    let call = Call::new("POST", "/holder/v1/enroll", body.as_bytes());
    let proof = call.sign(&stranger.key, None, server.clock.now()).unwrap();
    let enrol =
        async || server.send(Listener::Issuer, signed("POST", "enroll", &body, &proof)).await;
    assert_eq!(enrol().await.status, 201);
    assert_eq!(code_of(&enrol().await), (401, "misdirected".into()));
}
