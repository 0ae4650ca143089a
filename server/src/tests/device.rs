//! A device that calls the holder's routes.

use std::sync::Arc;

use actix_web::test::TestRequest;
use mdoc_authority::testing::{ISSUER, TestDevice, new_key};
use mdoc_core::Consent;
use mdoc_credentials::device_proof::Call;
use mdoc_crypto::{Curve, PublicKey, Signer};
use mdoc_kit::Clock;
use serde_json::{Value as Json, json};

use super::fixture::{Fixture, Reply, request};
use crate::http::Listener;

pub async fn enroll(server: &Fixture) -> TestDevice {
    server.add_alice().await;
    enroll_for(server, "alice").await
}

pub async fn enroll_for(server: &Fixture, holder: &str) -> TestDevice {
    let key = new_key(Curve::P256);
    let account = try_enrolling(server, &key, &code_for(server, holder).await).await.json();
    let token_key =
        PublicKey::from_jwk(&account["token_key"]).unwrap_or_else(|_| panic!("{account}"));
    TestDevice { id: account["device_id"].as_str().unwrap().into(), key, token_key, issuer: ISSUER }
}

pub trait OverHttp {
    fn proof_for(&self, server: &Fixture, method: &str, route: &str, body: &str) -> String;

    async fn call(
        &self,
        server: &Fixture,
        method: &str,
        route: &str,
        body: impl ToString,
    ) -> Reply {
        let body = body.to_string();
        let proof = self.proof_for(server, method, route, &body);
        server.send(Listener::Issuer, signed(method, route, &body, &proof)).await
    }

    async fn order(&self, server: &Fixture, consent: Consent) -> String {
        let reply = self
            .call(server, "POST", "tokens", json!({"release": "all", "consent": consent}))
            .await;
        reply.json()["tokens"][0]["token"]
            .as_str()
            .unwrap_or_else(|| panic!("{}", reply.text()))
            .into()
    }

    async fn consents(&self, server: &Fixture) -> Json {
        self.call(server, "GET", "consents", "").await.json()
    }

    /// Waits for a request, and answers it.
    async fn approve(&self, server: &Fixture, approve: Json) -> Reply {
        let consents = self.call(server, "GET", "consents?wait=60", "").await.json();
        let route = format!("consents/{}", consents["requests"][0]["id"].as_str().unwrap());
        self.call(server, "POST", &route, json!({"approve": approve})).await
    }
}

impl OverHttp for TestDevice {
    fn proof_for(&self, server: &Fixture, method: &str, route: &str, body: &str) -> String {
        self.proof(server, Call::new(method, &format!("/holder/v1/{route}"), body.as_bytes()))
    }
}

pub async fn code_for(server: &Fixture, holder: &str) -> String {
    server.admin("POST", &format!("/v1/holders/{holder}/enrollments"), "").await.json()["code"]
        .as_str()
        .unwrap()
        .into()
}

pub async fn try_enrolling(server: &Fixture, key: &Arc<dyn Signer>, code: &str) -> Reply {
    let body = json!({"code": code, "name": "Phone"}).to_string();
    let proof = Call::new("POST", "/holder/v1/enroll", body.as_bytes())
        .sign(key, None, server.clock.now())
        .unwrap();
    server.send(Listener::Issuer, signed("POST", "enroll", &body, &proof)).await
}

pub fn signed(method: &str, route: &str, body: &str, proof: &str) -> TestRequest {
    request(method, &format!("/prefix/holder/v1/{route}"), None)
        .insert_header(("authorization", format!("Device {proof}")))
        .set_payload(body.to_owned())
}
