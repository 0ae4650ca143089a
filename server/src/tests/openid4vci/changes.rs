//! A wallet is a device, and whatever happens to its holder's document reaches it.

use mdoc_authority::testing::{ISSUER, TestDevice};
use mdoc_core::testing::licence;
use mdoc_core::{ErrorCode, MDL_DOCTYPE, MDL_NAMESPACE};
use serde_json::json;

use super::wallet::Wallet;
use crate::tests::device::{OverHttp as _, enroll};
use crate::tests::fixture::{DOCUMENT, Fixture};

mdoc_authority::on_both_databases!(
    a_refresh_gives_the_record_as_it_is_then_and_leaves_earlier_copies_valid,
    nothing_is_issued_from_a_document_that_is_not_in_force,
    revoking_a_wallet_ends_its_copies_and_both_its_tokens,
    an_erasure_ends_offers_and_wallets_even_if_the_holder_comes_back,
    a_wallet_has_no_rights_under_the_holder_api_and_cannot_give_consent,
    it_works_with_server_retrieval_turned_off,
);

async fn a_refresh_gives_the_record_as_it_is_then_and_leaves_earlier_copies_valid(server: Fixture) {
    let server = server.for_wallets("").await;
    let mut wallet = Wallet::with_tokens(&server).await;
    let first = wallet.fetch(&server).await.copies().remove(0);
    server.wait(86_400);
    wallet.refresh(&server).await.granted();
    wallet.fetch(&server).await.granted();
    server.verdict(&first).await.unwrap();

    server.put_licence(json!({"family_name": "Renamed"})).await;
    assert_eq!(server.verdict(&first).await, Err(ErrorCode::Revoked));
    let new = wallet.fetch(&server).await.copies().remove(0);
    assert_eq!(
        server.verdict(&new).await.unwrap()["namespaces"][MDL_NAMESPACE]["family_name"],
        "Renamed"
    );
}

async fn nothing_is_issued_from_a_document_that_is_not_in_force(server: Fixture) {
    let server = server.for_wallets("").await;
    let mut wallet = Wallet::with_tokens(&server).await;
    let copy = wallet.fetch(&server).await.copies().remove(0);
    let [waiting, cancelled] = [server.offer(json!({})).await, server.offer(json!({})).await];
    server.set_status("suspended").await;
    assert_eq!(server.verdict(&copy).await, Err(ErrorCode::Revoked));
    server.post("token", &[], waiting.form()).await.assert_refused(
        400,
        "invalid_grant",
        "is suspended",
    );
    wallet.refresh(&server).await.granted();
    wallet.fetch(&server).await.assert_refused(400, "credential_request_denied", "suspended");

    server.set_status("active").await;
    server.post("token", &[], waiting.form()).await.granted();
    wallet.fetch(&server).await.granted();
    server.put_licence(json!({"expiry_date": "2025-06-01"})).await;
    wallet.fetch(&server).await.assert_refused(400, "credential_request_denied", "expired");
    server.post("token", &[], cancelled.form()).await.assert_refused(
        400,
        "invalid_grant",
        "is expired",
    );

    server.set_status("revoked").await;
    server.post("token", &[], cancelled.form()).await.assert_refused(
        400,
        "invalid_grant",
        "cancelled",
    );
    wallet.fetch(&server).await.assert_refused(400, "credential_request_denied", "revoked");
    let reissue = server
        .admin("POST", &format!("{DOCUMENT}/reissue"), json!({"namespaces": licence(json!({}))}))
        .await;
    assert_eq!(reissue.status, 201);
    wallet.fetch(&server).await.granted();

    let for_the_old_one = server.offer(json!({})).await;
    server
        .admin("POST", &format!("{DOCUMENT}/reissue"), json!({"namespaces": licence(json!({}))}))
        .await;
    server.post("token", &[], for_the_old_one.form()).await.assert_refused(
        400,
        "invalid_grant",
        "cancelled",
    );
}

