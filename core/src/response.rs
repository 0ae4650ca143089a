//! The WebAPI response (ISO/IEC 18013-5, 8.3.2.2.2).

use serde_json::{Value as Json, json};

use crate::json;
use crate::request::{MAX_DOCUMENTS, MessageError, VERSION, check_version};

/// The signed documents, and the types of those that were not returned.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ServerResponse {
    /// One compact JWS for each document.
    pub documents: Vec<String>,
    /// `documentErrors`: document type and error code. This part is not signed.
    pub document_errors: Vec<(String, i64)>,
}

impl ServerResponse {
    /// Reads a response body, in the standard's form or as other implementations write it.
    pub fn parse(body: &[u8]) -> Result<Self, MessageError> {
        let message = json::parse(body)?;
        check_version(&message)?;
        let documents = match message.get("documents") {
            None | Some(Json::Null) => Some(Vec::new()),
            Some(Json::Array(all)) => all.iter().map(|jws| jws.as_str().map(Into::into)).collect(),
            Some(_) => None,
        };
        let documents = documents.ok_or(MessageError::shape("documents", "an array of JWTs"))?;
        if documents.len() > MAX_DOCUMENTS {
            return Err(MessageError::TooMany { what: "documents", limit: MAX_DOCUMENTS });
        }
        let document_errors = read_document_errors(message.get("documentErrors"))
            .ok_or(MessageError::shape("documentErrors", "an array of {DOCTYPE: code}"))?;
        Ok(Self { documents, document_errors })
    }

    /// Writes the response body, leaving out the arrays that would be empty.
    pub fn to_json(&self) -> String {
        let errors = self.document_errors.iter().map(|(doc_type, code)| json!({doc_type: code}));
        let message =
            Written { version: VERSION, documents: &self.documents, errors: errors.collect() };
        // Text and numbers have no way to fail.
        serde_json::to_string(&message).unwrap_or_default()
    }
}

#[derive(serde::Serialize)]
struct Written<'a> {
    version: &'a str,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    documents: &'a [String],
    #[serde(rename = "documentErrors", skip_serializing_if = "Vec::is_empty")]
    errors: Vec<Json>,
}

fn read_document_errors(member: Option<&Json>) -> Option<Vec<(String, i64)>> {
    let objects = match member {
        None | Some(Json::Null) => &[],
        Some(Json::Array(objects)) => objects.as_slice(),
        Some(lone_object) => std::slice::from_ref(lone_object),
    };
    let mut errors = Vec::new();
    for object in objects {
        for (doc_type, code) in object.as_object()? {
            errors.push((doc_type.clone(), code.as_i64()?));
        }
    }
    Some(errors)
}
