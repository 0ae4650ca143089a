//! A wallet's provider, with its status list on loopback.

use std::io::Write;
use std::sync::Arc;

use mdoc_authority::testing::save;
use mdoc_core::encoding::{base64, base64url};
use mdoc_crypto::testing::Party;
use mdoc_crypto::x509::Profile;
use mdoc_crypto::{Signer, random_token};
use mdoc_kit::Clock;
use mdoc_net::testing::MockServer;
use serde_json::{Value as Json, json};

use super::wallet::{ID, Jwt, Wallet, jwk};
use crate::tests::fixture::Fixture;

pub struct Provider {
    pub root: Party,
    pub signer: Party,
    pub lists: MockServer,
}

impl Provider {
    /// Its list says that all are valid.
    pub async fn new(server: &Fixture) -> Self {
        let root = Party::root("Provider");
        let provider =
            Self { signer: root.issue(Profile::JwsSigner), root, lists: MockServer::plain().await };
        provider.lists.serve(provider.list(server, [0; 4]).sign());
        provider
    }

    /// A replica that believes it. `settings` go on in `[attestation]`, and `more` in `[openid4vci]`.
    pub async fn believed_by(&self, server: &Fixture, more: &str, settings: &str) -> Fixture {
        save(&server.folder, "provider", &self.root);
        server
            .for_wallets(&format!(
                "{more}\n[attestation]\nroots = ['provider.pem']\n{LOOPBACK}\n{settings}"
            ))
            .await
    }

    /// Four statuses, of two bits each.
    pub fn list(&self, server: &Fixture, statuses: [u8; 4]) -> Jwt {
        let mut packed = flate2::write::ZlibEncoder::new(Vec::new(), flate2::Compression::fast());
        packed
            .write_all(&[statuses.iter().rev().fold(0, |byte, status| byte << 2 | status)])
            .unwrap();
        let list = json!({"bits": 2, "lst": base64url(packed.finish().unwrap())});
        self.jwt(
            server,
            "statuslist+jwt",
            json!({"sub": self.list_uri(), "ttl": 60, "status_list": list}),
        )
    }

    pub fn list_uri(&self) -> String {
        format!("{}/list", self.lists.url)
    }

    pub fn entry(&self, index: u64) -> Json {
        json!({"status_list": {"uri": self.list_uri(), "idx": index}})
    }

    pub fn wallet_attestation(&self, server: &Fixture, key: &Arc<dyn Signer>) -> Jwt {
        let claims = json!({"sub": CLIENT, "wallet_name": "Fictional Wallet", "cnf": {"jwk": jwk(key)}, "status": self.entry(0)});
        self.jwt(server, "oauth-client-attestation+jwt", claims)
    }

    pub fn key_attestation(&self, server: &Fixture, keys: &[Arc<dyn Signer>]) -> Jwt {
        let claims = json!({
            "attested_keys": keys.iter().map(jwk).collect::<Json>(), "status": self.entry(1),
            "key_storage": ["iso_18045_high"], "user_authentication": ["iso_18045_moderate"],
        });
        self.jwt(server, "key-attestation+jwt", claims)
    }

    /// With which `wallet` calls `endpoint`. Its DPoP key is also the attested one.
    pub fn headers(
        &self,
        server: &Fixture,
        wallet: &Wallet,
        endpoint: &str,
    ) -> Vec<(&'static str, String)> {
        let mut headers = attested(
            self.wallet_attestation(server, &wallet.key).sign(),
            possession(server, &wallet.key).sign(),
        );
        headers.push(("dpop", wallet.dpop(server, endpoint).sign()));
        headers
    }

    pub async fn wallet_with_tokens(&self, server: &Fixture) -> Wallet {
        let mut wallet = Wallet::new();
        let form = server.offer(json!({})).await.form();
        wallet.tokens =
            server.post("token", &self.headers(server, &wallet, "token"), form).await.granted();
        wallet
    }

    fn jwt(&self, server: &Fixture, kind: &str, claims: Json) -> Jwt {
        let now = server.clock.now().as_second();
        let jwt = Jwt { key: self.signer.key.clone(), header: json!({"typ": kind}), claims };
        by(jwt, &self.signer).with("iat", json!(now)).with("exp", json!(now + 7200))
    }
}

pub fn by(jwt: Jwt, signer: &Party) -> Jwt {
    Jwt { key: signer.key.clone(), ..jwt }
        .with_header("x5c", json!([base64(signer.certificate.der())]))
}

pub fn possession(server: &Fixture, key: &Arc<dyn Signer>) -> Jwt {
    let claims =
        json!({"aud": ID, "jti": random_token().unwrap(), "iat": server.clock.now().as_second()});
    Jwt { key: key.clone(), header: json!({"typ": "oauth-client-attestation-pop+jwt"}), claims }
}

pub fn attested(attestation: String, possession: String) -> Vec<(&'static str, String)> {
    vec![("oauth-client-attestation", attestation), ("oauth-client-attestation-pop", possession)]
}

pub const CLIENT: &str = "fictional-wallet";
pub const LOOPBACK: &str = "allow_networks = ['127.0.0.0/8', '::1/128']";
