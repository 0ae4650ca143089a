//! What later editions of OpenID4VP change: the query, the response's form, and the handover.

use mdoc_core::DocRequest;
use mdoc_core::cbor::{self, Cbor};
use mdoc_core::encoding::{base64url, from_any_base64, quoted};
use mdoc_crypto::hash::Hash;
use serde_json::{Value as Json, json};

use crate::error::malformed;
use crate::{Error, Transcript};

/// An edition of OpenID4VP. `request` is the claims of the request object.
pub trait Edition: Send + Sync {
    /// The members of the request that say what is wanted.
    fn write_query(&self, wanted: &[DocRequest]) -> Result<Vec<(&'static str, Json)>, Error>;
    /// What a request wants.
    fn read_query(&self, request: &Json) -> Result<Vec<DocRequest>, Error>;
    /// The members of the response that carry a `DeviceResponse` with these document types.
    fn write_response(
        &self,
        request: &Json,
        device_response: &[u8],
        doc_types: &[&str],
    ) -> Vec<(&'static str, Json)>;
    /// The `DeviceResponse` in a response.
    fn read_response(&self, request: &Json, response: &Json) -> Result<Vec<u8>, Error>;
    /// The session transcript.
    fn transcript(&self, parties: Parties) -> Transcript;
}

/// What a handover is made of.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Parties<'a> {
    /// The claims of the request object, with `client_id`, `response_uri` and `nonce`.
    pub request: &'a Json,
    /// `mdocGeneratedNonce`.
    pub wallet_nonce: &'a str,
}

/// Draft 18, with a presentation definition, which Annex B profiles.
#[derive(Debug, Clone, Copy)]
pub struct Draft18;

impl Edition for Draft18 {
    fn write_query(&self, wanted: &[DocRequest]) -> Result<Vec<(&'static str, Json)>, Error> {
        let mut descriptors = Vec::new();
        for request in wanted {
            if let Some(odd) = request.elements().iter().find(|each| {
                each.namespace.contains(['\'', '\\']) || each.id.contains(['\'', '\\'])
            }) {
                return Err(malformed(format!("{} cannot be named in a path", quoted(&odd.id))));
            }
            let fields = request.elements().iter().map(|each| json!({"path": [format!("$['{}']['{}']", each.namespace, each.id)], "intent_to_retain": each.retain}));
            let constraints =
                json!({"limit_disclosure": "required", "fields": fields.collect::<Json>()});
            descriptors.push(
                json!({"id": request.doc_type(), "format": formats(), "constraints": constraints}),
            );
        }
        Ok(vec![(
            "presentation_definition",
            json!({"id": "request", "input_descriptors": descriptors}),
        )])
    }

    fn read_query(&self, request: &Json) -> Result<Vec<DocRequest>, Error> {
        let descriptors =
            request.pointer("/presentation_definition/input_descriptors").and_then(Json::as_array);
        let read = descriptors.and_then(|all| all.iter().map(read_descriptor).collect());
        read.ok_or_else(|| malformed("presentation_definition must ask for 1 to 256 elements of each mso_mdoc, by their paths"))
    }

    fn write_response(
        &self,
        request: &Json,
        device_response: &[u8],
        doc_types: &[&str],
    ) -> Vec<(&'static str, Json)> {
        let map: Json = doc_types
            .iter()
            .map(|id| json!({"id": id, "format": "mso_mdoc", "path": "$"}))
            .collect();
        let submission = json!({"id": "response", "definition_id": request.pointer(DEFINITION_ID), "descriptor_map": map});
        vec![
            ("vp_token", base64url(device_response).into()),
            ("presentation_submission", submission),
        ]
    }

    fn read_response(&self, request: &Json, response: &Json) -> Result<Vec<u8>, Error> {
        if response.pointer("/presentation_submission/definition_id")
            != request.pointer(DEFINITION_ID)
        {
            return Err(malformed(
                "presentation_submission is missing, or answers another definition",
            ));
        }
        response
            .get("vp_token")
            .and_then(Json::as_str)
            .and_then(from_any_base64)
            .ok_or_else(|| malformed("vp_token is not base64url"))
    }

    fn transcript(&self, Parties { request, wallet_nonce }: Parties) -> Transcript {
        let text = |name| Cbor::from(request.get(name).and_then(Json::as_str).unwrap_or_default());
        let hashed = |name| {
            Cbor::from(
                Hash::Sha256.digest(&cbor::encode(&vec![text(name), wallet_nonce.into()].into())),
            )
        };
        Transcript(
            vec![
                Cbor::Null,
                Cbor::Null,
                vec![hashed("client_id"), hashed("response_uri"), text("nonce")].into(),
            ]
            .into(),
        )
    }
}

pub(super) fn formats() -> Json {
    json!({"mso_mdoc": {"alg": ["ES256", "ES384", "ES512", "EdDSA", "ESB256", "ESB320", "ESB384", "ESB512"]}})
}

fn read_descriptor(descriptor: &Json) -> Option<DocRequest> {
    let mut request = DocRequest::new(
        descriptor.pointer("/format/mso_mdoc").and(descriptor.get("id"))?.as_str()?,
    );
    for field in descriptor
        .pointer("/constraints/fields")?
        .as_array()
        .filter(|fields| (1..=MAX_ELEMENTS).contains(&fields.len()))?
    {
        let (namespace, id) = field
            .pointer("/path/0")?
            .as_str()?
            .strip_prefix("$['")?
            .strip_suffix("']")?
            .split_once("']['")?;
        // A site that does not say is taken to retain.
        let retains = field.get("intent_to_retain").is_none_or(|intent| *intent != false);
        request = if retains {
            request.retained_element(namespace, id)
        } else {
            request.element(namespace, id)
        };
    }
    Some(request)
}

const DEFINITION_ID: &str = "/presentation_definition/id";
const MAX_ELEMENTS: usize = 256;
