//! From what the organisation's provider says of someone to their roles.

use mdoc_core::encoding::printable;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json};

use super::principal::Person;
use crate::config::{AdminConfig, StaffProviderConfig};
use crate::oauth::Parameters;
use crate::sign_in::{Attempt, RelyingParty, SignInError};

/// What a session remembers. Roles are not among it, so that a new configuration reaches every session.
#[derive(Clone, Serialize, Deserialize)]
pub(super) struct StaffClaims {
    issuer: String,
    subject: String,
    name: String,
    /// Only those that had a role.
    groups: Vec<String>,
    acr: Option<String>,
}

impl StaffClaims {
    /// Finishes a sign-in.
    pub async fn fetch(
        provider: &RelyingParty,
        config: &StaffProviderConfig,
        attempt: &Attempt,
        answer: &Parameters,
    ) -> Result<Self, SignInError> {
        let fault = answer.get("error").filter(|error| NOT_THE_PERSONS_DOING.contains(error));
        let signed_in = match (provider.finish(attempt, answer).await, fault) {
            (Err(SignInError::Denied), Some(fault)) => {
                Err(provider.note_failure(format!("it answered {fault}")))
            }
            (outcome, _) => outcome,
        }?;
        let mut claims = signed_in.claims.clone();
        let has_groups = |claims: &_| claim_at(claims, &config.groups_claim).is_some();
        if !has_groups(&claims) || name_in(&claims).is_none() {
            let more = match provider.user_info(&signed_in).await {
                // A name is not worth refusing someone for.
                Err(_) if has_groups(&claims) => Map::new(),
                more => more?,
            };
            for (name, value) in more.into_iter().filter(|(name, _)| name != "acr") {
                claims.entry(name).or_insert(value);
            }
        }
        match has_groups(&claims) {
            true => provider.note_success(),
            false => _ = provider.note_failure(format!("it gave no claim {}", config.groups_claim)),
        }
        Ok(Self::read(config, &claims))
    }

    pub fn read(config: &StaffProviderConfig, claims: &Map<String, Json>) -> Self {
        let groups = claim_at(claims, &config.groups_claim);
        let groups = groups.map(|it| it.as_array().map_or(std::slice::from_ref(it), Vec::as_slice));
        let groups = groups.into_iter().flatten().filter_map(Json::as_str);
        let subject = text_in(claims, "sub").unwrap_or_default();
        Self {
            issuer: config.issuer.clone(),
            name: name_in(claims).unwrap_or_else(|| subject.clone()),
            subject,
            groups: groups.filter(|it| config.roles.contains_key(*it)).map(Into::into).collect(),
            acr: claims.get("acr").and_then(Json::as_str).map(Into::into),
        }
    }

    /// They have no role unless this configuration would let them in.
    pub fn person(&self, config: &AdminConfig) -> Person {
        let is_strong = |oidc: &StaffProviderConfig| {
            oidc.acr.is_empty() || self.acr.as_ref().is_some_and(|level| oidc.acr.contains(level))
        };
        let oidc = config.oidc.as_ref().filter(|it| it.issuer == self.issuer && is_strong(it));
        let mut roles: Vec<String> =
            self.groups.iter().filter_map(|group| oidc?.roles.get(group).cloned()).collect();
        roles.sort();
        roles.dedup();
        let scopes = roles.iter().filter_map(|role| config.scopes_of(role)).flatten().copied();
        Person {
            subject: self.subject.clone(),
            name: self.name.clone(),
            scopes: scopes.collect(),
            roles,
        }
    }
}

/// Some providers' claims are URLs, and others' lie in an object, as `realm_access.roles` does.
fn claim_at<'a>(claims: &'a Map<String, Json>, path: &str) -> Option<&'a Json> {
    claims.get(path).or_else(|| {
        let (outer, rest) = path.split_once('.')?;
        claim_at(claims.get(outer)?.as_object()?, rest)
    })
}

fn name_in(claims: &Map<String, Json>) -> Option<String> {
    let login = text_in(claims, "email").or_else(|| text_in(claims, "preferred_username"));
    match (text_in(claims, "name"), login) {
        (Some(name), Some(login)) => Some(format!("{name}, {login}")),
        (name, login) => name.or(login),
    }
}

fn text_in(claims: &Map<String, Json>, name: &str) -> Option<String> {
    let text = claims.get(name)?.as_str().filter(|text| !text.trim().is_empty())?;
    Some(printable(text).chars().take(MAX_CLAIM_CHARS).collect())
}

const NOT_THE_PERSONS_DOING: [&str; 6] = [
    "invalid_request",
    "invalid_scope",
    "unauthorized_client",
    "unsupported_response_type",
    "server_error",
    "temporarily_unavailable",
];
/// The most that OpenID Connect allows a subject.
const MAX_CLAIM_CHARS: usize = 255;

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn a_claim_is_found_by_its_whole_name_or_by_its_path() {
        let claims = json!({"https://a.example/groups": 1, "realm_access": {"roles": 2}});
        let at = |path| claim_at(claims.as_object().unwrap(), path).cloned();
        assert_eq!(at("https://a.example/groups"), Some(json!(1)));
        assert_eq!(at("realm_access.roles"), Some(json!(2)));
        assert_eq!([at("roles"), at("realm_access.roles.more")], [None, None]);
    }
}
