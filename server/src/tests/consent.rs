//! Live consent.

use std::time::Duration;

use mdoc_core::Consent::{Ask, Given};
use mdoc_core::{DocRequest, MDL_DOCTYPE, MDL_NAMESPACE, Release, ServerRequest};
use serde_json::{Value as Json, json};

use super::device::Device;
use super::fixture::{Fixture, Reply, request};
use super::oidc::{self, CALLBACK, CHALLENGE, Client, NAME, answer};
use crate::jobs::purge;
use crate::routes::Listener;
use crate::store::Secret;

super::on_both_databases!(
    the_holder_sees_who_asks_and_approves_some,
    an_approval_cannot_widen_a_request_or_a_release,
    any_other_request_cancels_the_token_and_the_holder_is_told,
    a_cancellation_beats_a_spending_that_is_under_way,
    an_openid_request_is_held_until_another_replica_takes_the_answer,
    an_unanswered_request_expires,
    the_holder_is_shown_what_would_really_leave,
    a_client_that_anyone_could_be_has_no_verified_name,
    prompt_none_asks_nobody_and_spends_nothing,
    waiting_is_bounded_and_ends_with_revocation_or_stopping,
    retrievals_leave_nothing_behind,
);

fn only(ids: &[&str]) -> Json {
    json!({MDL_DOCTYPE: {MDL_NAMESPACE: ids}})
}

async fn post(server: &Fixture, token: &str, wanted: &DocRequest, from: &str) -> Reply {
    let body = ServerRequest::new(token, [wanted.clone()]).to_json();
    let request =
        request("POST", "/prefix/identity", None).peer_addr(format!("{from}:1").parse().unwrap());
    server.send(Listener::Issuer, request.set_payload(body)).await
}

fn name() -> DocRequest {
    DocRequest::new(MDL_DOCTYPE).element(MDL_NAMESPACE, "family_name")
}

async fn until_waiting(server: &Fixture, count: usize) {
    while server.app.store.waiting() < count {
        tokio::time::sleep(Duration::from_millis(5)).await;
    }
}

async fn the_holder_sees_who_asks_and_approves_some(server: Fixture) {
    let device = Device::enroll(&server).await;
    let wanted = name()
        .retained_element(MDL_NAMESPACE, "age_over_18")
        .element(MDL_NAMESPACE, "age_over_65")
        .element(MDL_NAMESPACE, "call this number now")
        .with_info("reader_name", "Corner Shop");
    for token in [device.mint(&server, Ask), device.order(&server, Ask).await] {
        for _ in 0..2 {
            let reply = post(&server, &token, &wanted, HERE).await;
            assert_eq!(
                (reply.status, reply.header("retry-after"), reply.body.len()),
                (202, "1", 0)
            );
        }
        let shown = device.consents(&server).await["requests"].clone();
        let element = |id, retain| json!({"doctype": MDL_DOCTYPE, "namespace": MDL_NAMESPACE, "id": id, "retain": retain, "releasable": true, "essential": false});
        assert_eq!(shown.as_array().unwrap().len(), 1);
        assert_eq!(shown[0]["reader"], json!({"name": "Corner Shop", "verified": false}));
        assert_eq!(
            shown[0]["elements"],
            json!([
                element("family_name", false),
                element("age_over_18", true),
                element("age_over_65", false)
            ])
        );

        assert_eq!(device.approve(&server, only(&["age_over_18"])).await.status, 204);
        let again = device
            .call(
                &server,
                "POST",
                &format!("consents/{}", shown[0]["id"].as_str().unwrap()),
                json!({"approve": "all"}),
            )
            .await;
        assert_eq!(again.status, 409);
        let claims = post(&server, &token, &wanted, HERE).await.claims();
        assert_eq!(claims["namespaces"], json!({MDL_NAMESPACE: {"age_over_18": true}}));
        assert_eq!(post(&server, &token, &wanted, HERE).await.status, 401);
    }
    assert_eq!(server.rows("tokens"), 0);
}

