use mdoc_core::{MDL_DOCTYPE, MDL_NAMESPACE};
use mdoc_crypto::Curve;
use mdoc_crypto::testing::{START, day};
use mdoc_crypto::x509::Profile;
use serde_json::json;

use super::fixture::{Fixture, save};
use crate::jobs::{expiries, purge};
use crate::store::Expiring;

super::on_both_databases!(
    a_token_yields_what_is_asked_for_and_released_once,
    unknown_expired_spent_and_withdrawn_tokens_get_one_answer,
    of_many_requests_with_one_token_on_two_replicas_one_succeeds,
    a_malformed_request_spends_nothing,
    only_an_active_document_of_a_retrievable_type_is_released,
    a_day_begins_in_the_authoritys_time_zone,
    an_ending_signer_is_warned_of_and_then_replaced_or_readiness_fails,
    a_revoked_signer_signs_nothing_and_spends_nothing,
    expired_tokens_are_purged_and_live_ones_kept,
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
    let (spent, expired) = (server.token().await, server.token().await);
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

async fn of_many_requests_with_one_token_on_two_replicas_one_succeeds(server: Fixture) {
    let replicas = [server.replica(str::to_owned).unwrap(), server.clone()];
    for _ in 0..5 {
        let token = server.token().await;
        let racing = replicas.iter().cycle().take(64).map(|replica| {
            let (replica, token) = (replica.clone(), token.clone());
            actix_web::rt::spawn(
                async move { replica.retrieve(&token, &["family_name"]).await.status },
            )
        });
        let mut statuses = Vec::new();
        for race in racing.collect::<Vec<_>>() {
            statuses.push(race.await.unwrap());
        }
        statuses.sort_unstable();
        assert_eq!(statuses, [[200].as_slice(), &[401; 63]].concat());
    }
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

async fn only_an_active_document_of_a_retrievable_type_is_released(server: Fixture) {
    let is_withheld = async |server: &Fixture| {
        server.retrieve(&server.token().await, &["family_name"]).await.is_withheld()
    };
    assert!(!is_withheld(&server).await);
    assert!(
        is_withheld(
            &server
                .replica(|config| format!("{config}[retrieval]\ndoctypes = [\"org.micov.1\"]"))
                .unwrap()
        )
        .await
    );
    for (status, expected) in [("suspended", true), ("active", false), ("revoked", true)] {
        assert_eq!(
            (server.set_status(status).await, is_withheld(&server).await),
            (200, expected),
            "{status}"
        );
    }
}

async fn a_day_begins_in_the_authoritys_time_zone(server: Fixture) {
    let ahead = server
        .replica(|config| {
            config.replace("[issuer]\n", "[issuer]\ntime_zone = 'Pacific/Kiritimati'\n")
        })
        .unwrap();
    let ask = async |at: &Fixture| at.retrieve(&at.token().await, &["age_over_18"]).await;
    server.wait(11 * 3600);
    server.put_licence(json!({"birth_date": "2008-01-02"})).await;
    for (at, is_adult) in [(&server, false), (&ahead, true)] {
        assert_eq!(ask(at).await.claims()["namespaces"][MDL_NAMESPACE]["age_over_18"], is_adult);
    }
    server.put_licence(json!({"expiry_date": "2026-01-01"})).await;
    assert_eq!([ask(&server).await.is_withheld(), ask(&ahead).await.is_withheld()], [false, true]);
}

async fn an_ending_signer_is_warned_of_and_then_replaced_or_readiness_fails(server: Fixture) {
    let ending = server
        .root
        .issue_with(Profile::JwsSigner, Curve::P384, |template| template.days = Some(60));
    let ending = save(&server.folder, "ending", &ending);
    let alone = server.replica(|config| config.replace("'signer.", "'ending.")).unwrap();
    let with_next = server
        .replica(|config| config.replace("[[signer]]", &format!("[[signer]]\n{ending}[[signer]]")))
        .unwrap();
    let is_warned = || {
        expiries::warnings(&alone.app).iter().any(|warning| warning.starts_with("the jws-signer"))
    };
    let algorithm = async |server: &Fixture, token: &str| {
        server.retrieve(token, &["family_name"]).await.jws().algorithm().to_owned()
    };

    assert!(!is_warned());
    server.wait(20 * 86_400);
    assert!(is_warned());
    assert_eq!(algorithm(&with_next, &server.token().await).await, "ES384");
    assert_eq!(alone.admin("GET", "/health/ready", "").await.status, 200);

    // A JWT signed now would outlive the certificate.
    server.wait(40 * 86_400 - 60);
    let token = server.token().await;
    let refused = alone.retrieve(&token, &["family_name"]).await;
    assert_eq!((refused.status, refused.header("retry-after")), (503, "2"));
    assert_eq!(alone.admin("GET", "/health/ready", "").await.status, 503);
    assert_eq!(algorithm(&with_next, &token).await, "ES256");
}

async fn a_revoked_signer_signs_nothing_and_spends_nothing(server: Fixture) {
    let next = server.root.issue_with(Profile::JwsSigner, Curve::P521, |_| {});
    let next = save(&server.folder, "next", &next);
    let token = server.token().await;
    server.upload(server.root.crl(1, day(0), &[&server.signer.certificate]).der()).await;
    assert_eq!(server.retrieve(&token, &["family_name"]).await.status, 503);
    let renewed = server.replica(|config| format!("{config}[[signer]]\n{next}")).unwrap();
    assert_eq!(renewed.retrieve(&token, &["family_name"]).await.jws().algorithm(), "ES512");
}

async fn expired_tokens_are_purged_and_live_ones_kept(server: Fixture) {
    server.put_licence(json!({})).await;
    for _ in 0..2 {
        server.mint(json!({"release": "all", "count": 600, "ttl_seconds": 10})).await;
    }
    let live = server.token().await;
    server.wait(10);
    let (store, end) = (&server.app.store, START + std::time::Duration::from_secs(10));
    let some = store.expired(Expiring::Tokens, end, 100).unwrap();
    assert_eq!(store.purge(Expiring::Tokens, &some, START).unwrap(), 0, "they were live then");
    assert_eq!(store.purge(Expiring::Tokens, &some, end).unwrap(), 100);
    purge::run(&server.app).await.unwrap();
    assert_eq!(server.rows("tokens"), 1);
    assert_eq!(server.retrieve(&live, &["family_name"]).await.status, 200);
}
