//! Requests to a throwaway authority, through the routes that its listeners serve.

use std::ops::Deref;

use actix_web::http::header::HeaderMap;
use actix_web::test::{self, TestRequest};
use mdoc_authority::testing::TestAuthority;
use mdoc_core::testing::licence;
use mdoc_core::{DocRequest, MDL_DOCTYPE, MDL_NAMESPACE, ServerRequest};
use mdoc_crypto::jws::Jws;
use mdoc_kit::Failure;
use serde_json::{Value as Json, json};

use crate::http::{Listener, service};

pub const DOCUMENT: &str = "/v1/holders/alice/documents/org.iso.18013.5.1.mDL";

/// The authority of the tests, reached over HTTP.
#[derive(Clone)]
pub struct Fixture(TestAuthority);

pub fn run<T: Future<Output = ()>>(authority: TestAuthority, test: fn(Fixture) -> T) {
    actix_web::rt::System::new().block_on(test(Fixture(authority)));
}

impl Deref for Fixture {
    type Target = TestAuthority;

    fn deref(&self) -> &TestAuthority {
        &self.0
    }
}

impl Fixture {
    pub fn on_sqlite() -> Self {
        Self(TestAuthority::on_sqlite())
    }

    /// Another server on the same database, with its configuration changed.
    pub fn replica(&self, change: impl FnOnce(&str) -> String) -> Result<Self, Failure> {
        self.0.replica(change).map(Self)
    }

    /// A replica that has signers for offline credentials too.
    pub fn issuing(&self) -> Self {
        Self(self.0.issuing(""))
    }

    pub async fn send(&self, listener: Listener, request: TestRequest) -> Reply {
        let service = test::init_service(service(&self.authority, listener)).await;
        let response = test::call_service(&service, request.to_request()).await;
        let status = response.status().as_u16();
        let headers = response.headers().clone();
        Reply { status, headers, body: test::read_body(response).await.into() }
    }

    pub async fn admin(&self, method: &str, path: &str, body: impl ToString) -> Reply {
        self.send(
            Listener::Admin,
            request(method, path, Some(&self.admin_key)).set_payload(body.to_string()),
        )
        .await
    }

    pub async fn upload(&self, file: &[u8]) -> Reply {
        self.send(
            Listener::Admin,
            request("POST", "/v1/repository", Some(&self.admin_key)).set_payload(file.to_vec()),
        )
        .await
    }

    pub async fn get(&self, path: &str) -> Reply {
        self.send(Listener::Repository, request("GET", path, None)).await
    }

    pub async fn put_licence(&self, changes: Json) -> Reply {
        self.admin("PUT", DOCUMENT, json!({"namespaces": licence(changes)})).await
    }

    pub async fn set_status(&self, status: &str) -> u16 {
        self.admin("PUT", &format!("{DOCUMENT}/status"), json!({"status": status})).await.status
    }

    /// Gives Alice a licence if she has none.
    pub async fn add_alice(&self) {
        if self.admin("GET", DOCUMENT, "").await.status == 404 {
            self.put_licence(json!({})).await;
        }
    }

    /// A token that releases everything of Alice's.
    pub async fn token(&self) -> String {
        self.add_alice().await;
        self.mint(json!({"release": "all"})).await
    }

    pub async fn mint(&self, order: Json) -> String {
        let reply = self.admin("POST", "/v1/holders/alice/tokens", order).await;
        reply.json()["tokens"][0]["token"]
            .as_str()
            .unwrap_or_else(|| panic!("{}", reply.text()))
            .to_owned()
    }

    pub async fn post_identity(&self, body: impl ToString) -> Reply {
        self.send(
            Listener::Issuer,
            request("POST", "/prefix/identity", None).set_payload(body.to_string()),
        )
        .await
    }

    pub async fn retrieve(&self, token: &str, elements: &[&str]) -> Reply {
        let wanted = elements
            .iter()
            .fold(DocRequest::new(MDL_DOCTYPE), |all, id| all.element(MDL_NAMESPACE, id));
        self.post_identity(ServerRequest::new(token, [wanted]).to_json()).await
    }
}

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
}

impl Reply {
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    pub fn json(&self) -> Json {
        serde_json::from_slice(&self.body).unwrap()
    }

    pub fn header(&self, name: &str) -> &str {
        self.headers.get(name).map_or("", |value| value.to_str().unwrap())
    }

    pub fn jws(&self) -> Jws {
        Jws::parse(
            self.json()["documents"][0].as_str().unwrap_or_else(|| panic!("{}", self.text())),
        )
        .unwrap()
    }

    pub fn claims(&self) -> Json {
        serde_json::from_slice(self.jws().unverified_payload()).unwrap()
    }

    pub fn is_withheld(&self) -> bool {
        self.json() == json!({"version": "1.0", "documentErrors": [{MDL_DOCTYPE: 0}]})
    }
}

pub fn request(method: &str, path: &str, key: Option<&str>) -> TestRequest {
    let request = TestRequest::default().method(method.parse().unwrap()).uri(path);
    key.into_iter().fold(request, |request, key| {
        request.insert_header(("authorization", format!("Bearer {key}")))
    })
}
