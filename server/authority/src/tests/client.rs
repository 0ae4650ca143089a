//! An OpenID client for the tests.

use std::collections::BTreeMap;

use mdoc_core::MDL_NAMESPACE;

use super::fixture::{HERE, from};
use crate::error::Refusal;
use crate::oauth::Parameters;
use crate::retrieval::{ClientMetadata, Exchanged, RegisteredClient};
use crate::testing::TestAuthority;

pub struct TestClient {
    id: String,
    pub secret: String,
}

impl TestClient {
    pub fn add(server: &TestAuthority, id: &str, retains: bool) -> Self {
        let metadata = ClientMetadata { retains: Some(retains), ..metadata() };
        Self::of(server.clients.put(&server.operator(), id, metadata).unwrap())
    }

    pub fn of(registered: RegisteredClient) -> Self {
        Self { id: registered.client.id, secret: registered.secret.unwrap_or_default() }
    }

    /// Asks for the family name and an age, and gives the parameters of the redirect.
    pub async fn authorize(
        &self,
        server: &TestAuthority,
        token: &str,
        more: &str,
    ) -> BTreeMap<String, String> {
        let scope = format!("openid {MDL_NAMESPACE}:family_name {MDL_NAMESPACE}:age_over_18");
        let request =
            self.form(&format!("response_type=code&scope={scope}&login_hint={token}&{more}"));
        let reader = server.readers.admit(&from(HERE)).unwrap();
        let location =
            server.openid.authorize(&reader, (&request, None), None).await.unwrap().unwrap();
        url::Url::parse(&location).unwrap().query_pairs().into_owned().collect()
    }

    pub async fn code(&self, server: &TestAuthority, token: &str) -> String {
        self.authorize(server, token, "").await["code"].clone()
    }

    pub async fn exchange(&self, server: &TestAuthority, code: &str) -> Result<Exchanged, Refusal> {
        let request = self.form(&format!(
            "client_secret={}&grant_type=authorization_code&code={code}",
            self.secret
        ));
        server.openid.exchange(&server.readers.admit_exchange(&from(HERE))?, &request, None).await
    }

    fn form(&self, more: &str) -> Parameters {
        Parameters::parse(
            format!("client_id={}&redirect_uri={CALLBACK}&{more}", self.id).as_bytes(),
        )
    }
}

pub fn metadata() -> ClientMetadata {
    ClientMetadata { redirect_uris: vec![CALLBACK.into()], ..ClientMetadata::default() }
}

const CALLBACK: &str = "https://rp.example/cb";
