//! What policy leaves a reader, and how one is told from another.

use mdoc_core::{Consent, ErrorCode, MDL_NAMESPACE};
use mdoc_crypto::jws::Jws;
use mdoc_crypto::testing::{Party, START};
use mdoc_crypto::x509::Profile;
use serde_json::Value as Json;

use super::client::TestClient;
use super::fixture::{ANSWERED, ASKED, BAD_TOKEN, FORBIDDEN, HERE, code_of, from, wanted};
use crate::retrieval::Sender;
use crate::testing::{TestAuthority, TestDevice};

crate::on_both_databases!(
    what_may_not_be_retained_goes_only_to_those_who_do_not_retain,
    a_portrait_that_policy_denies_costs_no_token,
    a_flow_is_not_cut_off_by_the_rate_once_it_has_spent_the_token,
    a_consent_is_pinned_to_the_certificate_wherever_it_comes_from,
);

const AGES: &str = "{ 'org.iso.18013.5.1.mDL' = { 'org.iso.18013.5.1' = ['age_over_NN'] } }";

async fn what_may_not_be_retained_goes_only_to_those_who_do_not_retain(server: TestAuthority) {
    let server =
        server.with(&format!("[[policy]]\nfor = 'anonymous'\nallow = 'all'\nretain = {AGES}\n"));
    let token = server.token();
    let retained = wanted(&[]).retained_element(MDL_NAMESPACE, "family_name");
    assert_eq!(server.ask(&from(HERE), &token, &retained).await.outcome(), FORBIDDEN);
    assert_eq!(server.outcome(&token).await, ANSWERED);
    for (id, retains) in [("archive", true), ("door", false)] {
        let client = TestClient::add(&server, id, retains);
        let id_token = client
            .exchange(&server, &client.code(&server, &server.token()).await)
            .await
            .unwrap()
            .id_token;
        let claims: Json =
            serde_json::from_slice(Jws::parse(&id_token).unwrap().unverified_payload()).unwrap();
        assert_eq!(claims.get("org.iso.18013.5.1:family_name").is_none(), retains);
        assert_eq!(claims["org.iso.18013.5.1:age_over_18"], true);
    }
}

async fn a_portrait_that_policy_denies_costs_no_token(server: TestAuthority) {
    let policy = format!("[[policy]]\nfor = 'anonymous'\nallow = {AGES}\n");
    let server = server.with(&policy);
    let token = server.token();
    assert_eq!(server.retrieve(&token, &["age_over_18", "portrait"]).await.outcome(), FORBIDDEN);
    assert_eq!(server.retrieve(&token, &["age_over_18", "family_name"]).await.outcome(), ANSWERED);
}

async fn a_flow_is_not_cut_off_by_the_rate_once_it_has_spent_the_token(server: TestAuthority) {
    let server = server.with("[readers]\nrequests_per_minute = 1\n");
    let client = TestClient::add(&server, "shop", true);
    let code = client.code(&server, &server.token()).await;
    for expected in [None, Some(ErrorCode::RateLimited)] {
        assert_eq!(code_of(client.exchange(&server, &code).await), expected);
    }
}

async fn a_consent_is_pinned_to_the_certificate_wherever_it_comes_from(server: TestAuthority) {
    let server = server.with("[readers]\ncas = ['root.pem']\n");
    server.upload(server.root.crl(1, START, &[]).der()).unwrap();
    let device = TestDevice::enroll(&server);
    let token = device.mint(&server, Consent::Ask);
    let ask = async |reader: &Party, address: &str| {
        let sender = Sender { chain: vec![reader.certificate.clone()], ..from(address) };
        server.ask(&sender, &token, &wanted(&["family_name"])).await.outcome()
    };
    let [first, other] = [(); 2].map(|()| server.root.issue(Profile::TlsClient));
    assert_eq!([ask(&first, "192.0.2.1").await, ask(&first, "192.0.2.2").await], [ASKED; 2]);
    assert!(device.consents(&server).await.requests[0].reader.verified);
    assert_eq!(ask(&other, "192.0.2.1").await, BAD_TOKEN);
}
