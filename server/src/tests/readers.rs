//! Who a reader is taken for, behind a proxy and without one.

use actix_web::test::TestRequest;
use mdoc_core::encoding::base64;
use mdoc_core::{MDL_DOCTYPE, MDL_NAMESPACE};
use mdoc_crypto::testing::{Party, START};
use mdoc_crypto::x509::Profile;
use serde_json::json;

use super::fixture::{Fixture, Reply};
use crate::http::Listener;

mdoc_authority::on_both_databases!(
    forwarded_certificates_count_only_from_a_listed_proxy,
    the_rate_is_per_address_and_a_stranger_cannot_name_another,
);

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
