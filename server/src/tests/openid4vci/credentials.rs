//! The credential endpoint: proofs, batches, encryption and notifications.

use std::collections::BTreeSet;

use mdoc_authority::testing::new_key;
use mdoc_core::{ErrorCode, MDL_DOCTYPE, MDL_NAMESPACE};
use mdoc_crypto::jwe::{self, Encryption, Jwe};
use mdoc_crypto::{Curve, PrivateKey, PublicKey, Signer};
use serde_json::{Value as Json, json};

use super::wallet::{
    Fault, ID, Jwt, Wallet, asking_with, copies_in, document, form, good_request, jwk, proof,
    signed_part, status_of, with_private_part,
};
use crate::tests::fixture::{Fixture, Reply};

mdoc_authority::on_both_databases!(
    each_check_of_a_proof_refuses_the_whole_batch,
    a_nonce_must_be_ours_and_recent,
    the_copies_of_a_batch_share_nothing_that_links_them,
    a_request_names_one_document_that_its_token_covers,
    requests_and_answers_can_be_encrypted_and_that_can_be_required,
    copies_that_a_wallet_did_not_keep_are_revoked,
);

async fn each_check_of_a_proof_refuses_the_whole_batch(server: Fixture) {
    let server = server.for_wallets("batch_size = 3").await;
    let mut wallet = Wallet::new();
    wallet.tokens = wallet
        .ask_for_tokens(&server, server.offer(json!({})).await.form() + "&client_id=app")
        .await
        .granted();
    let faults: [Fault; 17] = [
        ("typ must be openid4vci-proof+jwt", &|it| it.with_header("typ", json!("dpop+jwt")).sign()),
        ("alg is not in the metadata", &|it| it.claiming_algorithm("none")),
        ("alg is not in the metadata", &|it| it.claiming_algorithm("HS256")),
        ("signature", &Jwt::signed_by_a_stranger),
        ("exactly one of", &|it| it.with_header("jwk", Json::Null).sign()),
        ("exactly one of", &|it| it.with_header("kid", json!("0")).sign()),
        ("exactly one of", &|it| it.with_header("x5c", json!(["AAAA"])).sign()),
        ("private", &|it| it.clone().with_header("jwk", with_private_part(jwk(&it.key))).sign()),
        ("aud must be", &|it| it.with("aud", json!(format!("{ID}/"))).sign()),
        ("aud must be", &|it| it.with("aud", json!([ID, "https://other.example.com"])).sign()),
        ("iss is not the client_id", &|it| it.with("iss", json!("other")).sign()),
        ("has no iat", &|it| it.with("iat", Json::Null).sign()),
        ("iat is in the future", &|it| it.shifted("iat", 61).sign()),
        ("nbf is in the future", &|it| it.shifted("nbf", 61).sign()),
        ("has expired", &|it| it.shifted("exp", 0).sign()),
        ("has no nonce", &|it| it.with("nonce", Json::Null).sign()),
        ("not a JSON object", &|it| Jwt { claims: json!([]), ..it }.sign()),
    ];
    let good = proof(&server).await.with("iss", json!("app")).sign();
    for (cause, spoil) in faults {
        let reply =
            wallet.send_proofs(&server, json!({"jwt": [good, spoil(proof(&server).await)]})).await;
        reply.assert_refused(400, "invalid_proof", cause);
    }
    for shape in [
        Json::Null,
        json!({"jwt": []}),
        json!({"jwt": good}),
        json!({"jwt": [good], "attestation": [good]}),
        json!({"attestation": [good, good]}),
    ] {
        wallet.send_proofs(&server, shape).await.assert_refused(400, "invalid_proof", "one member");
    }
    for kind in ["di_vp", "attestation"] {
        wallet.send_proofs(&server, json!({kind: [good]})).await.assert_refused(
            400,
            "invalid_proof",
            "types of proof",
        );
    }
    wallet.send_proofs(&server, json!({"jwt": vec![&good; 4]})).await.assert_refused(
        400,
        "invalid_credential_request",
        "at most 3",
    );
    assert_eq!(server.listed("copies").await.len(), 0);

    assert_eq!(wallet.send_proofs(&server, json!({"jwt": [good, good]})).await.copies().len(), 1);
    let of_draft_15 = json!({"credential_configuration_id": MDL_DOCTYPE, "proof": {"proof_type": "jwt", "jwt": good}});
    assert_eq!(wallet.call(&server, "credential", of_draft_15).await.copies().len(), 1);
}

