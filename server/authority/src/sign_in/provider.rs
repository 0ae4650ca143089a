//! What the operator has said of a provider, in either section that names one.

use std::path::PathBuf;
use std::time::Duration;

use jiff::Timestamp;
use openidconnect::Scope;
use serde_json::{Map, Value as Json};

use crate::config::{SignInConfig, StaffProviderConfig};

pub(crate) struct Provider {
    pub issuer: String,
    pub client_id: String,
    pub client_secret_file: PathBuf,
    pub ca: Option<PathBuf>,
    /// Without them, the usual ones for a name and groups.
    scopes: Option<Vec<String>>,
    pub acr: Vec<String>,
    pub max_age: Option<Duration>,
}

impl Provider {
    /// Some providers refuse a scope that they do not know.
    pub(super) fn scopes_to_ask(&self, supported: Option<&Vec<Scope>>) -> Vec<Scope> {
        let is_supported = |name: &&str| match supported {
            Some(all) => all.iter().any(|scope| scope.as_str() == *name),
            None => *name != "groups",
        };
        let usual = || USUAL_SCOPES.into_iter().filter(is_supported).map(Into::into).collect();
        let names: Vec<String> = self.scopes.clone().unwrap_or_else(usual);
        names.into_iter().filter(|name| name != "openid").map(Scope::new).collect()
    }

    /// A request's `acr_values` and `max_age` are only wishes, and pass through the browser.
    pub(super) fn is_met_by(&self, claims: &Map<String, Json>, now: Timestamp) -> bool {
        let level = claims.get("acr").and_then(Json::as_str);
        let is_strong = self.acr.is_empty() || self.acr.iter().any(|it| Some(it.as_str()) == level);
        let signed_in_at = claims.get("auth_time").and_then(Json::as_f64);
        let is_recent = self.max_age.is_none_or(|most| {
            let age = signed_in_at.map(|at| now.as_second() as f64 - at);
            age.is_some_and(|age| age <= most.as_secs_f64() + LEEWAY_SECONDS)
        });
        is_strong && is_recent
    }
}

impl From<&SignInConfig> for Provider {
    fn from(config: &SignInConfig) -> Self {
        let SignInConfig { issuer, client_id, client_secret_file, ca, scopes, acr, .. } =
            config.clone();
        let max_age = config.max_age_minutes.map(minutes);
        Self { issuer, client_id, client_secret_file, ca, scopes: Some(scopes), acr, max_age }
    }
}

impl From<&StaffProviderConfig> for Provider {
    fn from(config: &StaffProviderConfig) -> Self {
        let StaffProviderConfig { issuer, client_id, client_secret_file, ca, scopes, acr, .. } =
            config.clone();
        let max_age = config.max_age_minutes.map(minutes);
        Self { issuer, client_id, client_secret_file, ca, scopes, acr, max_age }
    }
}

fn minutes(count: u16) -> Duration {
    Duration::from_mins(count.into())
}

const USUAL_SCOPES: [&str; 3] = ["profile", "email", "groups"];
/// For the provider's clock, and its pages after the password.
const LEEWAY_SECONDS: f64 = 120.0;

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_sign_in_must_be_as_recent_and_as_strong_as_is_asked() {
        let settings = "issuer = ''\nclient_id = ''\nclient_secret_file = ''\nroles = {}\nacr = ['mfa']\nmax_age_minutes = 5";
        let provider = Provider::from(&toml::from_str::<StaffProviderConfig>(settings).unwrap());
        let now = Timestamp::from_second(1000).unwrap();
        let is_met = |claims: Json| provider.is_met_by(claims.as_object().unwrap(), now);
        assert!(is_met(json!({"acr": "mfa", "auth_time": 580})));
        for claims in [
            json!({"acr": "mfa", "auth_time": 579}),
            json!({"acr": "mfa"}),
            json!({"acr": "password", "auth_time": 1000}),
            json!({"auth_time": 1000}),
        ] {
            assert!(!is_met(claims.clone()), "{claims}");
        }
    }
}
