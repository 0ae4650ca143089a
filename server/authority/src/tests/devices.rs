//! Enrolled devices, and the tokens that they mint or order.

use mdoc_core::Consent::{Ask, Given};
use mdoc_core::encoding::{base64url, from_base64url};
use mdoc_core::{ErrorCode, MDL_NAMESPACE, Release};
use mdoc_crypto::Curve;
use mdoc_kit::Clock;
use mdoc_store::{TokenSecret, UnspentToken};
use serde_json::json;

use super::client::TestClient;
use super::device::{code_for, try_enrolling};
use super::fixture::{ANSWERED, ASKED, BAD_TOKEN, code_of, only, order};
use crate::retrieval::TokenOrder;
use crate::testing::{TestAuthority, TestDevice, new_key};
use crate::time::later;

crate::on_both_databases!(
    a_device_token_yields_its_release_once_by_either_method,
    false_device_tokens_get_the_ordinary_refusal,
    a_device_tokens_life_is_capped_and_its_id_outlives_it,
    a_revoked_devices_tokens_and_codes_die_with_it,
    no_code_slips_in_behind_a_withdrawal_of_the_devices_tokens,
    a_device_reaches_only_its_own_holder,
    turning_retrieval_off_withdraws_every_token_for_good,
    a_reissue_withdraws_device_tokens,
    devices_and_tokens_are_limited_in_number,
);

async fn a_device_token_yields_its_release_once_by_either_method(server: TestAuthority) {
    let device = TestDevice::enroll(&server);
    let client = TestClient::add(&server, "shop", true);
    let mint = || device.mint_at(&server, &only(&["family_name", "age_over_21"]), Given, 0, 120);

    let token = mint();
    let answer = server.retrieve(&token, &["family_name", "given_name", "age_over_18"]).await;
    assert_eq!(answer.elements(), json!({"family_name": "Specimen", "age_over_21": true}));
    assert_eq!(client.authorize(&server, &token, "").await["error"], "access_denied");

    let token = mint();
    let code = client.code(&server, &token).await;
    assert_eq!(server.outcome(&token).await, BAD_TOKEN);
    let scope = client.exchange(&server, &code).await.unwrap().scope;
    assert_eq!(scope, format!("openid {MDL_NAMESPACE}:age_over_21 {MDL_NAMESPACE}:family_name"));

    assert_eq!(
        server.race(&server.with(""), &mint()).await,
        [[ANSWERED].as_slice(), &[BAD_TOKEN; 63]].concat()
    );
}

async fn false_device_tokens_get_the_ordinary_refusal(server: TestAuthority) {
    let device = TestDevice::enroll(&server);
    let genuine = device.mint(&server, Given);
    let all = Release::all();
    let mut tokens = vec![
        TestDevice { key: new_key(Curve::P256), ..device.clone() }.mint(&server, Given),
        TestDevice { id: "00".repeat(16), ..device.clone() }.mint(&server, Given),
        TestDevice { issuer: "https://other.example", ..device.clone() }.mint(&server, Given),
        TestDevice { token_key: new_key(Curve::P256).public_key().clone(), ..device.clone() }
            .mint(&server, Given),
        device.mint_at(&server, &all, Given, 31, 120),
        device.mint_at(&server, &all, Given, -120, 120),
        device.mint_at(&server, &all, Ask, -120, 120),
    ];
    let bytes = from_base64url(&genuine).unwrap();
    tokens.extend((0..bytes.len()).step_by(7).map(|at| {
        let mut altered = bytes.clone();
        altered[at] ^= 1;
        base64url(altered)
    }));
    let used_ids = server.rows("used_ids");
    for (number, token) in tokens.iter().enumerate() {
        assert_eq!(server.outcome(token).await, BAD_TOKEN, "{number}");
    }
    assert_eq!(server.rows("used_ids"), used_ids, "a refusal writes nothing");
    assert_eq!(server.outcome(&genuine).await, ANSWERED);
}

async fn a_device_tokens_life_is_capped_and_its_id_outlives_it(server: TestAuthority) {
    let device = TestDevice::enroll(&server);
    let strict =
        server.replica(|config| format!("{config}[retrieval]\nmax_token_seconds = 60")).unwrap();
    let lax =
        server.replica(|config| format!("{config}[retrieval]\nmax_token_seconds = 99999")).unwrap();
    let [spent, second, third] =
        [(); 3].map(|()| device.mint_at(&server, &Release::all(), Given, 0, 86_400));
    assert_eq!(strict.outcome(&spent).await, ANSWERED);
    server.wait(3599);
    server.purge().await;
    assert_eq!(
        [lax.outcome(&spent).await, strict.outcome(&second).await, lax.outcome(&second).await],
        [BAD_TOKEN, BAD_TOKEN, ANSWERED]
    );
    server.wait(1);
    assert_eq!(lax.outcome(&third).await, BAD_TOKEN);
    server.wait(300);
    server.purge().await;
    assert_eq!(server.rows("used_ids"), 0);
}

