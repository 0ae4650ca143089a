//! The answers and envelopes in which other software hands signed documents over.

use mdoc_core::cbor::{self, Cbor};
use mdoc_core::{ServerResponse, json};
use serde_json::Value as Json;

use crate::VerifyError;
use crate::error::malformed;

/// The encoded documents in an answer of the admin API, of server retrieval or of OpenID4VP.
pub fn texts_in_json(file: &[u8]) -> Result<Vec<String>, VerifyError> {
    let answer = json::parse(file).map_err(malformed)?;
    let issued = ["issuer_signed", "jwt", "qr", "qr_data", "copies"];
    let issued = issued.into_iter().filter_map(|name| answer.get(name));
    let issued: Vec<String> = issued.filter_map(one_or_several).flatten().collect();
    if let Some(token) = answer.get("vp_token").or(answer.pointer("/data/vp_token")) {
        return presentations(token)
            .ok_or_else(|| malformed("vp_token is not text, or arrays of texts by their query"));
    }
    if !issued.is_empty() {
        return Ok(issued);
    }
    // A vp_token on its own has no member by which it could be told.
    let is_response = answer.get("version").is_some();
    let bare = presentations(&answer).filter(|texts| !is_response && !texts.is_empty());
    match bare {
        Some(texts) if texts.iter().all(|text| text.len() >= MIN_DOCUMENT_CHARS) => Ok(texts),
        _ => ServerResponse::parse(file)
            .map(|response| response.documents)
            .map_err(|error| VerifyError::Unrecognised(error.to_string())),
    }
}

/// Takes a response out of tag 24, and out of the member `identity`, where Apple's wallet puts it.
pub fn unwrap_cbor(item: Cbor) -> Result<Cbor, VerifyError> {
    let item = decode_if_embedded(item)?;
    let is_bare = |name| cbor::member(&item, name).is_some();
    if ["documents", "issuerSigned", "issuerAuth"].into_iter().any(is_bare) {
        return Ok(item);
    }
    match cbor::member(&item, "identity") {
        Some(inner) => decode_if_embedded(inner.clone()),
        None => Ok(item),
    }
}

fn decode_if_embedded(item: Cbor) -> Result<Cbor, VerifyError> {
    Ok(match item {
        Cbor::Tag(cbor::TAG_EMBEDDED, _) => cbor::embedded(&item)?,
        Cbor::Bytes(encoded) => cbor::decode(&encoded)?,
        other => other,
    })
}

/// OpenID4VP 1.0 has them by query; its drafts have one, or an array.
fn presentations(token: &Json) -> Option<Vec<String>> {
    let Some(by_query) = token.as_object() else { return one_or_several(token) };
    Some(by_query.values().map(one_or_several).collect::<Option<Vec<_>>>()?.concat())
}

fn one_or_several(value: &Json) -> Option<Vec<String>> {
    let all = value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice);
    all.iter().map(|each| each.as_str().map(Into::into)).collect()
}

/// Shorter than any signature, so that other JSON is not taken for a `vp_token`.
const MIN_DOCUMENT_CHARS: usize = 64;