async fn an_approval_cannot_widen_a_request_or_a_release(server: Fixture) {
    let device = Device::enroll(&server).await;
    let release: Release = serde_json::from_value(only(&["family_name", "birth_date"])).unwrap();
    let (token, wanted) = (
        device.mint_at(&server, &release, Ask, 0, 120),
        name().element(MDL_NAMESPACE, "given_name"),
    );
    post(&server, &token, &wanted, HERE).await;
    assert_eq!(device.consents(&server).await["requests"][0]["elements"][1]["releasable"], false);
    assert_eq!(device.approve(&server, only(&["birth_date"])).await.status, 422);
    assert_eq!(device.approve(&server, only(&["family_name", "given_name"])).await.status, 204);
    assert_eq!(
        post(&server, &token, &wanted, HERE).await.claims()["namespaces"],
        json!({MDL_NAMESPACE: {"family_name": "Specimen"}})
    );

    let token = device.order(&server, Ask).await;
    post(&server, &token, &wanted, HERE).await;
    device.approve(&server, json!("none")).await;
    assert!(post(&server, &token, &wanted, HERE).await.is_withheld());
}

async fn any_other_request_cancels_the_token_and_the_holder_is_told(server: Fixture) {
    let (device, client) =
        (Device::enroll(&server).await, Client::add(&server, "shop", true).await);
    let ordinary = post(&server, "unknown", &name(), HERE).await.body;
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
        post(&server, &token, &name(), HERE).await;
        let id = device.consents(&server).await["requests"][0]["id"].clone();
        let route = format!("consents/{}", id.as_str().unwrap());
        if is_approved_first {
            device.approve(&server, json!("all")).await;
        }
        match other {
            Some((wanted, from)) => {
                assert_eq!(post(&server, &token, wanted, from).await.body, ordinary)
            }
            None => assert_eq!(
                answer(&client.authorize(&server, &token, &[]).await)["error"],
                "access_denied"
            ),
        }
        assert_eq!(post(&server, &token, &name(), HERE).await.body, ordinary);
        let told = device.consents(&server).await;
        assert_eq!((&told["requests"], &told["cancelled"][0]["id"]), (&json!([]), &id));
        assert_eq!(
            device.call(&server, "POST", &route, json!({"approve": "all"})).await.status,
            410
        );
        assert_eq!(post(&server, &token, &name(), HERE).await.body, ordinary);
    }
}

async fn a_cancellation_beats_a_spending_that_is_under_way(server: Fixture) {
    let device = Device::enroll(&server).await;
    let token = device.order(&server, Ask).await;
    post(&server, &token, &name(), HERE).await;
    device.approve(&server, json!("all")).await;
    let found = server
        .app
        .store
        .find(Secret::Token(&token), Vec::new(), mdoc_crypto::testing::START)
        .await
        .unwrap();
    post(&server, &token, &name(), "192.0.2.2").await;
    assert!(!server.app.store.spend(found.unwrap()).await.unwrap());
}

async fn an_openid_request_is_held_until_another_replica_takes_the_answer(server: Fixture) {
    let (device, client) =
        (Device::enroll(&server).await, Client::add(&server, "shop", true).await);
    let (replica, token) = (server.replica(str::to_owned).unwrap(), device.mint(&server, Ask));
    let holder = async {
        let shown = device.call(&replica, "GET", "consents?wait=60", "").await.json();
        assert_eq!(shown["requests"][0]["reader"], json!({"name": "shop", "verified": true}));
        assert_eq!(shown["requests"][0]["elements"][0]["retain"], true);
        until_waiting(&server, 1).await;
        device.approve(&replica, only(&["family_name"])).await
    };
    let reader = async {
        until_waiting(&replica, 1).await;
        client.authorize(&server, &token, &[]).await
    };
    // Were either not woken, it would wait a minute or more.
    let (_, redirect) =
        tokio::time::timeout(Duration::from_secs(50), async { tokio::join!(holder, reader) })
            .await
            .unwrap();
    assert_eq!(
        client.exchange(&replica, &answer(&redirect)["code"], &[]).await.json()["scope"],
        format!("openid {NAME}")
    );
}