async fn a_revoked_devices_tokens_and_codes_die_with_it(server: TestAuthority) {
    let [lost, kept] = [(); 2].map(|()| TestDevice::enroll(&server));
    let client = TestClient::add(&server, "shop", true);
    let code = client.code(&server, &lost.mint(&server, Given)).await;
    let approved = server.mint(order(Ask));
    assert_eq!(server.outcome(&approved).await, ASKED);
    lost.approve(&server, None).await.unwrap();
    let dying = [lost.mint(&server, Given), lost.order(&server, Given).await, approved];
    let living = [kept.mint(&server, Given), kept.order(&server, Given).await, server.token()];

    server.devices.revoke_own(&kept.caller(&server).await, &lost.id).unwrap();
    for (dying, living) in dying.iter().zip(&living) {
        assert_eq!(
            [server.outcome(dying).await, server.outcome(living).await],
            [BAD_TOKEN, ANSWERED]
        );
    }
    assert_eq!(code_of(client.exchange(&server, &code).await), Some(ErrorCode::TokenRefused));
    assert_eq!(code_of(lost.authenticate(&server).await), Some(ErrorCode::DeviceRefused));

    let listed = server.devices.list(&server.operator(), "alice").unwrap();
    assert_eq!(listed.iter().map(|device| &device.id).collect::<Vec<_>>(), [&kept.id]);
    server.devices.revoke(&server.operator(), "alice", &kept.id).unwrap();
    assert_eq!(server.outcome(&kept.mint(&server, Given)).await, BAD_TOKEN);
}

async fn no_code_slips_in_behind_a_withdrawal_of_the_devices_tokens(server: TestAuthority) {
    let device = TestDevice::enroll(&server);
    let end = later(server.clock.now(), 60);
    let find = async || {
        server.retrieval.tokens.find(&device.mint(&server, Given), &[]).await.unwrap().unwrap()
    };
    let trade = async |token: UnspentToken| {
        let grant = token.grant.clone();
        server.store().spend_for(token, TokenSecret::Code("code"), &grant, end).await.unwrap()
    };
    let before_off = find().await;
    let before_revocation = find().await;
    server.accounts.switch_retrieval(&server.operator(), "alice", false).unwrap();
    assert!(!trade(before_off).await);
    server.devices.revoke(&server.operator(), "alice", &device.id).unwrap();
    assert!(!trade(before_revocation).await);
    assert_eq!(server.rows("tokens"), 0);
}

async fn a_device_reaches_only_its_own_holder(server: TestAuthority) {
    server.put("bob", json!({}));
    let alice = TestDevice::enroll(&server);
    let bob = TestDevice::enroll_for(&server, "bob");
    assert_eq!(server.outcome(&alice.mint(&server, Ask)).await, ASKED);
    let id = alice.consents(&server).await.requests.remove(0).id;

    assert!(bob.consents(&server).await.requests.is_empty());
    let bob = bob.caller(&server).await;
    let attempts = [
        server.consents.answer(&bob, &id, None),
        server.consents.dismiss(&bob, &id),
        server.devices.revoke_own(&bob, &alice.id),
    ];
    assert_eq!(attempts.map(code_of), [Some(ErrorCode::NotFound); 3]);
}

async fn turning_retrieval_off_withdraws_every_token_for_good(server: TestAuthority) {
    let device = TestDevice::enroll(&server);
    let caller = device.caller(&server).await;
    let by_holder =
        |enabled| server.accounts.switch_own_retrieval(&caller, enabled).unwrap().is_on();
    let by_operator = |enabled| {
        server.accounts.switch_retrieval(&server.operator(), "alice", enabled).unwrap().is_on()
    };
    let mut tokens = vec![server.token(), device.mint(&server, Given)];

    assert!(!by_holder(false));
    server.wait(1);
    server.put("alice", json!({}));
    tokens.extend([device.mint(&server, Given), TestDevice::enroll(&server).mint(&server, Given)]);
    let attempts = [
        server.minter.mint(&server.operator(), "alice", order(Given)),
        server.minter.mint_for_device(&caller, order(Ask), None),
    ];
    assert_eq!(attempts.map(code_of), [Some(ErrorCode::Conflict); 2]);
    assert!(!by_operator(true), "an operator cannot undo the holder's choice");
    for is_on_again in [false, true] {
        server.wait(1);
        assert_eq!(by_holder(is_on_again), is_on_again);
        for token in &tokens {
            assert_eq!(server.outcome(token).await, BAD_TOKEN);
        }
    }
    server.wait(PAST_CLOCK_ERROR);
    assert_eq!(server.outcome(&device.mint(&server, Given)).await, ANSWERED);
    assert!(!by_operator(false) && !by_holder(true));
}

async fn a_reissue_withdraws_device_tokens(server: TestAuthority) {
    let device = TestDevice::enroll(&server);
    let token = device.mint(&server, Given);
    server.wait(1);
    server.reissue("alice");
    server.wait(PAST_CLOCK_ERROR);
    assert_eq!(server.outcome(&token).await, BAD_TOKEN);
    assert_eq!(server.outcome(&device.mint(&server, Given)).await, ANSWERED);
}

async fn devices_and_tokens_are_limited_in_number(server: TestAuthority) {
    let device = TestDevice::enroll(&server);
    let caller = device.caller(&server).await;
    for expected in [None, None, Some(ErrorCode::Conflict)] {
        let many = TokenOrder { count: Some(1000), ..order(Ask) };
        assert_eq!(code_of(server.minter.mint_for_device(&caller, many, None)), expected);
    }
    for _ in 1..16 {
        TestDevice::enroll(&server);
    }
    let code = code_for(&server, "alice");
    let key = new_key(Curve::P256);
    assert_eq!(code_of(try_enrolling(&server, &key, &code)), Some(ErrorCode::Conflict));
    server.devices.revoke_own(&caller, &device.id).unwrap();
    assert_eq!(code_of(try_enrolling(&server, &key, &code)), None);
}

/// A withdrawal reaches tokens that a device with a fast clock has dated ahead.
const PAST_CLOCK_ERROR: u64 = 31;
