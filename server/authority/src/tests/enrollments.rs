//! Enrolment codes over time, and what a newly enrolled device may undo.

use std::time::Duration;

use mdoc_core::Consent::{Ask, Given};
use mdoc_core::{ErrorCode, Release};
use mdoc_crypto::Curve;
use mdoc_kit::Clock;
use mdoc_store::Status;
use serde_json::json;

use super::consent::until_waiting;
use super::device::{code_for, try_enrolling};
use super::fixture::{ANSWERED, ASKED, BAD_TOKEN, HERE, code_of, from, wanted};
use crate::testing::{TestAuthority, TestDevice, new_key};
use crate::wallets::EnrollmentOrder;

crate::on_both_databases!(
    codes_are_listed_and_cancelled_and_end_with_the_licence,
    a_device_that_is_enrolled_later_cannot_undo_the_holders_off,
    a_token_that_is_dated_ahead_does_not_outlive_its_withdrawal,
    a_reissue_or_an_erasure_ends_a_readers_wait,
);

fn enrols(server: &TestAuthority, code: &str) -> bool {
    try_enrolling(server, &new_key(Curve::P256), code).is_ok()
}

async fn codes_are_listed_and_cancelled_and_end_with_the_licence(server: TestAuthority) {
    let operator = server.operator();
    server.add_alice();
    server.put("bob", json!({}));
    let invite =
        |holder| server.devices.invite(&operator, holder, &EnrollmentOrder::default()).unwrap();
    let open = |holder| {
        server
            .devices
            .open_codes(&operator, holder)
            .unwrap()
            .into_iter()
            .map(|it| it.id)
            .collect::<Vec<_>>()
    };
    let (cancelled, kept, of_bob) = (invite("alice"), invite("alice"), invite("bob"));
    let cancel = |id| code_of(server.devices.cancel_codes(&operator, "alice", id));
    assert_eq!(
        [cancel(Some(&cancelled.id)), cancel(Some(&of_bob.id))],
        [None, Some(ErrorCode::NotFound)]
    );
    assert_eq!(open("alice"), std::slice::from_ref(&kept.id));
    assert!(!enrols(&server, &cancelled.code) && enrols(&server, &kept.code));

    let revoke_and_reissue = || {
        server.set_status("alice", Status::Revoked);
        server.reissue("alice");
    };
    for end in [&(|| _ = cancel(None)) as &dyn Fn(), &revoke_and_reissue] {
        let code = code_for(&server, "alice");
        end();
        assert!(open("alice").is_empty() && !enrols(&server, &code));
    }
    assert_eq!(open("bob"), [of_bob.id]);
}

async fn a_device_that_is_enrolled_later_cannot_undo_the_holders_off(server: TestAuthority) {
    let own = TestDevice::enroll(&server).caller(&server).await;
    let switch = |device, enabled| code_of(server.accounts.switch_own_retrieval(device, enabled));
    switch(&own, false);
    let later = TestDevice::enroll(&server).caller(&server).await;
    assert_eq!(
        [true, false, true].map(|on| switch(&later, on)),
        [Some(ErrorCode::Forbidden), None, Some(ErrorCode::Forbidden)]
    );
    assert_eq!([switch(&own, true), switch(&later, false), switch(&later, true)], [None; 3]);

    switch(&own, false);
    let order = EnrollmentOrder { may_turn_retrieval_on: true, ..EnrollmentOrder::default() };
    let code = server.devices.invite(&server.operator(), "alice", &order).unwrap().code;
    let replacement = try_enrolling(&server, &new_key(Curve::P256), &code).unwrap();
    assert_eq!(switch(&replacement, true), None);
}

async fn a_token_that_is_dated_ahead_does_not_outlive_its_withdrawal(server: TestAuthority) {
    let device = TestDevice::enroll(&server);
    let off_and_on = || {
        for enabled in [false, true] {
            server.accounts.switch_retrieval(&server.operator(), "alice", enabled).unwrap();
        }
    };
    for withdraw in [&off_and_on as &dyn Fn(), &|| server.reissue("alice")] {
        let ahead = device.mint_at(&server, &Release::all(), Given, 30, 600);
        withdraw();
        server.wait(1);
        assert_eq!(server.outcome(&ahead).await, BAD_TOKEN);
        let first =
            server.accounts.account(&device.caller(&server).await).unwrap().tokens_from.unwrap();
        let as_told = device.mint_at(
            &server,
            &Release::all(),
            Given,
            first - server.clock.now().as_second(),
            600,
        );
        assert_eq!(server.outcome(&as_told).await, ANSWERED);
        server.wait(60);
    }
}

async fn a_reissue_or_an_erasure_ends_a_readers_wait(server: TestAuthority) {
    let ends: [&dyn Fn(); 2] = [&|| server.reissue("alice"), &|| server.erase("alice")];
    for end in ends {
        let token = TestDevice::enroll(&server).order(&server, Ask).await;
        assert_eq!(server.retrieve(&token, &["family_name"]).await.outcome(), ASKED);
        let message = mdoc_core::ServerRequest::new(&token, [wanted(&["family_name"])]);
        let reader = server.readers.admit(&from(HERE)).unwrap();
        let waiting = server.retrieval.by_web_api(&reader, &message, Duration::from_secs(60));
        let ending = async {
            until_waiting(&server, 1).await;
            end();
        };
        // Were it not woken, it would wait for the whole minute.
        let both =
            tokio::time::timeout(Duration::from_secs(50), async { tokio::join!(waiting, ending) });
        assert_eq!(code_of(both.await.unwrap().0), Some(ErrorCode::TokenRefused));
    }
}
