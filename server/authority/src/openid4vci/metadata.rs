//! What wallets read before anything else. It is made from the same settings that the endpoints enforce.

use mdoc_core::{DocumentType, Element};
use mdoc_credentials::openid4vci::{ALGORITHMS, PRE_AUTHORIZED};
use mdoc_crypto::jwe::Encryption;
use serde_json::{Map, Value as Json, json};

use super::encryption::{KEY_AGREEMENT, RequestKey};
use super::looks::{Language, Looks};
use crate::config::{AttestationConfig, Openid4vciConfig};
use crate::issuance::Issuance;

pub(super) struct Metadata<'a> {
    pub config: &'a Openid4vciConfig,
    pub attestation: &'a AttestationConfig,
    pub types: &'a [&'a DocumentType],
    pub looks: &'a Looks,
    pub issuance: &'a Issuance,
}

impl Metadata<'_> {
    pub fn of_issuer(&self, request_key: &RequestKey) -> Json {
        let Openid4vciConfig { batch_size, require_encryption, .. } = self.config;
        let id = self.config.identifier();
        let ciphers = Encryption::ALL.map(Encryption::name);
        let display = |language: &Language| json!({"name": language.display.name, "locale": language.display.locale, "logo": logo(language)});
        let configuration =
            |schema: &&DocumentType| (schema.id().to_owned(), self.configuration(schema));
        without_gaps(json!({
            "credential_issuer": id,
            "credential_endpoint": format!("{id}/credential"),
            "nonce_endpoint": format!("{id}/nonce"),
            "notification_endpoint": format!("{id}/notification"),
            "batch_credential_issuance": (*batch_size > 1).then(|| json!({"batch_size": batch_size})),
            "credential_request_encryption": {
                "jwks": {"keys": [request_key.jwk()]},
                "enc_values_supported": ciphers,
                "encryption_required": require_encryption,
            },
            "credential_response_encryption": {
                "alg_values_supported": [KEY_AGREEMENT],
                "enc_values_supported": ciphers,
                "encryption_required": require_encryption,
            },
            "display": self.looks.languages.iter().map(display).collect::<Vec<_>>(),
            "credential_configurations_supported": self.types.iter().map(configuration).collect::<Map<_, _>>(),
        }))
    }

    pub fn of_authorization_server(&self) -> Json {
        let id = self.config.identifier();
        let has_sign_in = self.config.sign_in.is_some();
        let if_sign_in = |value: Json| has_sign_in.then_some(value);
        let takes_attestations = self.attestation.names_providers();
        let needs_attestation = self.attestation.require_wallet;
        let grants = [
            ("authorization_code", has_sign_in),
            (PRE_AUTHORIZED, true),
            ("refresh_token", self.config.refresh_days > 0),
        ];
        without_gaps(json!({
            "issuer": id,
            "token_endpoint": format!("{id}/token"),
            "grant_types_supported": those_that_hold(grants),
            "pre-authorized_grant_anonymous_access_supported": !needs_attestation,
            "authorization_endpoint": if_sign_in(json!(format!("{id}/authorize"))),
            "pushed_authorization_request_endpoint": if_sign_in(json!(format!("{id}/par"))),
            "require_pushed_authorization_requests": if_sign_in(json!(true)),
            "response_types_supported": ["code"],
            "code_challenge_methods_supported": if_sign_in(json!(["S256"])),
            "authorization_response_iss_parameter_supported": if_sign_in(json!(true)),
            "dpop_signing_alg_values_supported": ALGORITHMS,
            "token_endpoint_auth_methods_supported": those_that_hold([("attest_jwt_client_auth", takes_attestations), ("none", !needs_attestation)]),
            "client_attestation_signing_alg_values_supported": takes_attestations.then_some(ALGORITHMS),
            "client_attestation_pop_signing_alg_values_supported": takes_attestations.then_some(ALGORITHMS),
            "scopes_supported": self.types.iter().map(|schema| schema.id()).collect::<Vec<_>>(),
            "authorization_details_types_supported": ["openid_credential"],
        }))
    }

    fn configuration(&self, schema: &DocumentType) -> Json {
        let demand = self
            .attestation
            .require_keys
            .then(|| json!(self.attestation.levels_for(Some(schema.id()))));
        let proof = |demand: Option<Json>| json!({"proof_signing_alg_values_supported": ALGORITHMS, "key_attestations_required": demand});
        let by_attestation =
            self.attestation.names_providers().then(|| proof(demand.clone().or(Some(json!({})))));
        let display = |language: &Language| {
            let own = language.display.documents.get(schema.id()).cloned().unwrap_or_default();
            let (background, text) = language.display.colors_of(&own);
            json!({
                "name": language.name_of(schema),
                "locale": language.display.locale,
                "logo": logo(language),
                "description": own.description,
                "background_color": background,
                "text_color": text,
            })
        };
        json!({
            "format": "mso_mdoc",
            "doctype": schema.id(),
            "scope": schema.id(),
            "credential_signing_alg_values_supported": self.issuance.mdoc_algorithms(schema),
            "cryptographic_binding_methods_supported": ["cose_key"],
            "proof_types_supported": {"jwt": proof(demand), "attestation": by_attestation},
            "credential_metadata": {
                "display": self.looks.all().iter().map(display).collect::<Vec<_>>(),
                "claims": self.claims(schema),
            },
        })
    }

    fn claims(&self, schema: &DocumentType) -> Vec<Json> {
        let mut claims = Vec::new();
        for (namespace, element) in schema.elements() {
            let is_always_there = element.is_required()
                && !element.is_family()
                && schema.namespaces().any(|its| its == (namespace, false));
            for id in self.ids_of(element) {
                let label = |language: &Language| json!({"name": language.label_of(schema.id(), &id), "locale": language.display.locale});
                let display: Vec<Json> = self.looks.all().iter().map(label).collect();
                claims.push(json!({"path": [namespace, id], "mandatory": is_always_there.then_some(true), "display": display}));
            }
        }
        // A repeated path makes a wallet give up.
        let mut seen = std::collections::HashSet::new();
        claims.retain(|claim| seen.insert(claim.get("path").cloned()));
        claims
    }

    fn ids_of(&self, element: &Element) -> Vec<String> {
        let mut ids = element.usual_ids().to_vec();
        if element.role() == Some(mdoc_core::Role::AgeOver) {
            ids.extend(self.issuance.config.ages.iter().map(|age| format!("age_over_{age:02}")));
        }
        ids
    }
}

fn logo(language: &Language) -> Option<Json> {
    language.logo_url.as_ref().map(|uri| json!({"uri": uri, "alt_text": language.display.name}))
}

fn those_that_hold<const N: usize>(all: [(&str, bool); N]) -> Vec<&str> {
    all.into_iter().filter(|(_, holds)| *holds).map(|(name, _)| name).collect()
}

/// The protocol has no null, and no empty array.
fn without_gaps(value: Json) -> Json {
    let is_gap = |value: &Json| value.is_null() || value.as_array().is_some_and(Vec::is_empty);
    match value {
        Json::Array(items) => items.into_iter().map(without_gaps).collect(),
        Json::Object(members) => {
            let present = members.into_iter().filter(|(_, value)| !is_gap(value));
            present.map(|(name, value)| (name, without_gaps(value))).collect()
        }
        other => other,
    }
}
