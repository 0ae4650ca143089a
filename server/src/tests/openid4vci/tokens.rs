//! DPoP, access tokens and refresh tokens.

use actix_web::test::TestRequest;
use mdoc_core::MDL_DOCTYPE;
use serde_json::{Value as Json, json};

use super::wallet::{Fault, ID, Jwt, Wallet, good_request, jwk, with_private_part};
use crate::http::Listener;
use crate::tests::fixture::Fixture;

mdoc_authority::on_both_databases!(
    each_check_of_a_dpop_proof_refuses_at_both_endpoints,
    a_dpop_proof_works_once_on_any_replica,
    a_bound_token_is_useless_without_its_key,
    an_access_token_lasts_five_minutes_and_nothing_else_passes_for_one,
    a_refresh_token_needs_its_key_and_its_secret_and_ends,
    dpop_can_be_required,
    calls_are_counted_for_each_sender_also_behind_a_proxy,
);

const DPOP_FAULTS: [Fault; 16] = [
    ("typ must be dpop+jwt", &|it| it.with_header("typ", json!("JWT")).sign()),
    ("alg is not in the metadata", &|it| it.claiming_algorithm("none")),
    ("alg is not in the metadata", &|it| it.claiming_algorithm("HS256")),
    ("signature", &Jwt::signed_by_a_stranger),
    ("its jwk", &|it| it.with_header("jwk", Json::Null).sign()),
    ("private", &|it| it.clone().with_header("jwk", with_private_part(jwk(&it.key))).sign()),
    ("htm must be POST", &|it| it.with("htm", json!("GET")).sign()),
    ("htu must be", &|it| it.with("htu", json!(format!("{ID}/nonce"))).sign()),
    ("htu must be", &|it| {
        it.clone()
            .with("htu", json!(it.claims["htu"].as_str().unwrap().replace("wallets.", "other.")))
            .sign()
    }),
    ("has no iat", &|it| it.with("iat", Json::Null).sign()),
    ("iat is not a time", &|it| it.with("iat", json!("now")).sign()),
    ("iat is in the future", &|it| it.shifted("iat", 61).sign()),
    ("iat is too long ago", &|it| it.shifted("iat", -300).sign()),
    ("has expired", &|it| it.shifted("exp", 0).sign()),
    ("needs a jti", &|it| it.with("jti", Json::Null).sign()),
    ("needs a jti", &|it| it.with("jti", json!("x".repeat(257))).sign()),
];

async fn each_check_of_a_dpop_proof_refuses_at_both_endpoints(server: Fixture) {
    let server = server.for_wallets("").await;
    let offer = server.offer(json!({})).await;
    let mut wallet = Wallet::new();
    for (cause, spoil) in DPOP_FAULTS {
        let headers = [("dpop", spoil(wallet.dpop(&server, "token")))];
        server.post("token", &headers, offer.form()).await.assert_refused(
            400,
            "invalid_dpop_proof",
            cause,
        );
    }
    let two = [(); 2].map(|()| ("dpop", wallet.dpop(&server, "token").sign()));
    server.post("token", &two, offer.form()).await.assert_refused(
        400,
        "invalid_dpop_proof",
        "exactly one",
    );

    // None of that has spent anything. A clock that is a little ahead, and another spelling of the address, are taken.
    let odd = wallet
        .dpop(&server, "token")
        .shifted("iat", 10)
        .with("htu", json!("HTTPS://Wallets.example.com:443/at/token?x#y"));
    wallet.tokens = server.post("token", &[("dpop", odd.sign())], offer.form()).await.granted();
    assert_eq!(wallet.tokens["token_type"], "DPoP");

    let of_token: [Fault; 2] = [
        ("ath is not", &|it| it.with("ath", Json::Null).sign()),
        ("ath is not", &|it| it.with("ath", json!("AAAA")).sign()),
    ];
    for (cause, spoil) in DPOP_FAULTS.into_iter().chain(of_token) {
        let mut headers = wallet.headers(&server, "credential");
        headers[1].1 = spoil(wallet.dpop(&server, "credential"));
        let reply = server.post("credential", &headers, good_request(&server).await).await;
        reply.assert_refused(401, "invalid_dpop_proof", cause);
        assert!(reply.header("www-authenticate").starts_with("DPoP error=\"invalid_dpop_proof\""));
    }
    wallet.fetch(&server).await.granted();
}

async fn a_dpop_proof_works_once_on_any_replica(server: Fixture) {
    let server = server.for_wallets("").await;
    let other = server.replica(str::to_owned).unwrap();
    let wallet = Wallet::with_tokens(&server).await;
    let headers = wallet.headers(&server, "credential");
    server.post("credential", &headers, good_request(&server).await).await.granted();
    server.wait(299);
    server.purge().await;
    other.post("credential", &headers, good_request(&server).await).await.assert_refused(
        401,
        "invalid_dpop_proof",
        "used before",
    );

    let headers = [("dpop", wallet.dpop(&server, "token").sign())];
    server.post("token", &headers, wallet.refresh_form()).await.granted();
    other.post("token", &headers, wallet.refresh_form()).await.assert_refused(
        400,
        "invalid_dpop_proof",
        "used before",
    );
    let offer = server.offer(json!({})).await;
    other.post("token", &headers, offer.form()).await.assert_refused(
        400,
        "invalid_dpop_proof",
        "used before",
    );

    // A stranger's proofs leave nothing behind.
    let before = server.rows("used_ids");
    Wallet::new()
        .ask_for_tokens(&server, offer.form().replace(&offer.code, "guess"))
        .await
        .assert_refused(400, "invalid_grant", "");
    assert_eq!(server.rows("used_ids"), before);
}