async fn revoking_a_wallet_ends_its_copies_and_both_its_tokens(server: Fixture) {
    let server = server.for_wallets("").await;
    let other = Wallet::with_tokens(&server).await;
    let others_copy = other.fetch(&server).await.copies().remove(0);
    let phone = enroll(&server).await;
    for is_by_holder in [false, true] {
        let mut wallet = Wallet::with_tokens(&server).await;
        let copy = wallet.fetch(&server).await.copies().remove(0);
        let id = wallet.token("refresh_token").split('.').next().unwrap().to_owned();
        let entry = json!({"id": id, "name": null, "enrolled_on": "2026-01-01", "kind": "wallet", "doctypes": [MDL_DOCTYPE]});
        assert!(server.listed("devices").await.contains(&entry));
        let revoked = match is_by_holder {
            true => phone.call(&server, "DELETE", &format!("devices/{id}"), "").await,
            false => server.admin("DELETE", &format!("/v1/holders/alice/devices/{id}"), "").await,
        };
        assert_eq!((revoked.status, server.verdict(&copy).await), (204, Err(ErrorCode::Revoked)));
        wallet.fetch(&server).await.assert_refused(401, "invalid_token", "revoked");
        wallet.refresh(&server).await.assert_refused(400, "invalid_grant", "revoked");
    }
    server.verdict(&others_copy).await.unwrap();
}

async fn an_erasure_ends_offers_and_wallets_even_if_the_holder_comes_back(server: Fixture) {
    let server = server.for_wallets("").await;
    let record = json!({"org.iso.23220.1": {"family_name": "Specimen", "issuing_country": "NL"}});
    for erased in ["/v1/holders/alice", DOCUMENT] {
        // With another document, the holder outlives the licence.
        let other = server
            .admin(
                "PUT",
                &DOCUMENT.replace(MDL_DOCTYPE, "org.iso.23220.1.mID"),
                json!({"namespaces": record}),
            )
            .await;
        assert!(other.status < 300, "{}", other.text());
        let mut wallet = Wallet::with_tokens(&server).await;
        let copy = wallet.fetch(&server).await.copies().remove(0);
        let offer = server.offer(json!({})).await;
        assert!(server.admin("DELETE", erased, "").await.status < 300);
        wallet.fetch(&server).await.assert_refused(401, "invalid_token", "revoked");

        server.add_alice().await;
        assert_eq!(server.verdict(&copy).await, Err(ErrorCode::Revoked));
        server.post("token", &[], offer.form()).await.assert_refused(
            400,
            "invalid_grant",
            "cancelled",
        );
        wallet.fetch(&server).await.assert_refused(401, "invalid_token", "revoked");
        wallet.refresh(&server).await.assert_refused(400, "invalid_grant", "revoked");
        assert_eq!(server.listed("devices").await.len(), 0);
    }
}

async fn a_wallet_has_no_rights_under_the_holder_api_and_cannot_give_consent(server: Fixture) {
    let server = server.for_wallets("").await;
    let wallet = Wallet::with_tokens(&server).await;
    let id = server.listed("devices").await[0]["id"].as_str().unwrap().to_owned();
    let token_key =
        mdoc_crypto::PublicKey::from_jwk(&server.accounts.token_key().unwrap().into()).unwrap();
    let posing = TestDevice { id, key: wallet.key.clone(), token_key, issuer: ISSUER };
    assert_eq!(posing.call(&server, "GET", "account", "").await.status, 401);
    assert_eq!(
        server
            .retrieve(&posing.mint(&server, mdoc_core::Consent::Given), &["family_name"])
            .await
            .status,
        401
    );

    let ask = async || {
        server
            .admin("POST", "/v1/holders/alice/tokens", json!({"release": "all", "consent": "ask"}))
            .await
            .status
    };
    assert_eq!(ask().await, 422);
    enroll(&server).await;
    assert_eq!(ask().await, 201);
}

async fn it_works_with_server_retrieval_turned_off(server: Fixture) {
    let server = server
        .for_wallets("[retrieval]\ndoctypes = []")
        .await
        .changed("[[signer]]\ncertificate = 'signer.pem'\nkey = 'signer.key'\n", "");
    let mut wallet = Wallet::with_tokens(&server).await;
    assert_eq!(
        server.admin("PUT", "/v1/holders/alice/retrieval", json!({"enabled": false})).await.status,
        200
    );
    wallet.refresh(&server).await.granted();
    server.verdict(&wallet.fetch(&server).await.copies()[0]).await.unwrap();
}
