//! A device for the tests, which can also sign what a real one would not.

use std::sync::Arc;

use actix_web::test::TestRequest;
use mdoc_core::{Consent, Release};
use mdoc_credentials::device_proof::Call;
use mdoc_credentials::device_token::Minter;
use mdoc_crypto::{Curve, PrivateKey, PublicKey, Signer};
use mdoc_kit::Clock;
use serde_json::{Value as Json, json};

use super::fixture::{Fixture, Reply, request};
use crate::routes::Listener;
use crate::rules::later;

pub const ISSUER: &str = "https://localhost/prefix";

#[derive(Clone)]
pub struct Device {
    pub id: String,
    pub key: Arc<dyn Signer>,
    pub token_key: PublicKey,
    pub issuer: &'static str,
}

impl Device {
    /// One of Alice's, who gets a licence if she has none.
    pub async fn enroll(server: &Fixture) -> Self {
        server.add_alice().await;
        Self::enroll_for(server, "alice").await
    }

    pub async fn enroll_for(server: &Fixture, holder: &str) -> Self {
        let key = new_key(Curve::P256);
        let account = try_enrolling(server, &key, &code_for(server, holder).await).await.json();
        let token_key =
            PublicKey::from_jwk(&account["token_key"]).unwrap_or_else(|_| panic!("{account}"));
        Self { id: account["device_id"].as_str().unwrap().into(), key, token_key, issuer: ISSUER }
    }

    pub fn proof(&self, server: &Fixture, method: &str, route: &str, body: &str) -> String {
        let target = format!("/holder/v1/{route}");
        Call::new(method, &target, body.as_bytes())
            .sign(&self.key, Some((&self.id, self.issuer)), server.clock.now())
            .unwrap()
    }

    pub async fn call(
        &self,
        server: &Fixture,
        method: &str,
        route: &str,
        body: impl ToString,
    ) -> Reply {
        let body = body.to_string();
        server
            .send(
                Listener::Issuer,
                signed(method, route, &body, &self.proof(server, method, route, &body)),
            )
            .await
    }

    /// A token made `from` seconds from now, that claims to live for `life`.
    pub fn mint_at(
        &self,
        server: &Fixture,
        release: &Release,
        consent: Consent,
        from: i64,
        life: i64,
    ) -> String {
        let (id, start) =
            (hex::FromHex::from_hex(&self.id).unwrap(), later(server.clock.now(), from));
        Minter::new(id, &*self.key, self.issuer, &self.token_key)
            .mint(release, consent, start, later(start, life))
            .unwrap()
    }

    pub fn mint(&self, server: &Fixture, consent: Consent) -> String {
        self.mint_at(server, &Release::all(), consent, 0, 120)
    }

    pub async fn order(&self, server: &Fixture, consent: Consent) -> String {
        let reply = self
            .call(server, "POST", "tokens", json!({"release": "all", "consent": consent}))
            .await;
        reply.json()["tokens"][0]["token"]
            .as_str()
            .unwrap_or_else(|| panic!("{}", reply.text()))
            .into()
    }

    pub async fn consents(&self, server: &Fixture) -> Json {
        self.call(server, "GET", "consents", "").await.json()
    }

    /// Waits for a request, and answers it.
    pub async fn approve(&self, server: &Fixture, approve: Json) -> Reply {
        let consents = self.call(server, "GET", "consents?wait=60", "").await.json();
        let route = format!("consents/{}", consents["requests"][0]["id"].as_str().unwrap());
        self.call(server, "POST", &route, json!({"approve": approve})).await
    }
}

pub fn new_key(curve: Curve) -> Arc<dyn Signer> {
    Arc::new(PrivateKey::generate(curve).unwrap())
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
