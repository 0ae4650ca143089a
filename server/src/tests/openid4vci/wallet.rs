//! A wallet whose every message a test can change.

use std::sync::Arc;

use mdoc_authority::Job;
use mdoc_authority::testing::new_key;
use mdoc_client::{Checks, Reader, Signed, StatusList, TrustStore};
use mdoc_core::encoding::{base64url, from_base64url};
use mdoc_core::{ErrorCode, MDL_DOCTYPE};
use mdoc_credentials::openid4vci::{PRE_AUTHORIZED, digest};
use mdoc_crypto::jws::JwsWriter;
use mdoc_crypto::{Curve, Signer, random_token};
use mdoc_kit::Clock;
use serde_json::{Value as Json, json};

use crate::http::Listener;
use crate::tests::fixture::{DOCUMENT, Fixture, Reply, request};

/// A JWT that is not signed yet.
#[derive(Clone)]
pub struct Jwt {
    pub key: Arc<dyn Signer>,
    pub header: Json,
    pub claims: Json,
}

/// What is wrong with a JWT, and the words with which it must be refused.
pub type Fault<'a> = (&'a str, &'a dyn Fn(Jwt) -> String);

impl Jwt {
    /// A null removes the claim.
    pub fn with(mut self, name: &str, value: Json) -> Self {
        set(&mut self.claims, name, value);
        self
    }

    pub fn with_header(mut self, name: &str, value: Json) -> Self {
        set(&mut self.header, name, value);
        self
    }

    pub fn shifted(self, name: &str, seconds: i64) -> Self {
        let time = self.claims["iat"].as_i64().unwrap() + seconds;
        self.with(name, json!(time))
    }

    pub fn sign(self) -> String {
        let header = self.header.as_object().unwrap().clone();
        JwsWriter::new(self.key, header).unwrap().sign(self.claims.to_string().as_bytes()).unwrap()
    }

    pub fn signed_by_a_stranger(self) -> String {
        Self { key: new_key(Curve::P256), ..self }.sign()
    }

    pub fn claiming_algorithm(self, algorithm: &str) -> String {
        let Self { header, claims, .. } = self.with_header("alg", json!(algorithm));
        format!("{}.{}.AAAA", base64url(header.to_string()), base64url(claims.to_string()))
    }
}

fn set(object: &mut Json, name: &str, value: Json) {
    object[name] = value;
    object.as_object_mut().unwrap().retain(|_, value| !value.is_null());
}

pub fn jwk(key: &Arc<dyn Signer>) -> Json {
    json!(key.public_key().to_jwk())
}

pub fn with_private_part(mut jwk: Json) -> Json {
    jwk["d"] = json!(base64url([1; 32]));
    jwk
}

impl Fixture {
    /// A replica that issues to wallets. `settings` go on in `[openid4vci]`.
    pub async fn for_wallets(&self, settings: &str) -> Self {
        let issuing = self.issuing();
        issuing.add_alice().await;
        issuing
            .replica(|config| {
                format!("{config}[openid4vci]\nurl = '{ID}'\nlisten = '127.0.0.1:0'\n{settings}\n")
            })
            .unwrap()
    }

    /// Another replica, in whose configuration `old` has become `new`.
    pub fn changed(&self, old: &str, new: &str) -> Self {
        assert!(self.config_text.contains(old));
        self.replica(|config| config.replace(old, new)).unwrap()
    }

    pub async fn offer(&self, order: Json) -> Offer {
        let answer = self.admin("POST", &format!("{DOCUMENT}/offers"), order).await.json();
        let link = answer["offer_uri"].as_str().unwrap_or_else(|| panic!("{answer}"));
        let (_, offer) = url::Url::parse(link).unwrap().query_pairs().into_owned().next().unwrap();
        let offer: Json = serde_json::from_str(&offer).unwrap();
        let code = offer["grants"][PRE_AUTHORIZED]["pre-authorized_code"].as_str().unwrap().into();
        Offer {
            code,
            tx_code: answer["tx_code"].as_str().unwrap_or_default().into(),
            offer,
            answer,
        }
    }

