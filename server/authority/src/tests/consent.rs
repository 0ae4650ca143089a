//! Live consent.

use super::client::metadata;
use std::time::Duration;

use mdoc_core::Consent::{Ask, Given};
use mdoc_core::encoding::base64url;
use mdoc_core::{DocRequest, ErrorCode, MDL_NAMESPACE, Release};
use mdoc_kit::Clock;
use mdoc_store::{AuthMethod, TokenSecret};
use serde_json::json;

use super::client::TestClient;
use super::fixture::{ANSWERED, ASKED, BAD_TOKEN, HERE, code_of, from, only, wanted};
use crate::retrieval::ClientMetadata;
use crate::testing::{TestAuthority, TestDevice};
use crate::time::later;

crate::on_both_databases!(
    an_approval_cannot_widen_a_request_or_a_release,
    any_other_request_cancels_the_token_and_the_holder_is_told,
    a_cancellation_beats_a_spending_that_is_under_way,
    an_openid_request_is_held_until_another_replica_takes_the_answer,
    the_holder_is_shown_what_would_really_leave,
    a_client_that_anyone_could_be_has_no_verified_name,
    a_known_clients_name_is_verified_only_once_it_is_proved,
    prompt_none_asks_nobody_and_spends_nothing,
    an_unanswered_request_expires,
    waiting_is_bounded_and_ends_with_revocation_or_stopping,
    retrievals_leave_nothing_behind,
);

fn name() -> DocRequest {
    wanted(&["family_name"])
}