async fn a_nonce_must_be_ours_and_recent(server: Fixture) {
    let server = server.for_wallets("").await;
    assert_ne!(server.nonce().await, server.nonce().await);
    let old = proof(&server).await.sign();
    server.wait(299);
    let wallet = Wallet::with_tokens(&server).await;
    wallet.send_proofs(&server, json!({"jwt": [old]})).await.granted();
    server.wait(1);
    let made_up = proof(&server).await.with("nonce", json!(wallet.token("access_token"))).sign();
    for bad in [old, made_up] {
        let reply =
            wallet.send_proofs(&server, json!({"jwt": [proof(&server).await.sign(), bad]})).await;
        reply.assert_refused(400, "invalid_nonce", "fetch another");
    }
}

async fn the_copies_of_a_batch_share_nothing_that_links_them(server: Fixture) {
    let server = server.for_wallets("").await;
    server.wait(12_345);
    let wallet = Wallet::with_tokens(&server).await;
    let keys = [Curve::P256, Curve::P384, Curve::P521, Curve::Ed25519, Curve::P256].map(new_key);
    let mut proofs = Vec::new();
    for key in &keys {
        proofs.push(
            Jwt { key: key.clone(), ..proof(&server).await }.with_header("jwk", jwk(key)).sign(),
        );
    }
    let copies = wallet.send_proofs(&server, json!({"jwt": proofs})).await.copies();
    let bound: Vec<PublicKey> =
        copies.iter().map(|copy| document(copy).device_key().unwrap()).collect();
    assert_eq!(bound, keys.map(|key| key.public_key().clone()));

    let distinct = |name: &str| {
        let member = |copy: &Vec<u8>| {
            format!("{:?}", signed_part(copy).into_iter().find(|(its, _)| its == name).unwrap().1)
        };
        copies.iter().map(member).collect::<BTreeSet<_>>()
    };
    assert_eq!(
        ["valueDigests", "status", "validityInfo"].map(|name| distinct(name).len()),
        [5, 5, 1]
    );
    assert_eq!(distinct("validityInfo").first().unwrap().matches("T00:00:00Z").count(), 3);
    assert!(distinct("deviceKeyInfo").iter().all(|info| !info.contains("keyAuthorizations")));
    let mut indexes: Vec<u64> =
        copies.iter().map(|copy| status_of(copy)["idx"].as_u64().unwrap()).collect();
    indexes.sort_unstable();
    assert!(indexes[4] - indexes[0] > 100, "{indexes:?}");
    assert_eq!(
        server.verdict(&copies[0]).await.unwrap()["namespaces"][MDL_NAMESPACE]["age_over_18"],
        true
    );
    assert_eq!(server.listed("copies").await[0]["device"], server.listed("devices").await[0]["id"]);
}

async fn a_request_names_one_document_that_its_token_covers(server: Fixture) {
    let server = server.for_wallets("").await;
    let ask = async |wallet: &Wallet, mut request: Json| {
        request["proofs"] = good_request(&server).await["proofs"].take();
        wallet.call(&server, "credential", request).await
    };
    let wallet = Wallet::with_tokens(&server).await;
    let by_identifier = json!({"credential_identifier": MDL_DOCTYPE});
    ask(&wallet, json!({})).await.assert_refused(400, "invalid_credential_request", "either");
    let both =
        json!({"credential_identifier": MDL_DOCTYPE, "credential_configuration_id": MDL_DOCTYPE});
    ask(&wallet, both).await.assert_refused(400, "invalid_credential_request", "either");
    ask(&wallet, json!({"credential_configuration_id": "x"})).await.assert_refused(
        400,
        "unknown_credential_configuration",
        "",
    );
    ask(&wallet, by_identifier.clone()).await.assert_refused(
        400,
        "unknown_credential_identifier",
        "",
    );
    let uncovered = ask(&wallet, json!({"credential_configuration_id": "org.micov.1"})).await;
    uncovered.assert_refused(403, "insufficient_scope", "does not cover");
    assert!(uncovered.header("www-authenticate").contains("insufficient_scope"));
    for body in ["[]", "{", "{\"é\": 1, \"é\": 2}"] {
        wallet.call(&server, "credential", body).await.assert_refused(
            400,
            "invalid_credential_request",
            "",
        );
    }
    wallet.call(&server, "credential", " ".repeat(600_000)).await.assert_refused(
        413,
        "invalid_credential_request",
        "limit",
    );

    let mut detail =
        json!({"type": "openid_credential", "credential_configuration_id": MDL_DOCTYPE});
    let details = form(&[("authorization_details", &json!([detail]).to_string())]);
    let mut wallet = Wallet::new();
    wallet.tokens = wallet
        .ask_for_tokens(&server, format!("{}&{details}", server.offer(json!({})).await.form()))
        .await
        .granted();
    detail["credential_identifiers"] = json!([MDL_DOCTYPE]);
    assert_eq!(wallet.tokens["authorization_details"], json!([detail]));
    assert_eq!(wallet.refresh(&server).await.granted()["authorization_details"], json!([detail]));
    ask(&wallet, by_identifier).await.granted();
    ask(&wallet, json!({"credential_identifier": "org.micov.1"})).await.assert_refused(
        400,
        "unknown_credential_identifier",
        "",
    );
}