async fn the_holder_is_shown_what_would_really_leave(server: Fixture) {
    let device = Device::enroll(&server).await;
    let mint = || {
        device.mint_at(
            &server,
            &serde_json::from_value(only(&["age_over_21"])).unwrap(),
            Ask,
            0,
            120,
        )
    };
    let ages = DocRequest::new(MDL_DOCTYPE)
        .element(MDL_NAMESPACE, "age_over_18")
        .element(MDL_NAMESPACE, "age_over_21");
    let token = mint();
    post(&server, &token, &ages, HERE).await;
    assert_eq!(
        device.consents(&server).await["requests"][0]["elements"][0]["instead"],
        json!(["age_over_21"])
    );
    device.approve(&server, only(&["age_over_18"])).await;
    assert!(post(&server, &token, &ages, HERE).await.is_withheld());

    post(&server, &mint(), &ages.element(MDL_NAMESPACE, "portrait"), HERE).await;
    let shown = device.consents(&server).await["requests"][0]["elements"].clone();
    assert_eq!((&shown[1]["releasable"], &shown[2]["essential"]), (&json!(false), &json!(true)));
}

async fn a_client_that_anyone_could_be_has_no_verified_name(server: Fixture) {
    let server = oidc::with_open_registration(&server);
    let (device, mut metadata) = (
        Device::enroll(&server).await,
        json!({"redirect_uris": [CALLBACK], "client_name": "Police"}),
    );
    let stranger = Client::from(oidc::post(&server, "register", &metadata).await);
    metadata["token_endpoint_auth_method"] = json!("none");
    let public = Client::from(server.admin("PUT", "/v1/clients/app", metadata).await);
    let pkce = [("code_challenge", CHALLENGE), ("code_challenge_method", "S256")];
    for client in [stranger, public] {
        let (token, holder) = (device.mint(&server, Ask), async {
            let shown = device.call(&server, "GET", "consents?wait=60", "").await.json();
            device.approve(&server, json!("none")).await;
            shown["requests"][0]["reader"].clone()
        });
        let (reader, _) = tokio::join!(holder, client.authorize(&server, &token, &pkce));
        assert_eq!(reader, json!({"name": "Police", "verified": false}));
    }
}

async fn prompt_none_asks_nobody_and_spends_nothing(server: Fixture) {
    let (device, client) =
        (Device::enroll(&server).await, Client::add(&server, "shop", true).await);
    let silently =
        async |token: &str| answer(&client.authorize(&server, token, &[("prompt", "none")]).await);
    let token = device.mint(&server, Ask);
    assert_eq!(silently(&token).await["error"], "consent_required");
    assert_eq!(device.consents(&server).await["requests"], json!([]));
    assert_eq!(post(&server, &token, &name(), HERE).await.status, 202);
    assert!(silently(&device.mint(&server, Given)).await.contains_key("code"));
}

/// SQLite has one writer, so there nothing can come between.
#[actix_web::test]
async fn a_token_that_becomes_a_code_during_a_withdrawal_is_withdrawn_too() {
    let Some(server) = Fixture::on_postgres() else { return };
    let (token, now) = (server.token().await, mdoc_crypto::testing::START);
    let presented =
        server.app.store.find(Secret::Token(&token), Vec::new(), now).await.unwrap().unwrap();
    let ((has_read, read), (has_spent, spent)) =
        (tokio::sync::oneshot::channel(), std::sync::mpsc::channel());
    let (holder, grant, has_read) =
        (presented.holder.clone(), presented.grant.clone(), std::cell::Cell::new(Some(has_read)));
    let withdrawing = server.app.blocking(move |app| {
        let after_the_spending = |_: &_| {
            has_read.take().is_none_or(|first| first.send(()).is_ok() && spent.recv().is_ok())
        };
        app.store.change_holder(&holder, |rows| rows.withdraw_tokens(after_the_spending))
    });
    let spending = async {
        read.await.unwrap();
        assert!(
            server
                .app
                .store
                .spend_for(presented, Secret::Code("code"), &grant, crate::rules::later(now, 60))
                .await
                .unwrap()
        );
        has_spent.send(()).unwrap();
    };
    tokio::join!(withdrawing, spending).0.unwrap();
    assert_eq!(server.rows("tokens"), 0);
}