pub async fn until_waiting(server: &TestAuthority, count: usize) {
    while server.store().waiting() < count {
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
}

async fn an_approval_cannot_widen_a_request_or_a_release(server: TestAuthority) {
    let device = TestDevice::enroll(&server);
    let token = device.mint_at(&server, &only(&["family_name", "birth_date"]), Ask, 0, 120);
    let names = ["family_name", "given_name"];
    server.retrieve(&token, &names).await;
    assert!(!device.consents(&server).await.requests[0].elements[1].releasable);
    assert_eq!(
        code_of(device.approve(&server, Some(only(&["birth_date"]))).await),
        Some(ErrorCode::Invalid)
    );
    device.approve(&server, Some(only(&names))).await.unwrap();
    assert_eq!(
        server.retrieve(&token, &names).await.elements(),
        json!({"family_name": "Specimen"})
    );

    let token = device.order(&server, Ask).await;
    server.retrieve(&token, &names).await;
    device.approve(&server, Some(only(&[]))).await.unwrap();
    assert!(server.retrieve(&token, &names).await.is_withheld());
}

async fn any_other_request_cancels_the_token_and_the_holder_is_told(server: TestAuthority) {
    let device = TestDevice::enroll(&server);
    let client = TestClient::add(&server, "shop", true);
    let others = [
        Some((name(), "192.0.2.2")),
        Some((name().with_info("nonce", "other"), HERE)),
        Some((name().retained_element(MDL_NAMESPACE, "family_name"), HERE)),
        None,
    ];
    for (other, is_approved_first) in others.iter().zip([false, true, false, true]) {
        let token = if is_approved_first {
            device.mint(&server, Ask)
        } else {
            device.order(&server, Ask).await
        };
        assert_eq!(server.outcome(&token).await, ASKED);
        let id = device.consents(&server).await.requests.remove(0).id;
        if is_approved_first {
            device.approve(&server, None).await.unwrap();
        }
        match other {
            Some((wanted, address)) => {
                assert_eq!(server.ask(&from(address), &token, wanted).await.outcome(), BAD_TOKEN)
            }
            None => {
                assert_eq!(client.authorize(&server, &token, "").await["error"], "access_denied")
            }
        }
        assert_eq!(server.outcome(&token).await, BAD_TOKEN);
        let told = device.consents(&server).await;
        assert!(told.requests.is_empty() && told.cancelled[0].id == id);
        let late = server.consents.answer(&device.caller(&server).await, &id, None);
        assert_eq!(code_of(late), Some(ErrorCode::Cancelled));
        assert_eq!(server.outcome(&token).await, BAD_TOKEN);
    }
}

async fn a_cancellation_beats_a_spending_that_is_under_way(server: TestAuthority) {
    let device = TestDevice::enroll(&server);
    let token = device.order(&server, Ask).await;
    server.outcome(&token).await;
    device.approve(&server, None).await.unwrap();
    let found = server.retrieval.tokens.find(&token, &[]).await.unwrap().unwrap();
    server.ask(&from("192.0.2.2"), &token, &name()).await;
    assert!(!server.store().spend(found).await.unwrap());
}

async fn an_openid_request_is_held_until_another_replica_takes_the_answer(server: TestAuthority) {
    let device = TestDevice::enroll(&server);
    let client = TestClient::add(&server, "shop", true);
    let replica = server.with("");
    let token = device.mint(&server, Ask);
    let holder = async {
        let shown = device.wait_for_consents(&replica).await.unwrap().requests.remove(0);
        assert_eq!(json!(shown.reader), json!({"name": "shop", "verified": false}));
        assert!(shown.elements[0].retain);
        until_waiting(&server, 1).await;
        device.approve(&replica, Some(only(&["family_name"]))).await.unwrap();
    };
    let reader = async {
        until_waiting(&replica, 1).await;
        client.code(&server, &token).await
    };
    // Were either not woken, it would wait a minute or more.
    let both =
        tokio::time::timeout(Duration::from_secs(50), async { tokio::join!(holder, reader) });
    let ((), code) = both.await.unwrap();
    assert_eq!(
        client.exchange(&replica, &code).await.unwrap().scope,
        format!("openid {MDL_NAMESPACE}:family_name")
    );
}

async fn the_holder_is_shown_what_would_really_leave(server: TestAuthority) {
    let device = TestDevice::enroll(&server);
    let mint = || device.mint_at(&server, &only(&["age_over_21"]), Ask, 0, 120);
    let token = mint();
    let ages = ["age_over_18", "age_over_21"];
    server.retrieve(&token, &ages).await;
    assert_eq!(device.consents(&server).await.requests[0].elements[0].instead, ["age_over_21"]);
    device.approve(&server, Some(only(&["age_over_18"]))).await.unwrap();
    assert!(server.retrieve(&token, &ages).await.is_withheld());

    server.retrieve(&mint(), &["age_over_18", "age_over_21", "portrait"]).await;
    let shown = device.consents(&server).await.requests.remove(0).elements;
    assert!(!shown[1].releasable && shown[2].essential);
}

async fn a_client_that_anyone_could_be_has_no_verified_name(server: TestAuthority) {
    let server = server.with("[oidc]\nopen_registration = true");
    let device = TestDevice::enroll(&server);
    let police = || ClientMetadata { client_name: Some("Police".into()), ..metadata() };
    let admitted = server.clients.admit_registration(&from(HERE)).unwrap();
    let stranger = server.clients.register_itself(admitted, police());
    let public = ClientMetadata { token_endpoint_auth_method: Some(AuthMethod::None), ..police() };
    let public = server.clients.put(&server.operator(), "app", public);
    let pkce = format!("code_challenge={}&code_challenge_method=S256", base64url([0; 32]));
    for client in [stranger, public].map(|registered| TestClient::of(registered.unwrap())) {
        let token = device.mint(&server, Ask);
        let holder = async {
            let shown = device.wait_for_consents(&server).await.unwrap().requests.remove(0);
            device.approve(&server, Some(only(&[]))).await.unwrap();
            shown.reader
        };
        let (reader, _) = tokio::join!(holder, client.authorize(&server, &token, &pkce));
        assert_eq!(json!(reader), json!({"name": "Police", "verified": false}));
    }
}

async fn a_known_clients_name_is_verified_only_once_it_is_proved(server: TestAuthority) {
    let device = TestDevice::enroll(&server);
    let client = TestClient::add(&server, "shop", true);
    for (secret, verified) in [(None, false), (Some("guess"), false), (Some(&*client.secret), true)]
    {
        let token = device.mint(&server, Ask);
        let holder = async {
            let shown = device.wait_for_consents(&server).await.unwrap().requests.remove(0);
            device.approve(&server, None).await.unwrap();
            shown.reader
        };
        let proof = secret.map(|secret| format!("client_secret={secret}")).unwrap_or_default();
        let (reader, _) = tokio::join!(holder, client.authorize(&server, &token, &proof));
        assert_eq!(json!(reader), json!({"name": "shop", "verified": verified}));
    }
}

async fn prompt_none_asks_nobody_and_spends_nothing(server: TestAuthority) {
    let device = TestDevice::enroll(&server);
    let client = TestClient::add(&server, "shop", true);
    let silently = async |token: &str| client.authorize(&server, token, "prompt=none").await;
    let token = device.mint(&server, Ask);
    assert_eq!(silently(&token).await["error"], "consent_required");
    assert!(device.consents(&server).await.requests.is_empty());
    assert_eq!(server.outcome(&token).await, ASKED);
    assert!(silently(&device.mint(&server, Given)).await.contains_key("code"));
}

/// SQLite has one writer, so there nothing can come between.
#[tokio::test]
async fn a_token_that_becomes_a_code_during_a_withdrawal_is_withdrawn_too() {
    let Some(server) = TestAuthority::on_postgres() else { return };
    let token = server.retrieval.tokens.find(&server.token(), &[]).await.unwrap().unwrap();
    let (has_read, read) = tokio::sync::oneshot::channel();
    let (has_spent, spent) = std::sync::mpsc::channel();
    let holder = token.holder.clone();
    let grant = token.grant.clone();
    let has_read = std::cell::Cell::new(Some(has_read));
    let withdrawing = server.lanes.operators.run(&server.jobs.database.store, move |store| {
        let after_the_spending = |_: &_| {
            has_read.take().is_none_or(|first| first.send(()).is_ok() && spent.recv().is_ok())
        };
        store.change_holder(&holder, |rows| rows.withdraw_tokens(after_the_spending))
    });
    let spending = async {
        read.await.unwrap();
        let end = later(server.clock.now(), 60);
        assert!(
            server.store().spend_for(token, TokenSecret::Code("code"), &grant, end).await.unwrap()
        );
        has_spent.send(()).unwrap();
    };
    tokio::join!(withdrawing, spending).0.unwrap();
    assert_eq!(server.rows("tokens"), 0);
}

async fn an_unanswered_request_expires(server: TestAuthority) {
    let device = TestDevice::enroll(&server);
    let [answered, ignored] =
        [(); 2].map(|()| device.mint_at(&server, &Release::all(), Ask, 0, 10));
    server.outcome(&answered).await;
    server.wait(1);
    server.outcome(&ignored).await;
    server.wait(98);
    assert_eq!(
        server.outcome(&ignored).await,
        ASKED,
        "the holder has time beyond the token's life"
    );
    device.approve(&server, None).await.unwrap();
    server.wait(2);
    assert!(device.consents(&server).await.requests.is_empty());
    assert_eq!(
        [server.outcome(&ignored).await, server.outcome(&answered).await],
        [BAD_TOKEN, ANSWERED]
    );
}

async fn waiting_is_bounded_and_ends_with_revocation_or_stopping(server: TestAuthority) {
    let server = server.with("[holders]\nmax_waiting = 2");
    let [lost, kept] = [(); 2].map(|()| TestDevice::enroll(&server));
    let poll = async |device: &TestDevice| code_of(device.wait_for_consents(&server).await);
    let revoked = async {
        let outcome = poll(&lost).await;
        server.health.end_waits();
        outcome
    };
    let operator = async {
        until_waiting(&server, 2).await;
        let one_too_many = poll(&kept).await;
        server.devices.revoke(&server.operator(), "alice", &lost.id).unwrap();
        one_too_many
    };
    let all = tokio::time::timeout(Duration::from_secs(50), async {
        tokio::join!(revoked, poll(&kept), operator)
    });
    assert_eq!(
        all.await.unwrap(),
        (Some(ErrorCode::DeviceRefused), None, Some(ErrorCode::Unavailable))
    );
    assert_eq!(server.store().waiting(), 0);
}

/// Rows that are equal to the byte are equal once decrypted too, and this misses no table or column.
async fn retrievals_leave_nothing_behind(server: TestAuthority) {
    let server = server.with("[readers]\nrequests_per_minute = 0");
    let device = TestDevice::enroll(&server);
    let client = TestClient::add(&server, "shop", true);
    server.wait(600);
    server.purge().await;
    let before = server.store().dump();
    assert!(before.iter().any(|(table, _)| table == "devices"));
    for round in 0..1000 {
        let consent = if round % 25 < 2 { Ask } else { Given };
        let token = if round % 10 == 0 {
            device.order(&server, consent).await
        } else {
            device.mint(&server, consent)
        };
        if consent == Ask {
            server.outcome(&token).await;
            device.approve(&server, None).await.unwrap();
        }
        if consent == Given && round % 7 == 0 {
            client.exchange(&server, &client.code(&server, &token).await).await.unwrap();
        } else {
            assert_eq!(server.outcome(&token).await, ANSWERED);
        }
    }
    assert_ne!(server.store().dump(), before);
    server.wait(600);
    server.purge().await;
    let but_receipts = |mut dump: Vec<(String, _)>| {
        dump.retain(|(table, _)| table != "used_ids");
        dump
    };
    assert_eq!(but_receipts(server.store().dump()), but_receipts(before.clone()));
    assert_eq!(server.rows("used_ids"), 2 * 80, "only an approval leaves receipts");
    server.wait(25 * 3600);
    server.purge().await;
    assert_eq!(server.store().dump(), before);
    assert_eq!(server.metrics.documents_released.get(), 1000);
}
