//! Making offers, and spending their codes.

use futures_util::future::join_all;
use mdoc_authority::Scope;
use mdoc_core::encoding::from_any_base64;
use mdoc_core::testing::licence;
use mdoc_core::{MDL_DOCTYPE, qr};
use mdoc_credentials::openid4vci::PRE_AUTHORIZED;
use mdoc_crypto::testing::day;
use mdoc_kit::files;
use serde_json::json;

use super::wallet::{ID, Wallet, form};
use crate::http::Listener;
use crate::tests::device::{code_for, try_enrolling};
use crate::tests::fixture::{DOCUMENT, Fixture, request};

mdoc_authority::on_both_databases!(
    an_offer_is_a_link_and_a_picture_and_is_listed_without_its_secrets,
    no_offer_is_made_that_its_wallet_would_be_refused,
    of_64_uses_of_one_code_on_two_replicas_one_succeeds,
    five_wrong_transaction_codes_end_an_offer_however_they_arrive,
    a_malformed_request_spends_neither_the_code_nor_a_try,
    an_offer_is_not_spent_while_nothing_can_sign,
    an_offer_ends_with_its_time_and_is_no_enrolment_code,
    wallets_count_towards_the_limit_on_devices,
);

async fn an_offer_is_a_link_and_a_picture_and_is_listed_without_its_secrets(server: Fixture) {
    let server = server.for_wallets("").await;
    let made = server.offer(json!({"png": true, "svg": true})).await;
    let grant = json!({"pre-authorized_code": made.code, "tx_code": {"length": 6}});
    assert_eq!(
        made.offer,
        json!({"credential_issuer": ID, "credential_configuration_ids": [MDL_DOCTYPE], "grants": {PRE_AUTHORIZED: grant}})
    );
    assert!(made.tx_code.len() == 6 && made.tx_code.bytes().all(|byte| byte.is_ascii_digit()));
    assert!(from_any_base64(&made.code).unwrap().len() >= 16);
    let picture = from_any_base64(made.answer["png"].as_str().unwrap()).unwrap();
    assert_eq!(json!(qr::scan(&picture).unwrap()), json!([made.answer["offer_uri"]]));
    assert!(made.answer["svg"].as_str().unwrap().contains("<svg"));

    let listed = json!({"id": made.answer["id"], "kind": "offer", "doctypes": [MDL_DOCTYPE], "expires_at": made.answer["expires_at"]});
    assert_eq!(server.listed("enrollments").await, [listed]);
    let cancel = format!("/v1/holders/alice/enrollments/{}", made.answer["id"].as_str().unwrap());
    assert_eq!(server.admin("DELETE", &cancel, "").await.status, 204);
    server.post("token", &[], made.form()).await.assert_refused(400, "invalid_grant", "cancelled");

    let plain = server.offer(json!({"tx_code": false})).await;
    assert_eq!(plain.offer["grants"][PRE_AUTHORIZED], json!({"pre-authorized_code": plain.code}));
    assert_eq!(plain.answer.get("tx_code"), None);
    server.post("token", &[], plain.form()).await.granted();
    let log = server.admin("GET", "/v1/audit?holder=alice", "").await.text();
    assert!(
        log.contains("device.offer") && log.contains("device.enroll") && !log.contains(&plain.code),
        "{log}"
    );
}