    pub async fn post(
        &self,
        endpoint: &str,
        headers: &[(&'static str, String)],
        body: impl ToString,
    ) -> Reply {
        let start = request("POST", &format!("/at/{endpoint}"), None).set_payload(body.to_string());
        self.send(
            Listener::Openid4vci,
            headers.iter().cloned().fold(start, |all, one| all.append_header(one)),
        )
        .await
    }

    pub async fn visit(&self, path: &str, headers: &[(&'static str, String)]) -> Reply {
        self.send(
            Listener::Openid4vci,
            headers
                .iter()
                .cloned()
                .fold(request("GET", path, None), |all, one| all.append_header(one)),
        )
        .await
    }

    pub async fn nonce(&self) -> String {
        self.post("nonce", &[], "").await.json()["c_nonce"].as_str().unwrap().into()
    }

    pub async fn listed(&self, what: &str) -> Vec<Json> {
        let path = if what == "copies" {
            format!("{DOCUMENT}/copies")
        } else {
            format!("/v1/holders/alice/{what}")
        };
        self.admin("GET", &path, "").await.json()[what].as_array().unwrap().clone()
    }

    pub async fn findings(&self) -> Vec<&'static str> {
        self.health.judgement().await.findings.iter().map(|finding| finding.code).collect()
    }

    /// As a reader that has the copy's status list judges it.
    pub async fn verdict(&self, copy: &[u8]) -> Result<Json, ErrorCode> {
        self.run(Job::RefreshStatusLists).await;
        let reader = || {
            Reader::builder(TrustStore::new([self.root.certificate.clone()]))
                .clock(self.clock.clone())
        };
        let uri = status_of(copy)["uri"].as_str().unwrap().replace("http://localhost", "");
        let list = StatusList::read(&self.get(&uri).await.body).unwrap();
        let reader = reader().status_lists(vec![list]).build().unwrap();
        let verified = reader.verify(&Signed::read(copy).unwrap()[0], Checks::default()).await;
        verified.map(|document| json!(document)).map_err(|error| error.code())
    }
}

pub struct Offer {
    pub answer: Json,
    pub offer: Json,
    pub code: String,
    pub tx_code: String,
}

impl Offer {
    pub fn form(&self) -> String {
        self.form_with(&self.tx_code)
    }

    pub fn form_with(&self, tx_code: &str) -> String {
        form(&[
            ("grant_type", PRE_AUTHORIZED),
            ("pre-authorized_code", &self.code),
            ("tx_code", tx_code),
        ])
    }
}

pub fn form(pairs: &[(&str, &str)]) -> String {
    url::form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish()
}

#[derive(Clone)]
pub struct Wallet {
    pub key: Arc<dyn Signer>,
    /// The token endpoint's last answer.
    pub tokens: Json,
}

impl Wallet {
    pub fn new() -> Self {
        Self { key: new_key(Curve::P256), tokens: Json::Null }
    }

    /// One that has redeemed an offer, with DPoP.
    pub async fn with_tokens(server: &Fixture) -> Self {
        let mut wallet = Self::new();
        wallet.tokens =
            wallet.ask_for_tokens(server, server.offer(json!({})).await.form()).await.granted();
        wallet
    }

    pub fn token(&self, name: &str) -> &str {
        self.tokens[name].as_str().unwrap_or_else(|| panic!("{}", self.tokens))
    }

    pub fn dpop(&self, server: &Fixture, endpoint: &str) -> Jwt {
        let claims = json!({"jti": random_token().unwrap(), "htm": "POST", "htu": format!("{ID}/{endpoint}"), "iat": server.clock.now().as_second()});
        let hash = self.tokens["access_token"].as_str().filter(|_| endpoint != "token").map(digest);
        Jwt {
            key: self.key.clone(),
            header: json!({"typ": "dpop+jwt", "jwk": jwk(&self.key)}),
            claims,
        }
        .with("ath", json!(hash))
    }

    pub async fn ask_for_tokens(&self, server: &Fixture, form: String) -> Reply {
        server.post("token", &[("dpop", self.dpop(server, "token").sign())], form).await
    }

    pub fn refresh_form(&self) -> String {
        form(&[("grant_type", "refresh_token"), ("refresh_token", self.token("refresh_token"))])
    }

    /// It keeps its refresh token.
    pub async fn refresh(&mut self, server: &Fixture) -> Reply {
        let reply = self.ask_for_tokens(server, self.refresh_form()).await;
        if reply.status == 200 {
            self.tokens["access_token"] = reply.json()["access_token"].clone();
        }
        reply
    }

    pub fn headers(&self, server: &Fixture, endpoint: &str) -> Vec<(&'static str, String)> {
        let authorization = format!("{} {}", self.token("token_type"), self.token("access_token"));
        vec![("authorization", authorization), ("dpop", self.dpop(server, endpoint).sign())]
    }

    pub async fn call(&self, server: &Fixture, endpoint: &str, body: impl ToString) -> Reply {
        server.post(endpoint, &self.headers(server, endpoint), body).await
    }

    pub async fn send_proofs(&self, server: &Fixture, proofs: Json) -> Reply {
        self.call(server, "credential", asking_with(proofs)).await
    }

    /// For one copy.
    pub async fn fetch(&self, server: &Fixture) -> Reply {
        self.call(server, "credential", good_request(server).await).await
    }
}

/// Of a new key.
pub async fn proof(server: &Fixture) -> Jwt {
    let key = new_key(Curve::P256);
    let claims =
        json!({"aud": ID, "iat": server.clock.now().as_second(), "nonce": server.nonce().await});
    Jwt { header: json!({"typ": "openid4vci-proof+jwt", "jwk": jwk(&key)}), key, claims }
}

pub fn asking_with(proofs: Json) -> Json {
    json!({"credential_configuration_id": MDL_DOCTYPE, "proofs": proofs})
}

pub async fn good_request(server: &Fixture) -> Json {
    asking_with(json!({"jwt": [proof(server).await.sign()]}))
}

impl Reply {
    #[track_caller]
    pub fn granted(&self) -> Json {
        assert!(self.status < 300, "{}", self.text());
        assert_eq!(self.header("cache-control"), "no-store");
        self.json()
    }

    #[track_caller]
    pub fn copies(&self) -> Vec<Vec<u8>> {
        copies_in(&self.granted())
    }

    #[track_caller]
    pub fn assert_refused(&self, status: u16, error: &str, cause: &str) {
        let said = self.json();
        let description = said["error_description"].as_str().unwrap_or_default();
        let is_so = self.status == status && said["error"] == error && description.contains(cause);
        assert!(is_so, "wanted {status} {error} {cause:?}, and got {} {said:.300}", self.status);
        assert!(
            description.bytes().all(|byte| matches!(byte, b' '..=b'~') && !b"\"\\".contains(&byte))
        );
    }
}

pub fn copies_in(answer: &Json) -> Vec<Vec<u8>> {
    let all = answer["credentials"].as_array().unwrap().iter();
    all.map(|item| from_base64url(item["credential"].as_str().unwrap()).unwrap()).collect()
}

pub fn document(copy: &[u8]) -> mdoc_client::mdoc::Document {
    mdoc_client::mdoc::Document::read(&mdoc_core::cbor::decode(copy).unwrap()).unwrap()
}

/// The members of the mobile security object.
pub fn signed_part(copy: &[u8]) -> Vec<(String, mdoc_core::cbor::Cbor)> {
    let decode = |bytes: &Vec<u8>| mdoc_core::cbor::decode(bytes).unwrap();
    let members = decode(&copy.to_vec()).into_map().unwrap();
    let signature =
        &members.iter().find(|(name, _)| name.as_text() == Some("issuerAuth")).unwrap().1;
    let wrapped = decode(signature.as_array().unwrap()[2].as_bytes().unwrap());
    let members = decode(wrapped.as_tag().unwrap().1.as_bytes().unwrap()).into_map().unwrap();
    members.into_iter().map(|(name, value)| (name.into_text().unwrap(), value)).collect()
}

pub fn status_of(copy: &[u8]) -> Json {
    let (_, status) = signed_part(copy).into_iter().find(|(name, _)| name == "status").unwrap();
    json!(status)["status_list"].clone()
}

pub const ID: &str = "https://wallets.example.com/at";
