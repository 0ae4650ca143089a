//! Tokens.

use jiff::Timestamp;
use mdoc_authority::retrieval;
use mdoc_core::{Consent, Release};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json, json};
use utoipa::openapi::Schema;
use utoipa::{IntoParams, ToSchema};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TokenOrder {
    #[schema(schema_with = release_schema)]
    pub release: Release,
    /// How many tokens to make.
    #[schema(minimum = 1, maximum = 1000, default = 1)]
    pub count: Option<u64>,
    /// How long they live. More than the configured limit gives that limit.
    #[schema(minimum = 1, default = 120)]
    pub ttl_seconds: Option<u64>,
    /// `given`: the release is the consent. `ask`: the holder's devices are asked at retrieval.
    #[schema(value_type = Option<String>, pattern = "^(given|ask)$")]
    pub consent: Option<Consent>,
}

impl From<TokenOrder> for retrieval::TokenOrder {
    fn from(TokenOrder { release, count, ttl_seconds, consent }: TokenOrder) -> Self {
        Self { release, count, ttl_seconds, consent }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct OrderId {
    /// Random text, the same in each try of one order, so that lost tokens do not count against the next try
    pub order: Option<String>,
}

#[derive(Serialize, ToSchema)]
pub struct Token {
    /// Good for one retrieval.
    pub token: String,
    #[schema(value_type = String, format = DateTime)]
    pub expires_at: Timestamp,
}

impl From<retrieval::MintedToken> for Token {
    fn from(retrieval::MintedToken { token, expires_at }: retrieval::MintedToken) -> Self {
        Self { token, expires_at }
    }
}

#[derive(Serialize, ToSchema)]
pub struct Tokens {
    pub tokens: Vec<Token>,
}

#[derive(Serialize, ToSchema)]
pub struct DeviceTokens {
    pub tokens: Vec<Token>,
    /// The current token key, as in the account.
    #[schema(value_type = Object)]
    pub token_key: Map<String, Json>,
}

fn release_schema() -> Schema {
    let names = json!({"type": "array", "items": {"type": "string"}});
    let documents = json!({"type": "object", "additionalProperties": {"type": "object", "additionalProperties": names}});
    let description =
        "\"all\", which covers every age_over_NN, or {DOCTYPE: {NAMESPACE: [ID, ...]}}.";
    let schema = json!({"description": description, "oneOf": [{"type": "string", "enum": ["all"]}, documents]});
    serde_json::from_value(schema).unwrap_or_default()
}
