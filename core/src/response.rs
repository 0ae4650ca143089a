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
        let mut text =
            String::with_capacity(self.documents.iter().map(String::len).sum::<usize>() + 64);
        text.extend([r#"{"version":""#, VERSION, "\""]);
        for (number, jwt) in self.documents.iter().enumerate() {
            text += if number == 0 { r#","documents":["# } else { "," };
            push_string(&mut text, jwt);
        }
        text.extend((!self.documents.is_empty()).then_some(']'));
        if !self.document_errors.is_empty() {
            let errors =
                self.document_errors.iter().map(|(doc_type, code)| json!({doc_type: code}));
            text.extend([r#","documentErrors":"#, &errors.collect::<Json>().to_string()]);
        }
        text + "}"
    }
}

/// A JWT needs no escapes. This loop finds that out with vector instructions, and serde_json's does not.
fn push_string(json: &mut String, text: &str) {
    let is_special = |byte| (byte < b' ') | (byte == b'"') | (byte == b'\\');
    match text.bytes().fold(false, |found, byte| found | is_special(byte)) {
        true => json.push_str(&Json::from(text).to_string()),
        false => json.extend(["\"", text, "\""]),
    }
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
