//! Which documents a request asks for, by `scope` or by `authorization_details`.

use mdoc_core::json;
use serde_json::Value as Json;

use crate::error::Refusal;
use crate::oauth::{Parameters, require};

pub(super) struct Asked {
    pub doc_types: Vec<String>,
    /// If so, the token's answer must give identifiers.
    pub has_details: bool,
}

/// `None` if it has neither. Unknown scopes are passed over, but at least one must be among `available`.
pub(super) fn asked_for(form: &Parameters, available: &[String]) -> Result<Option<Asked>, Refusal> {
    let detailed =
        form.get("authorization_details").map(|text| detailed(text, available)).transpose()?;
    if detailed.is_none() && form.get("scope").is_none() {
        return Ok(None);
    }
    let scopes = form.get("scope").unwrap_or_default().split(' ');
    let is_asked = |id: &&String| {
        scopes.clone().any(|scope| scope == *id)
            || detailed.iter().flatten().any(|each| each == *id)
    };
    let doc_types: Vec<String> = available.iter().filter(is_asked).cloned().collect();
    require(!doc_types.is_empty(), "invalid_scope", "the scope names no document that can be had")?;
    Ok(Some(Asked { doc_types, has_details: detailed.is_some() }))
}

/// A scope such as `openid` alone does not.
pub(super) fn names_any(form: &Parameters, offered: &[String]) -> bool {
    let mut scopes = form.get("scope").unwrap_or_default().split(' ');
    form.get("authorization_details").is_some()
        || scopes.any(|scope| offered.iter().any(|id| id == scope))
}

fn detailed(text: &str, available: &[String]) -> Result<Vec<String>, Refusal> {
    let configuration = |detail: &Json| {
        let id = detail.get("credential_configuration_id")?.as_str()?;
        let is_known =
            detail.get("type")? == "openid_credential" && available.iter().any(|each| each == id);
        is_known.then(|| id.to_owned())
    };
    let details = json::parse(text.as_bytes()).unwrap_or_default();
    let all = details
        .as_array()
        .filter(|all| !all.is_empty())
        .and_then(|all| all.iter().map(configuration).collect());
    all.ok_or(Refusal::OAuth(
        "invalid_authorization_details",
        "each detail needs the type openid_credential, and the credential_configuration_id of a document that can be had",
    ))
}
