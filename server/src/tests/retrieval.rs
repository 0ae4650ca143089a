//! The WebAPI's requests, answers and refusals.

use mdoc_core::{MDL_DOCTYPE, MDL_NAMESPACE};
use mdoc_crypto::testing::START;
use serde_json::json;

use super::fixture::Fixture;

mdoc_authority::on_both_databases!(
    a_token_yields_what_is_asked_for_and_released_once,
    unknown_expired_spent_and_withdrawn_tokens_get_one_answer,
    a_malformed_request_spends_nothing,
    our_own_failures_have_their_status_and_tell_no_cause,
);

async fn a_token_yields_what_is_asked_for_and_released_once(server: Fixture) {
    server.put_licence(json!({})).await;
    let release =
        json!({MDL_DOCTYPE: {MDL_NAMESPACE: ["portrait", "given_name", "age_over_18", "height"]}});
    let token = server.mint(json!({"release": release})).await;
    let asked =
        json!({"portrait": true, "family_name": false, "height": false, "age_over_16": false});
    let documents = json!([
        {"docType": "org.example.other", "nameSpaces": {"x": {"y": false}}},
        {"docType": MDL_DOCTYPE, "nameSpaces": {MDL_NAMESPACE: asked}},
    ]);
    let request = json!({"version": "1.0", "token": token, "docRequests": documents});
    let reply = server.post_identity(&request).await;

    assert_eq!(
        (reply.header("content-type"), reply.header("cache-control")),
        ("application/jwt", "no-store")
    );
    assert_eq!(reply.json()["documentErrors"], json!([{"org.example.other": 0}]));
    let expected = json!({
        "doctype": MDL_DOCTYPE,
        "namespaces": {MDL_NAMESPACE: {"portrait": "_9j_4AAC_9k", "age_over_18": true}},
        "errors": {MDL_NAMESPACE: {"family_name": 0, "height": 0}},
        "iat": START.as_second(),
        "exp": START.as_second() + 120,
    });
    assert_eq!(reply.claims(), expected);
    assert_eq!(server.post_identity(&request).await.status, 401);
    assert_eq!(server.rows("tokens"), 0);
}

async fn unknown_expired_spent_and_withdrawn_tokens_get_one_answer(server: Fixture) {
    let spent = server.token().await;
    let expired = server.token().await;
    let withdrawn = server.mint(json!({"release": "all", "ttl_seconds": 3600})).await;
    server.wait(119);
    assert_eq!(server.retrieve(&spent, &["family_name"]).await.status, 200);
    let mut replies = vec![
        server.retrieve("unknown", &["family_name"]).await,
        server.retrieve(&spent, &["family_name"]).await,
    ];
    server.wait(1);
    replies.push(server.retrieve(&expired, &["family_name"]).await);
    server.admin("DELETE", "/v1/holders/alice", "").await;
    server.put_licence(json!({})).await;
    replies.push(server.retrieve(&withdrawn, &["family_name"]).await);
    assert!(
        replies.iter().all(|reply| reply.status == 401 && reply.body == replies[0].body),
        "{replies:?}"
    );
}

async fn a_malformed_request_spends_nothing(server: Fixture) {
    let token = server.token().await;
    let wanted =
        json!([{"docType": MDL_DOCTYPE, "nameSpaces": {MDL_NAMESPACE: {"family_name": false}}}]);
    let with = |more: &str| format!(r#"{{"token": "{token}", "docRequests": {wanted}, {more}}}"#);
    let cases = [
        (with(r#""version": "2.0""#), 400, "version"),
        (with(r#""version": "1.0", "version": "1.0""#), 400, "repeated"),
        (with(r#""version": "1.0","#), 400, "not valid JSON"),
        (
            with(&format!(r#""version": "1.0", "x": {}{}"#, "[".repeat(40), "]".repeat(40))),
            400,
            "32 levels",
        ),
        (with(&format!(r#""version": "1.0", "x": "{}""#, "x".repeat(70_000))), 413, "65536 bytes"),
    ];
    for (body, status, cause) in cases {
        let reply = server.post_identity(body).await;
        assert!(
            reply.status == status && reply.text().contains(cause),
            "{cause}: {}",
            reply.text()
        );
    }
    assert_eq!(server.post_identity(with(r#""version": "1.0""#)).await.status, 200);
}

async fn our_own_failures_have_their_status_and_tell_no_cause(server: Fixture) {
    let token = server.token().await;
    server.sql("UPDATE large_values SET sealed = holder");
    let tampered = server.retrieve(&token, &["portrait"]).await;
    assert_eq!((tampered.status, &tampered.json()["code"]), (500, &json!("internal")));
    assert!(!tampered.text().contains("authentic"));

    assert_eq!(server.admin("GET", "/health/ready", "").await.status, 200);
    server.upload(server.root.crl(1, START, &[&server.signer.certificate]).der()).await;
    let unsigned = server.retrieve(&token, &["family_name"]).await;
    assert_eq!((unsigned.status, unsigned.header("retry-after")), (503, "2"));
    assert_eq!(server.admin("GET", "/health/ready", "").await.status, 503);
}
