//! What the provider says of itself.

use std::sync::Arc;

use jiff::Timestamp;
use mdoc_credentials::id_token;
use mdoc_crypto::x509::Certificate;
use parking_lot::RwLock;
use serde_json::{Value as Json, json};

use crate::keys::Keys;
use crate::retrieval::types::RetrievableTypes;

pub struct Discovery {
    pub(crate) issuer_url: String,
    pub(crate) has_open_registration: bool,
    pub(crate) types: Arc<RetrievableTypes>,
    pub(crate) keys: Arc<Keys>,
    pub(crate) written: RwLock<Option<Arc<ProviderDocuments>>>,
}

/// As JSON. Anyone can ask for them at any rate, so they are written again only when the signers change.
pub struct ProviderDocuments {
    pub configuration: Arc<[u8]>,
    pub jwks: Arc<[u8]>,
    signers: Vec<Certificate>,
}

impl Discovery {
    pub fn documents(&self) -> Arc<ProviderDocuments> {
        let signers = self.keys.listed_retrieval_signers();
        if let Some(current) = self.written.read().as_ref().filter(|old| old.signers == signers) {
            return Arc::clone(current);
        }
        let jwks = json!({"keys": signers.iter().filter_map(id_token::jwk).collect::<Json>()});
        let new = Arc::new(ProviderDocuments {
            configuration: self.configuration(&signers).to_string().into_bytes().into(),
            jwks: jwks.to_string().into_bytes().into(),
            signers,
        });
        *self.written.write() = Some(Arc::clone(&new));
        new
    }

    fn configuration(&self, signers: &[Certificate]) -> Json {
        let issuer = &self.issuer_url;
        let scopes = self.element_scopes();
        let with_elements = |fixed: &[&str]| {
            fixed
                .iter()
                .map(|name| json!(name))
                .chain(scopes.iter().map(|name| json!(name)))
                .collect::<Json>()
        };
        let mut configuration = json!({
            "issuer": issuer,
            "authorization_endpoint": format!("{issuer}/oidc/authorize"),
            "token_endpoint": self.token_endpoint(),
            "jwks_uri": format!("{issuer}/oidc/jwks"),
            "registration_endpoint": self.has_open_registration.then(|| format!("{issuer}/oidc/register")),
            "scopes_supported": with_elements(&["openid"]),
            "claims_supported": with_elements(&["iss", "sub", "aud", "iat", "exp", "auth_time", "nonce", "doctype"]),
            "response_types_supported": ["code"],
            "response_modes_supported": ["query"],
            "grant_types_supported": ["authorization_code"],
            "subject_types_supported": ["pairwise"],
            "id_token_signing_alg_values_supported": algorithms_of(signers),
            "token_endpoint_auth_methods_supported": ["client_secret_basic", "client_secret_post", "private_key_jwt", "none"],
            // Ours. It is optional, and makes a known client's name verified in the holder's wallet.
            "authorization_endpoint_auth_methods_supported": ["client_secret_basic", "client_secret_post", "private_key_jwt"],
            "token_endpoint_auth_signing_alg_values_supported": mdoc_crypto::jws::JWK_ALGORITHMS,
            "code_challenge_methods_supported": ["S256"],
            "authorization_response_iss_parameter_supported": true,
            "claims_parameter_supported": false,
            "request_parameter_supported": false,
            "request_uri_parameter_supported": false,
        });
        configuration
            .as_object_mut()
            .into_iter()
            .for_each(|members| members.retain(|_, value| !value.is_null()));
        configuration
    }

    pub(super) fn algorithms(&self) -> Vec<&'static str> {
        algorithms_of(&self.keys.listed_retrieval_signers())
    }

    /// That of the signer in use, which during a change of keys is not always the first listed.
    pub(super) fn current_algorithm(&self, now: Timestamp) -> &'static str {
        let signer = self.keys.retrieval_signer(now);
        let in_use = signer.and_then(|signer| signer.own.key.public_key().curve()?.jws_algorithm());
        in_use.or_else(|| self.algorithms().first().copied()).unwrap_or("ES256")
    }

    pub(super) fn token_endpoint(&self) -> String {
        format!("{}/oidc/token", self.issuer_url)
    }

    /// Any `age_over_NN` can be asked for; the usual ones are listed.
    fn element_scopes(&self) -> Vec<String> {
        let schemas = self.types.all();
        let scopes =
            schemas.flat_map(|schema| schema.elements()).flat_map(|(namespace, element)| {
                element.usual_ids().iter().map(move |id| format!("{namespace}:{id}"))
            });
        let mut seen = std::collections::HashSet::new();
        scopes.filter(|scope| seen.insert(scope.clone())).collect()
    }
}

fn algorithms_of(signers: &[Certificate]) -> Vec<&'static str> {
    let mut all = Vec::new();
    for name in signers.iter().filter_map(|signer| signer.public_key().curve()?.jws_algorithm()) {
        all.extend((!all.contains(&name)).then_some(name));
    }
    all
}