async fn requests_and_answers_can_be_encrypted_and_that_can_be_required(server: Fixture) {
    let other = server.for_wallets("require_encryption = true").await;
    let metadata = other.visit("/.well-known/openid-credential-issuer/at", &[]).await.json();
    assert_eq!(metadata["credential_response_encryption"]["encryption_required"], true);
    let their_jwk = &metadata["credential_request_encryption"]["jwks"]["keys"][0];
    let their_key = PublicKey::from_jwk(their_jwk).unwrap();
    let server = other.replica(str::to_owned).unwrap();
    let wallet = Wallet::with_tokens(&server).await;
    let own = PrivateKey::generate(Curve::P256).unwrap();
    let mut own_jwk = json!(own.public_key().to_jwk());
    own_jwk["alg"] = json!("ECDH-ES");
    own_jwk["kid"] = json!("mine");

    let asking = async |wish: Option<Json>| {
        let mut request = good_request(&server).await;
        request
            .as_object_mut()
            .unwrap()
            .extend(wish.map(|wish| ("credential_response_encryption".into(), wish)));
        request.to_string()
    };
    let send = async |cipher, recipient: (&PublicKey, Option<&str>), request: String| -> Reply {
        let mut headers = wallet.headers(&server, "credential");
        headers.push(("content-type", "application/jwt".into()));
        server
            .post(
                "credential",
                &headers,
                jwe::encrypt_with(cipher, recipient, [b"", b""], request.as_bytes()).unwrap(),
            )
            .await
    };
    let recipient = (&their_key, their_jwk["kid"].as_str());
    let good_wish = Some(json!({"jwk": own_jwk, "enc": "A256GCM"}));
    let bad = "invalid_encryption_parameters";
    wallet.call(&server, "credential", asking(None).await).await.assert_refused(
        400,
        bad,
        "this issuer needs",
    );
    wallet.call(&server, "credential", asking(good_wish.clone()).await).await.assert_refused(
        400,
        bad,
        "must itself be encrypted",
    );
    send(Encryption::A128Gcm, (&their_key, None), asking(good_wish.clone()).await)
        .await
        .assert_refused(400, bad, "kid");
    send(Encryption::A128Gcm, (own.public_key(), recipient.1), asking(good_wish).await)
        .await
        .assert_refused(400, bad, "decrypt");
    let mut signing_key = jwk(&new_key(Curve::Ed25519));
    signing_key["alg"] = json!("ECDH-ES");
    let wishes = [
        (None, "this issuer needs"),
        (Some(json!({"jwk": own.public_key().to_jwk(), "enc": "A256GCM"})), "needs the alg"),
        (Some(json!({"jwk": own_jwk, "enc": "A128CBC-HS256"})), "enc must be"),
        (Some(json!({"jwk": own_jwk, "enc": "A256GCM", "zip": "DEF"})), "zip"),
        (Some(json!({"jwk": signing_key, "enc": "A256GCM"})), "key agreement"),
    ];
    for (wish, cause) in wishes {
        send(Encryption::A256Gcm, recipient, asking(wish).await)
            .await
            .assert_refused(400, bad, cause);
    }
    assert_eq!(server.listed("copies").await.len(), 0);

    for cipher in Encryption::ALL {
        let reply = send(
            cipher,
            recipient,
            asking(Some(json!({"jwk": own_jwk, "enc": cipher.name()}))).await,
        )
        .await;
        assert_eq!((reply.status, reply.header("content-type")), (200, "application/jwt"));
        let text = reply.text();
        let answer = Jwe::parse_with(&text, &[cipher]).unwrap();
        assert_eq!(answer.key_id(), Some("mine"));
        let answer: Json = serde_json::from_slice(&answer.decrypt(&own).unwrap()).unwrap();
        server.verdict(&copies_in(&answer)[0]).await.unwrap();
    }
}

