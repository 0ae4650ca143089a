//! What the provider says of itself.

use mdoc_credentials::id_token;
use mdoc_crypto::x509::Certificate;
use serde_json::{Value as Json, json};

use crate::app::App;

pub fn configuration(app: &App) -> Json {
    let (issuer, scopes) = (app.config.issuer.base_url(), element_scopes(app));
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
        "token_endpoint": token_endpoint(app),
        "jwks_uri": format!("{issuer}/oidc/jwks"),
        "registration_endpoint": app.config.oidc.open_registration.then(|| format!("{issuer}/oidc/register")),
        "scopes_supported": with_elements(&["openid"]),
        "claims_supported": with_elements(&["iss", "sub", "aud", "iat", "exp", "auth_time", "nonce", "doctype"]),
        "response_types_supported": ["code"],
        "response_modes_supported": ["query"],
        "grant_types_supported": ["authorization_code"],
        "subject_types_supported": ["pairwise"],
        "id_token_signing_alg_values_supported": algorithms(app),
        "token_endpoint_auth_methods_supported": ["client_secret_basic", "client_secret_post", "private_key_jwt", "none"],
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

pub fn jwks(app: &App) -> Json {
    json!({"keys": listed_signers(app).iter().filter_map(id_token::jwk).collect::<Json>()})
}

pub fn algorithms(app: &App) -> Vec<&'static str> {
    let mut all = Vec::new();
    for name in
        listed_signers(app).iter().filter_map(|signer| signer.public_key().curve()?.jws_algorithm())
    {
        all.extend((!all.contains(&name)).then_some(name));
    }
    all
}

pub fn token_endpoint(app: &App) -> String {
    format!("{}/oidc/token", app.config.issuer.base_url())
}

/// Every replica's signers, also those still to sign and those no longer configured. A JWT never
/// outlives its certificate, so listing each to its end covers its last JWT.
fn listed_signers(app: &App) -> Vec<Certificate> {
    let (contents, now) = (app.repository.contents(), app.clock.now());
    let signers = app.signers();
    let own = signers.jws.iter().filter(|signer| !contents.has_revoked(&signer.own.path));
    let mut all: Vec<Certificate> = own.map(|signer| signer.own.certificate().clone()).collect();
    for published in contents.authorities().values().flat_map(|authority| authority.jws_signers()) {
        all.extend((!all.contains(published)).then(|| published.clone()));
    }
    all.retain(|signer| now <= signer.not_after());
    all
}

/// Any `age_over_NN` can be asked for; the usual ones are listed.
fn element_scopes(app: &App) -> Vec<String> {
    let schemas = app.catalog.types().iter().filter(|schema| app.config.retrieval.allows(schema));
    let scopes = schemas.flat_map(|schema| schema.elements()).flat_map(|(namespace, element)| {
        element.usual_ids().iter().map(move |id| format!("{namespace}:{id}"))
    });
    let mut seen = std::collections::HashSet::new();
    scopes.filter(|scope| seen.insert(scope.clone())).collect()
}