async fn a_bound_token_is_useless_without_its_key(server: Fixture) {
    let server = server.for_wallets("").await;
    let wallet = Wallet::with_tokens(&server).await;
    let thief = Wallet { tokens: wallet.tokens.clone(), ..Wallet::new() };
    thief.fetch(&server).await.assert_refused(401, "invalid_token", "bound to another key");

    let send =
        async |headers: &[_]| server.post("credential", headers, good_request(&server).await).await;
    send(&wallet.headers(&server, "credential")[..1]).await.assert_refused(
        401,
        "invalid_dpop_proof",
        "exactly one",
    );
    let as_bearer =
        send(&[("authorization", format!("Bearer {}", wallet.token("access_token")))]).await;
    as_bearer.assert_refused(401, "invalid_token", "token_type");
    assert!(as_bearer.header("www-authenticate").starts_with("Bearer error=\"invalid_token\""));
    let without = send(&[]).await;
    assert_eq!((without.status, without.header("www-authenticate")), (401, "Bearer, DPoP"));
}

async fn an_access_token_lasts_five_minutes_and_nothing_else_passes_for_one(server: Fixture) {
    let server = server.for_wallets("").await;
    let mut wallet = Wallet::new();
    wallet.tokens = server.post("token", &[], server.offer(json!({})).await.form()).await.granted();
    let token = wallet.token("access_token").to_owned();
    assert_eq!(
        wallet.tokens,
        json!({"access_token": token, "token_type": "Bearer", "expires_in": 300, "scope": MDL_DOCTYPE})
    );

    let in_query = server
        .post(&format!("credential?access_token={token}"), &[], good_request(&server).await)
        .await;
    in_query.assert_refused(401, "invalid_token", "Authorization header");
    let delivery = wallet.fetch(&server).await.granted()["notification_id"].clone();
    for other in [
        json!(server.nonce().await),
        delivery,
        json!(token.replace(token.get(20..24).unwrap(), "AAAA")),
    ] {
        let mut forger = wallet.clone();
        forger.tokens["access_token"] = other;
        forger.fetch(&server).await.assert_refused(401, "invalid_token", "unknown");
    }
    server.wait(299);
    wallet.fetch(&server).await.granted();
    server.wait(1);
    wallet.fetch(&server).await.assert_refused(401, "invalid_token", "expired");
}

async fn a_refresh_token_needs_its_key_and_its_secret_and_ends(server: Fixture) {
    let server = server.for_wallets("refresh_days = 10").await;
    let mut wallet = Wallet::new();
    wallet.tokens = wallet
        .ask_for_tokens(&server, server.offer(json!({})).await.form() + "&client_id=app")
        .await
        .granted();
    let form = wallet.refresh_form();
    let (id, _) = wallet.token("refresh_token").split_once('.').unwrap();
    let refusals = [
        server.post("token", &[], &form).await,
        Wallet::new().ask_for_tokens(&server, form.clone()).await,
        wallet.ask_for_tokens(&server, form.clone() + "&client_id=other").await,
        wallet
            .ask_for_tokens(&server, format!("grant_type=refresh_token&refresh_token={id}.guess"))
            .await,
    ];
    refusals
        .iter()
        .for_each(|reply| reply.assert_refused(400, "invalid_grant", "refresh token is unknown"));

    // It is not replaced, so an answer that is lost costs nothing.
    server.wait(10 * 86_400 - 1);
    assert_eq!(wallet.refresh(&server).await.granted().get("refresh_token"), None);
    wallet.refresh(&server).await.granted();
    wallet.refresh(&server.changed("refresh_days = 10", "refresh_days = 8")).await.assert_refused(
        400,
        "invalid_grant",
        "expired",
    );
    wallet.refresh(&server.changed("refresh_days = 10", "refresh_days = 0")).await.assert_refused(
        400,
        "unsupported_grant_type",
        "",
    );
    wallet
        .refresh(&server.changed("refresh_days = 10", "doctypes = ['org.micov.1']"))
        .await
        .assert_refused(400, "invalid_grant", "no longer issued");
    server.wait(1);
    wallet.refresh(&server).await.assert_refused(400, "invalid_grant", "expired");
    assert_eq!(
        Wallet::with_tokens(&server.changed("refresh_days = 10", "refresh_days = 0"))
            .await
            .tokens
            .get("refresh_token"),
        None
    );
}

async fn dpop_can_be_required(server: Fixture) {
    let server = server.for_wallets("require_dpop = true").await;
    let offer = server.offer(json!({})).await;
    server.post("token", &[], offer.form()).await.assert_refused(
        400,
        "invalid_dpop_proof",
        "exactly one",
    );
    Wallet::new().ask_for_tokens(&server, offer.form()).await.granted();
}

async fn calls_are_counted_for_each_sender_also_behind_a_proxy(server: Fixture) {
    let server = server.for_wallets("requests_per_minute = 1\nproxies = ['10.0.0.7/32']").await;
    let call = async |path: &str, peer: &str, forwarded: &str| {
        let request = TestRequest::post().uri(path).peer_addr(format!("{peer}:1").parse().unwrap());
        server
            .send(Listener::Openid4vci, request.insert_header(("x-forwarded-for", forwarded)))
            .await
    };
    assert_eq!(call("/at/nonce", "10.0.0.7", "192.0.2.1").await.status, 200);
    assert_eq!(call("/at/nonce", "10.0.0.7", "192.0.2.2").await.status, 200);
    for endpoint in ["nonce", "token", "par", "credential", "notification"] {
        let reply = call(&format!("/at/{endpoint}"), "192.0.2.1", "192.0.2.9").await;
        reply.assert_refused(429, "temporarily_unavailable", "more than 1");
        assert_eq!(reply.header("retry-after"), "60");
    }
    assert_eq!(call("/at/consent", "192.0.2.1", "").await.status, 429);
}