#[actix_web::test]
async fn a_request_has_at_most_512_kib() {
    let server = Fixture::on_sqlite().for_wallets("").await;
    let wallet = Wallet::with_tokens(&server).await;
    let request = good_request(&server).await.to_string();
    let padded = |bytes: usize| request.clone() + &" ".repeat(bytes - request.len());
    let refusal = wallet.call(&server, "credential", padded((512 << 10) + 1)).await;
    assert!(refusal.text().contains("524288 bytes"), "{}", refusal.text());
    wallet.call(&server, "credential", padded(512 << 10)).await.granted();
}

#[actix_web::test]
async fn a_notifications_id_lasts_seven_days() {
    let server = Fixture::on_sqlite().for_wallets("").await;
    let mut wallet = Wallet::with_tokens(&server).await;
    let issued = wallet.fetch(&server).await.granted();
    let notice =
        json!({"notification_id": issued["notification_id"], "event": "credential_accepted"});
    server.wait(7 * 86_400 - 1);
    wallet.refresh(&server).await.granted();
    assert_eq!(wallet.call(&server, "notification", &notice).await.status, 204);
    server.wait(1);
    let refusal = wallet.call(&server, "notification", notice).await;
    refusal.assert_refused(400, "invalid_notification_id", "");
}

async fn copies_that_a_wallet_did_not_keep_are_revoked(server: Fixture) {
    let server = server.for_wallets("").await;
    let wallet = Wallet::with_tokens(&server).await;
    let stranger = Wallet::with_tokens(&server).await;
    let kept = wallet.fetch(&server).await.granted();
    let notice = |answer: &Json, event: &str| json!({"notification_id": answer["notification_id"], "event": event});
    assert_eq!(
        wallet.call(&server, "notification", notice(&kept, "credential_accepted")).await.status,
        204
    );
    stranger
        .call(&server, "notification", notice(&kept, "credential_failure"))
        .await
        .assert_refused(400, "invalid_notification_id", "");
    wallet.call(&server, "notification", notice(&kept, "other")).await.assert_refused(
        400,
        "invalid_notification_request",
        "",
    );
    wallet.call(&server, "notification", asking_with(Json::Null)).await.assert_refused(
        400,
        "invalid_notification_request",
        "",
    );
    assert_eq!(
        server.post("notification", &[], notice(&kept, "credential_failure")).await.status,
        401
    );

    for event in ["credential_failure", "credential_deleted"] {
        let lost = wallet.fetch(&server).await.granted();
        for _ in 0..2 {
            assert_eq!(
                wallet.call(&server, "notification", notice(&lost, event)).await.status,
                204
            );
        }
        assert_eq!(server.verdict(&copies_in(&lost)[0]).await, Err(ErrorCode::Revoked));
    }
    server.verdict(&copies_in(&kept)[0]).await.unwrap();

    // Of a batch, the wallet may have kept some.
    let proofs = [proof(&server).await.sign(), proof(&server).await.sign()];
    let mut request = asking_with(json!({"jwt": proofs}));
    request["unknown"] = json!({});
    let batch = wallet.call(&server, "credential", request).await.granted();
    for (event, is_valid) in [("credential_failure", true), ("credential_deleted", false)] {
        wallet.call(&server, "notification", notice(&batch, event)).await;
        assert_eq!(server.verdict(&copies_in(&batch)[1]).await.is_ok(), is_valid);
    }

    // Three of the day's ten are used.
    for discarded in 4..=11 {
        let lost = wallet.fetch(&server).await.granted();
        wallet.call(&server, "notification", notice(&lost, "credential_deleted")).await;
        assert_eq!(server.verdict(&copies_in(&lost)[0]).await.is_ok(), discarded > 10);
    }
}