async fn no_offer_is_made_that_its_wallet_would_be_refused(server: Fixture) {
    let path = format!("{DOCUMENT}/offers");
    let refusal = async |server: &Fixture, path: &str, body: &str| {
        let reply = server.admin("POST", path, body).await;
        (reply.status, reply.json()["detail"].as_str().unwrap().to_owned())
    };
    server.add_alice().await;
    assert_eq!(refusal(&server, &path, "").await, (409, "this server has no [openid4vci]".into()));
    let others = server.for_wallets("doctypes = ['org.micov.1']").await;
    assert_eq!(
        refusal(&others, &path, "").await,
        (409, "this type is not in openid4vci.doctypes".into())
    );

    let server = server.for_wallets("").await;
    assert_eq!(refusal(&server, &path.replace("alice", "nobody"), "").await.0, 404);
    assert_eq!(refusal(&server, &path, r#"{"ttl_seconds": 0}"#).await.0, 422);
    let stale =
        request("POST", &path, Some(&server.admin_key)).insert_header(("if-match", "\"old\""));
    assert_eq!(server.send(Listener::Admin, stale).await.status, 412);
    for (scope, status) in [(Scope::Read, 403), (Scope::Wallets, 403), (Scope::Devices, 201)] {
        let key = server.key_with(&[scope]).secret;
        assert_eq!(
            server.send(Listener::Admin, request("POST", &path, Some(&key))).await.status,
            status
        );
    }
    server
        .admin(
            "PUT",
            DOCUMENT,
            json!({"namespaces": licence(json!({"expiry_date": "2025-06-01"}))}),
        )
        .await;
    assert!(refusal(&server, &path, "").await.1.contains("expired"));
    server.set_status("suspended").await;
    assert!(refusal(&server, &path, "").await.1.contains("suspended"));
}

async fn of_64_uses_of_one_code_on_two_replicas_one_succeeds(server: Fixture) {
    let one = server.for_wallets("").await;
    let replicas = [one.replica(str::to_owned).unwrap(), one];
    let offer = replicas[0].offer(json!({})).await;
    let racing = replicas
        .iter()
        .cycle()
        .take(64)
        .map(async |replica| Wallet::new().ask_for_tokens(replica, offer.form()).await);
    let (won, lost): (Vec<_>, Vec<_>) =
        join_all(racing).await.into_iter().partition(|reply| reply.status == 200);
    assert_eq!((won.len(), replicas[1].listed("devices").await.len()), (1, 1));
    lost.iter().for_each(|reply| reply.assert_refused(400, "invalid_grant", "spent"));
    assert_eq!(server.rows("enrollments"), 0);
}

async fn five_wrong_transaction_codes_end_an_offer_however_they_arrive(server: Fixture) {
    let one = server.for_wallets("").await;
    let replicas = [one.replica(str::to_owned).unwrap(), one];
    for (guesses, status) in [(4, 200), (5, 400), (40, 400)] {
        let offer = replicas[0].offer(json!({})).await;
        let wrong = replicas
            .iter()
            .cycle()
            .take(guesses)
            .map(|replica| replica.post("token", &[], offer.form_with("wrong")));
        join_all(wrong).await.iter().for_each(|reply| {
            reply.assert_refused(400, "invalid_grant", "transaction code is wrong")
        });
        assert_eq!(
            replicas[0].post("token", &[], offer.form()).await.status,
            status,
            "after {guesses}"
        );
    }
    let log = replicas[0].admin("GET", "/v1/audit?holder=alice", "").await.text();
    assert_eq!(log.matches("wrong codes").count(), 2);
}

async fn a_malformed_request_spends_neither_the_code_nor_a_try(server: Fixture) {
    let server = server.for_wallets("").await;
    let offer = server.offer(json!({})).await;
    let long_id = format!("&client_id={}", "x".repeat(201));
    let cases = [
        (offer.form_with(""), "invalid_request", "tx_code must be sent"),
        (offer.form() + "&tx_code=1", "invalid_request", "repeated"),
        (offer.form() + "&scope=org.micov.1", "invalid_scope", "names no document"),
        (
            offer.form() + "&authorization_details=[{}]",
            "invalid_authorization_details",
            "each detail",
        ),
        (offer.form() + &long_id, "invalid_client", "longer than"),
        (form(&[("grant_type", PRE_AUTHORIZED)]), "invalid_request", "code is missing"),
        (
            form(&[("grant_type", "authorization_code"), ("code", &offer.code)]),
            "unsupported_grant_type",
            "",
        ),
        (json!({"grant_type": PRE_AUTHORIZED}).to_string(), "invalid_request", "must be a form"),
    ];
    for (form, error, cause) in cases {
        server.post("token", &[], form).await.assert_refused(400, error, cause);
    }
    server.post("token", &[], "x".repeat(70_000)).await.assert_refused(
        413,
        "invalid_request",
        "limit",
    );
    server.post("token", &[], offer.form() + "&unknown=1&scope=openid").await.granted();

    let plain = server.offer(json!({"tx_code": false})).await;
    server.post("token", &[], plain.form_with("123456")).await.assert_refused(
        400,
        "invalid_request",
        "only then",
    );
}

async fn an_offer_is_not_spent_while_nothing_can_sign(server: Fixture) {
    let server = server.for_wallets("").await;
    let offer = server.offer(json!({})).await;
    let signer =
        files::read_certificate(&server.folder.path().join("document_signer.pem")).unwrap();
    assert!(server.upload(server.root.crl(1, day(0), &[&signer]).der()).await.status < 300);
    server.post("token", &[], offer.form()).await.assert_refused(
        503,
        "temporarily_unavailable",
        "",
    );
    assert_eq!(
        (server.listed("enrollments").await.len(), server.listed("devices").await.len()),
        (1, 0)
    );
}

async fn an_offer_ends_with_its_time_and_is_no_enrolment_code(server: Fixture) {
    let server = server.for_wallets("").await;
    let early = server.offer(json!({"ttl_seconds": 60})).await;
    let late = server.offer(json!({"ttl_seconds": 60, "tx_code": false})).await;
    let key = Wallet::new().key;
    assert_eq!(try_enrolling(&server, &key, &late.code).await.status, 401);
    let code = code_for(&server, "alice").await;
    let as_offer = form(&[("grant_type", PRE_AUTHORIZED), ("pre-authorized_code", &code)]);
    server.post("token", &[], as_offer).await.assert_refused(400, "invalid_grant", "unknown");

    server.wait(59);
    server.post("token", &[], early.form()).await.granted();
    server.wait(1);
    server.post("token", &[], late.form()).await.assert_refused(400, "invalid_grant", "expired");
}

async fn wallets_count_towards_the_limit_on_devices(server: Fixture) {
    let server = server.for_wallets("").await;
    let spare = server.offer(json!({})).await;
    let code = code_for(&server, "alice").await;
    let mut with_a_copy = Wallet::new();
    with_a_copy.tokens =
        server.post("token", &[], server.offer(json!({})).await.form()).await.granted();
    with_a_copy.fetch(&server).await.granted();
    server.post("token", &[], server.offer(json!({})).await.form()).await.granted();
    for _ in 2..16 {
        Wallet::with_tokens(&server).await;
    }
    server.post("token", &[], spare.form()).await.assert_refused(
        400,
        "invalid_grant",
        "too many devices",
    );
    assert_eq!(try_enrolling(&server, &Wallet::new().key, &code).await.status, 409);
    assert_eq!(server.admin("POST", &format!("{DOCUMENT}/offers"), "").await.status, 409);

    // The one that has neither a copy nor a token left makes room, and the refusal above spent nothing.
    server.wait(300);
    server.offer(json!({})).await;
    server.post("token", &[], spare.form()).await.granted();
    assert_eq!(
        (server.listed("devices").await.len(), server.listed("copies").await.len()),
        (16, 1)
    );
}
