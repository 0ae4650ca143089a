//! Tokens that the server minted, the documents that they release, and who signs.

use super::fixture::order;
use mdoc_core::Consent::Given;
use mdoc_core::MDL_NAMESPACE;
use mdoc_crypto::Curve;
use mdoc_crypto::testing::{START, day};
use mdoc_crypto::x509::Profile;
use mdoc_store::{Expiring, Status};
use serde_json::json;

use super::fixture::{ANSWERED, BAD_TOKEN, UNAVAILABLE, only};
use crate::error::Refusal;
use crate::retrieval::TokenOrder;
use crate::testing::{TestAuthority, save};

crate::on_both_databases!(
    a_token_is_spent_by_the_answer_that_it_yields,
    of_many_requests_with_one_token_on_two_replicas_one_succeeds,
    only_an_active_document_of_a_retrievable_type_is_released,
    a_day_begins_in_the_authoritys_time_zone,
    an_ending_signer_is_warned_of_and_then_replaced_or_readiness_fails,
    a_revoked_signer_signs_nothing_and_spends_nothing,
    expired_tokens_are_purged_and_live_ones_kept,
);

async fn a_token_is_spent_by_the_answer_that_it_yields(server: TestAuthority) {
    server.add_alice();
    let release = only(&["given_name", "age_over_18", "height"]);
    let token = server.mint(TokenOrder { release, ..order(Given) });
    let answer = server.retrieve(&token, &["family_name", "height", "age_over_16"]).await;
    assert_eq!(answer.elements(), json!({"age_over_18": true}));
    assert_eq!(answer.claims()["errors"], json!({MDL_NAMESPACE: {"family_name": 0, "height": 0}}));
    assert_eq!(server.outcome(&token).await, BAD_TOKEN);
    assert_eq!(server.rows("tokens"), 0);
}

async fn of_many_requests_with_one_token_on_two_replicas_one_succeeds(server: TestAuthority) {
    let other = server.with("");
    for _ in 0..5 {
        assert_eq!(
            server.race(&other, &server.token()).await,
            [[ANSWERED].as_slice(), &[BAD_TOKEN; 63]].concat()
        );
    }
}

async fn only_an_active_document_of_a_retrievable_type_is_released(server: TestAuthority) {
    let is_withheld = async |server: &TestAuthority| {
        server.retrieve(&server.token(), &["family_name"]).await.is_withheld()
    };
    assert!(!is_withheld(&server).await);
    assert!(is_withheld(&server.with("[retrieval]\ndoctypes = ['org.micov.1']")).await);
    for (status, expected) in
        [(Status::Suspended, true), (Status::Active, false), (Status::Revoked, true)]
    {
        server.set_status("alice", status);
        assert_eq!(is_withheld(&server).await, expected, "{}", status.name());
    }
}

async fn a_day_begins_in_the_authoritys_time_zone(server: TestAuthority) {
    let ahead = server
        .replica(|config| {
            config.replace("[issuer]\n", "[issuer]\ntime_zone = 'Pacific/Kiritimati'\n")
        })
        .unwrap();
    let ask = async |at: &TestAuthority| at.retrieve(&at.token(), &["age_over_18"]).await;
    server.wait(11 * 3600);
    server.put("alice", json!({"birth_date": "2008-01-02"}));
    for (at, is_adult) in [(&server, false), (&ahead, true)] {
        assert_eq!(ask(at).await.elements()["age_over_18"], is_adult);
    }
    server.put("alice", json!({"expiry_date": "2026-01-01"}));
    assert_eq!([ask(&server).await.is_withheld(), ask(&ahead).await.is_withheld()], [false, true]);
}

async fn an_ending_signer_is_warned_of_and_then_replaced_or_readiness_fails(server: TestAuthority) {
    let ending = server
        .root
        .issue_with(Profile::JwsSigner, Curve::P384, |template| template.days = Some(60));
    let ending = save(&server.folder, "ending", &ending);
    let alone = server.replica(|config| config.replace("'signer.", "'ending.")).unwrap();
    let with_next = server
        .replica(|config| config.replace("[[signer]]", &format!("[[signer]]\n{ending}[[signer]]")))
        .unwrap();
    let is_warned = async || {
        alone.health.warnings().await.iter().any(|warning| warning.starts_with("the jws-signer"))
    };
    let algorithm = async |server: &TestAuthority, token: &str| {
        server.retrieve(token, &["family_name"]).await.jws().algorithm().to_owned()
    };

    server.wait(29 * 86_400);
    assert!(!is_warned().await);
    server.wait(2 * 86_400);
    assert!(is_warned().await);
    assert_eq!(algorithm(&with_next, &server.token()).await, "ES384");
    assert_eq!(alone.health.faults().await, [""; 0]);

    // A JWT signed now would outlive the certificate.
    server.wait(29 * 86_400 - 60);
    let token = server.token();
    assert_eq!(alone.outcome(&token).await, UNAVAILABLE);
    assert_eq!(alone.health.faults().await, [Refusal::NoSigner.to_string()]);
    assert_eq!(algorithm(&with_next, &token).await, "ES256");
}

async fn a_revoked_signer_signs_nothing_and_spends_nothing(server: TestAuthority) {
    let next = server.root.issue_with(Profile::JwsSigner, Curve::P521, |_| {});
    let next = save(&server.folder, "next", &next);
    let token = server.token();
    server.upload(server.root.crl(1, day(0), &[&server.signer.certificate]).der()).unwrap();
    assert_eq!(server.retrieve(&token, &["family_name"]).await.outcome(), UNAVAILABLE);
    let renewed = server.replica(|config| format!("{config}[[signer]]\n{next}")).unwrap();
    assert_eq!(renewed.retrieve(&token, &["family_name"]).await.jws().algorithm(), "ES512");
}

async fn expired_tokens_are_purged_and_live_ones_kept(server: TestAuthority) {
    server.put("alice", json!({}));
    for _ in 0..2 {
        server.mint(TokenOrder { count: Some(600), ttl_seconds: Some(10), ..order(Given) });
    }
    let live = server.token();
    server.wait(10);
    let store = server.store();
    let end = START + std::time::Duration::from_secs(10);
    let some = store.expired(Expiring::Tokens, end, 100).unwrap();
    assert_eq!(store.purge(Expiring::Tokens, &some, START).unwrap(), 0, "they were live then");
    assert_eq!(store.purge(Expiring::Tokens, &some, end).unwrap(), 100);
    server.purge().await;
    assert_eq!(server.rows("tokens"), 1);
    assert_eq!(server.retrieve(&live, &["family_name"]).await.outcome(), ANSWERED);
}
