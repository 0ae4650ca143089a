//! What a provider says of itself (OpenID Connect Discovery).

use mdoc_core::encoding::quoted;
use serde::Deserialize;
use url::Url;

use super::broken;
use super::transport::get_json;
use crate::Error;
use crate::issuer::Issuer;

#[derive(Deserialize)]
pub(super) struct Provider {
    pub issuer: String,
    pub authorization_endpoint: Url,
    pub token_endpoint: Url,
    pub jwks_uri: String,
    pub registration_endpoint: Option<Url>,
    pub id_token_signing_alg_values_supported: Vec<String>,
    token_endpoint_auth_methods_supported: Option<Vec<String>>,
    /// RFC 9207.
    authorization_response_iss_parameter_supported: Option<bool>,
    /// Our own server's.
    authorization_endpoint_auth_methods_supported: Option<Vec<String>>,
}

impl Provider {
    pub async fn discover(issuer: &mut Issuer<'_>) -> Result<Self, Error> {
        let document =
            get_json(issuer, &format!("{}/.well-known/openid-configuration", issuer.url)).await?;
        let provider: Self =
            serde_json::from_value(document).map_err(|error| broken("its configuration", error))?;
        if provider.issuer.trim_end_matches('/') != issuer.url {
            let other = quoted(&provider.issuer);
            return Err(Error::Oidc(format!("its configuration names another issuer, {other}")));
        }
        Ok(provider)
    }

    pub fn sends_iss(&self) -> bool {
        self.authorization_response_iss_parameter_supported == Some(true)
    }

    /// Whether a client can prove who it is before the holder is asked.
    pub fn takes_early_proof(&self) -> bool {
        self.authorization_endpoint_auth_methods_supported.iter().flatten().any(|it| it == BASIC)
    }

    /// A provider that lists no method takes Basic.
    pub fn takes(&self, method: &str) -> bool {
        let listed = self.token_endpoint_auth_methods_supported.as_ref();
        listed.map_or(method == BASIC, |all| all.iter().any(|each| each == method))
    }
}

pub(super) const BASIC: &str = "client_secret_basic";