async fn an_unanswered_request_expires(server: Fixture) {
    let device = Device::enroll(&server).await;
    let [answered, ignored] =
        [(); 2].map(|()| device.mint_at(&server, &Release::all(), Ask, 0, 10));
    post(&server, &answered, &name(), HERE).await;
    server.wait(1);
    post(&server, &ignored, &name(), HERE).await;
    server.wait(98);
    assert_eq!(
        post(&server, &ignored, &name(), HERE).await.status,
        202,
        "the holder has time beyond the token's life"
    );
    device.approve(&server, json!("all")).await;
    server.wait(2);
    assert_eq!(device.consents(&server).await["requests"], json!([]));
    assert_eq!(
        [
            post(&server, &ignored, &name(), HERE).await.status,
            post(&server, &answered, &name(), HERE).await.status
        ],
        [401, 200]
    );
}

async fn waiting_is_bounded_and_ends_with_revocation_or_stopping(server: Fixture) {
    let server = server.replica(|config| format!("{config}[holders]\nmax_waiting = 2")).unwrap();
    let (lost, kept) = (Device::enroll(&server).await, Device::enroll(&server).await);
    let poll =
        async |device: &Device| device.call(&server, "GET", "consents?wait=60", "").await.status;
    let revoked = async {
        let status = poll(&lost).await;
        server.app.store.stop_waiting();
        status
    };
    let operator = async {
        until_waiting(&server, 2).await;
        let status = poll(&kept).await;
        server.admin("DELETE", &format!("/v1/holders/alice/devices/{}", lost.id), "").await;
        status
    };
    let all = tokio::time::timeout(Duration::from_secs(50), async {
        tokio::join!(revoked, poll(&kept), operator)
    });
    assert_eq!(all.await.unwrap(), (401, 200, 503));
    assert_eq!(server.app.store.waiting(), 0);
}

/// Rows that are equal to the byte are equal once decrypted too, and this misses no table or column.
async fn retrievals_leave_nothing_behind(server: Fixture) {
    let server = server
        .replica(|config| {
            format!(
                "{config}[readers]\nrequests_per_minute = 0\n[holders]\nrequests_per_minute = 0"
            )
        })
        .unwrap();
    let (device, client) =
        (Device::enroll(&server).await, Client::add(&server, "shop", true).await);
    let before = server.dump();
    assert!(before.iter().any(|(table, _)| table == "devices"));
    for round in 0..1000 {
        let consent = if round % 25 < 2 { Ask } else { Given };
        let token = if round % 10 == 0 {
            device.order(&server, consent).await
        } else {
            device.mint(&server, consent)
        };
        if consent == Ask {
            post(&server, &token, &name(), HERE).await;
            device.approve(&server, json!("all")).await;
        }
        if consent == Given && round % 7 == 0 {
            let code = answer(&client.authorize(&server, &token, &[]).await)["code"].clone();
            assert_eq!(client.exchange(&server, &code, &[]).await.status, 200);
        } else {
            assert_eq!(post(&server, &token, &name(), HERE).await.status, 200);
        }
    }
    assert_ne!(server.dump(), before);
    server.wait(600);
    purge::run(&server.app).await.unwrap();
    assert_eq!(server.dump(), before);
    assert_eq!(server.app.metrics.documents_released.get(), 1000);
}

const HERE: &str = "192.0.2.1";
