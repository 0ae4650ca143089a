//! From someone who has signed in to a holder in the register.

use mdoc_core::DocumentType;
use mdoc_store::{HolderId, HolderKey, SearchTerm, Store, StoreError, folded};
use serde_json::{Map, Value as Json};

use crate::config::{ClaimMeaning, SignInConfig};
use crate::oauth::Parameters;
use crate::sign_in::{Attempt, RelyingParty, SignInError};

/// Finishes the sign-in, and gives the claim that names the holder, if there is one to believe.
pub(super) async fn signed_in_as(
    provider: &RelyingParty,
    config: &SignInConfig,
    attempt: &Attempt,
    answer: &Parameters,
) -> Result<Option<String>, SignInError> {
    let signed_in = provider.finish(attempt, answer).await?;
    let claim = match verified_claim(config, &signed_in.claims) {
        None if said_of_claim(config, &signed_in.claims) != Some(false) => {
            verified_claim(config, &provider.user_info(&signed_in).await?)
        }
        decided => decided,
    };
    match claim {
        Some(_) => provider.note_success(),
        None => {
            _ = provider.note_failure(format!(
                "the claim {} is missing, or not marked as verified",
                config.claim
            ))
        }
    }
    Ok(claim)
}

/// The configured claim, if the provider says that it has verified it, or the operator that it always does.
fn verified_claim(config: &SignInConfig, claims: &Map<String, Json>) -> Option<String> {
    let name = &config.claim;
    // OpenID Connect for Identity Assurance has one set of verified claims, or several.
    let sets = claims
        .get("verified_claims")
        .map(|sets| sets.as_array().map_or(std::slice::from_ref(sets), Vec::as_slice));
    let assured = sets.into_iter().flatten().find_map(|set| set.get("claims")?.get(name));
    let is_verified =
        said_of_claim(config, claims).unwrap_or(name == "sub" || config.provider_verifies_claim);
    match assured.or(claims.get(name).filter(|_| is_verified))? {
        Json::String(text) => Some(text.clone()),
        Json::Number(number) => number.as_u64().map(|number| number.to_string()),
        _ => None,
    }
}

/// Whether it is verified, if the provider says either.
fn said_of_claim(config: &SignInConfig, claims: &Map<String, Json>) -> Option<bool> {
    claims.get(&format!("{}_verified", config.claim)).map(|said| said == true || said == "true")
}

/// `None` unless exactly one holder is meant. `numbered` is the type whose number the claim may be.
pub(super) fn find_holder(
    store: &Store,
    (meaning, numbered): (ClaimMeaning, Option<&DocumentType>),
    claim: &str,
) -> Result<Option<HolderKey>, StoreError> {
    let id = match (meaning, numbered.zip(folded(claim))) {
        (ClaimMeaning::HolderId, _) => HolderId::new(claim),
        (ClaimMeaning::DocumentNumber, Some((schema, number))) => {
            only_one_with(store, schema, number)?
        }
        (ClaimMeaning::DocumentNumber, None) => None,
    };
    id.map_or(Ok(None), |id| store.read_holder(&id, |rows| Ok(rows.key())))
}

fn only_one_with(
    store: &Store,
    schema: &DocumentType,
    number: String,
) -> Result<Option<HolderId>, StoreError> {
    // Until then, another holder with the same number might not be seen.
    if !store.is_indexed(&[schema])? {
        return Err(StoreError::Busy);
    }
    let matches = store
        .search(&[(schema, &SearchTerm::Number(number))], MAX_LOOKED_AT)?
        .pop()
        .unwrap_or_default();
    let is_sure = matches.documents.len() == 1 && !matches.is_cut_short;
    Ok(matches.documents.into_iter().next().filter(|_| is_sure).map(|found| found.holder))
}

const MAX_LOOKED_AT: usize = 16;
