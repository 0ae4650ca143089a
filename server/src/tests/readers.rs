//! Who a reader is taken for, and what policy leaves it.

use actix_web::test::TestRequest;
use mdoc_core::encoding::base64;
use mdoc_core::{Consent, MDL_DOCTYPE, MDL_NAMESPACE};
use mdoc_crypto::testing::{Party, START};
use mdoc_crypto::x509::Profile;
use serde_json::json;

use super::device::Device;
use super::fixture::{Fixture, Reply};
use super::oidc::{Client, NAME, claims};
use crate::routes::Listener;

super::on_both_databases!(
    what_may_not_be_retained_goes_only_to_those_who_do_not_retain,
    a_portrait_that_policy_denies_costs_no_token,
    a_flow_is_not_cut_off_by_the_rate_once_it_has_spent_the_token,
    forwarded_certificates_count_only_from_a_listed_proxy,
    a_consent_is_pinned_to_the_certificate_wherever_it_comes_from,
    the_rate_is_per_address_and_a_stranger_cannot_name_another,
);

const AGES: &str = "{ 'org.iso.18013.5.1.mDL' = { 'org.iso.18013.5.1' = ['age_over_NN'] } }";
const PROXY: &str = "10.0.0.7:1";
const STRANGER: &str = "192.0.2.1:1";

fn configured(server: &Fixture, settings: &str) -> Fixture {
    server.replica(|config| format!("{config}{settings}")).unwrap()
}

async fn ask_name(server: &Fixture, token: &str, retain: bool, from: TestRequest) -> Reply {
    let wanted =
        json!({"docType": MDL_DOCTYPE, "nameSpaces": {MDL_NAMESPACE: {"family_name": retain}}});
    let body = json!({"version": "1.0", "token": token, "docRequests": [wanted]});
    server.send(Listener::Issuer, from.uri("/prefix/identity").set_payload(body.to_string())).await
}

fn from(peer: &str, header: (&str, &str)) -> TestRequest {
    TestRequest::post().peer_addr(peer.parse().unwrap()).insert_header(header)
}

async fn what_may_not_be_retained_goes_only_to_those_who_do_not_retain(server: Fixture) {
    let policy = format!("[[policy]]\nfor = 'anonymous'\nallow = 'all'\nretain = {AGES}\n");
    let (server, token) = (configured(&server, &policy), server.token().await);
    for (retain, status) in [(true, 403), (false, 200)] {
        assert_eq!(ask_name(&server, &token, retain, TestRequest::post()).await.status, status);
    }
    for (id, retains) in [("archive", true), ("door", false)] {
        let client = Client::add(&server, id, retains).await;
        let got = claims(&client.exchange(&server, &client.code(&server, &[]).await, &[]).await);
        assert_eq!(got.get(NAME).is_none(), retains);
        assert_eq!(got["org.iso.18013.5.1:age_over_18"], true);
    }
}

async fn a_portrait_that_policy_denies_costs_no_token(server: Fixture) {
    let policy = format!("[[policy]]\nfor = 'anonymous'\nallow = {AGES}\n");
    let (server, token) = (configured(&server, &policy), server.token().await);
    assert_eq!(server.retrieve(&token, &["age_over_18", "portrait"]).await.status, 403);
    assert_eq!(server.retrieve(&token, &["age_over_18", "family_name"]).await.status, 200);
}

async fn a_flow_is_not_cut_off_by_the_rate_once_it_has_spent_the_token(server: Fixture) {
    let server = configured(&server, "[readers]\nrequests_per_minute = 1\n");
    let client = Client::add(&server, "shop", true).await;
    let code = client.code(&server, &[]).await;
    for status in [200, 429] {
        assert_eq!(client.exchange(&server, &code, &[]).await.status, status);
    }
}

async fn forwarded_certificates_count_only_from_a_listed_proxy(server: Fixture) {
    let settings =
        "[readers]\ncas = ['root.pem']\nproxies = ['10.0.0.7/32']\nrequire_certificate = true\n";
    let (server, token) = (configured(&server, settings), server.token().await);
    let status = async |peer, reader: &Party| {
        let header = format!(":{}:", base64(reader.certificate.der()));
        ask_name(&server, &token, false, from(peer, ("client-cert", &header))).await.status
    };
    let reader = server.root.issue(Profile::TlsClient);
    assert_eq!(status(PROXY, &reader).await, 403, "there is no CRL yet");
    assert!(server.upload(server.root.crl(1, START, &[]).der()).await.status < 300);
    assert_eq!(status(STRANGER, &reader).await, 403);
    assert_eq!(status(PROXY, &Party::root("Other").issue(Profile::TlsClient)).await, 403);
    assert_eq!(status(PROXY, &server.signer).await, 403, "it has another purpose");
    assert_eq!(status(PROXY, &reader).await, 200);
}

async fn a_consent_is_pinned_to_the_certificate_wherever_it_comes_from(server: Fixture) {
    let server = configured(&server, "[readers]\ncas = ['root.pem']\nproxies = ['10.0.0.7/32']\n");
    server.upload(server.root.crl(1, START, &[]).der()).await;
    let device = Device::enroll(&server).await;
    let token = device.mint(&server, Consent::Ask);
    let status = async |reader: &Party, address: &str| {
        let header = format!(":{}:", base64(reader.certificate.der()));
        let request =
            from(PROXY, ("client-cert", &header)).insert_header(("x-forwarded-for", address));
        ask_name(&server, &token, false, request).await.status
    };
    let [first, other] = [(); 2].map(|()| server.root.issue(Profile::TlsClient));
    assert_eq!([status(&first, "192.0.2.1").await, status(&first, "192.0.2.2").await], [202; 2]);
    assert_eq!(device.consents(&server).await["requests"][0]["reader"]["verified"], true);
    assert_eq!(status(&other, "192.0.2.1").await, 401);
}

async fn the_rate_is_per_address_and_a_stranger_cannot_name_another(server: Fixture) {
    let server =
        configured(&server, "[readers]\nrequests_per_minute = 1\nproxies = ['10.0.0.7/32']\n");
    let ask = async |peer, forwarded| {
        ask_name(&server, "unknown", false, from(peer, ("x-forwarded-for", forwarded))).await
    };
    assert_eq!(ask(STRANGER, "192.0.2.8").await.status, 401);
    assert_eq!(ask(PROXY, "192.0.2.8").await.status, 401);
    assert_eq!(ask(PROXY, "192.0.2.9, 192.0.2.8").await.status, 429);
    let refusal = ask(STRANGER, "192.0.2.9").await;
    assert_eq!(refusal.status, 429);
    server.wait(refusal.header("retry-after").parse().unwrap());
    assert_eq!(ask(STRANGER, "192.0.2.9").await.status, 401);
}
