//! The WebAPI request (ISO/IEC 18013-5, 8.3.2.2.2).

use std::fmt;

use serde_json::{Map, Value as Json, json};

use crate::ErrorCode;
use crate::encoding::quoted;
use crate::json::{self, JsonError};

/// A token, and what its bearer wants for it.
#[derive(Clone, PartialEq, Eq)]
pub struct ServerRequest {
    token: String,
    documents: Vec<DocRequest>,
}

impl ServerRequest {
    /// Builds a request. Requests for one document type are merged.
    pub fn new(token: &str, documents: impl IntoIterator<Item = DocRequest>) -> Self {
        let mut merged: Vec<DocRequest> = Vec::new();
        for document in documents {
            match merged.iter_mut().find(|earlier| earlier.doc_type == document.doc_type) {
                Some(earlier) => earlier.merge(document),
                None => merged.push(document),
            }
        }
        Self { token: token.to_owned(), documents: merged }
    }

    /// Reads a request body. Unknown members are skipped, as the standard demands.
    pub fn parse(body: &[u8]) -> Result<Self, MessageError> {
        let message = json::parse(body)?;
        check_version(&message)?;
        let token = name(message.get("token"), "token", MAX_TOKEN_BYTES)?;
        let wanted = message.get("docRequests").and_then(Json::as_array).filter(|a| !a.is_empty());
        let wanted = wanted.ok_or(MessageError::shape("docRequests", "a non-empty array"))?;
        if wanted.len() > MAX_DOCUMENTS {
            return Err(MessageError::TooMany { what: "documents", limit: MAX_DOCUMENTS });
        }
        Ok(Self::new(
            token,
            wanted.iter().map(DocRequest::from_json).collect::<Result<Vec<_>, _>>()?,
        ))
    }

    /// Writes the request body.
    pub fn to_json(&self) -> String {
        let documents: Vec<Json> = self.documents.iter().map(DocRequest::to_json).collect();
        json!({"version": VERSION, "token": self.token, "docRequests": documents}).to_string()
    }

    /// The one-time token.
    pub fn token(&self) -> &str {
        &self.token
    }

    /// What is wanted, one entry for each document type.
    pub fn documents(&self) -> &[DocRequest] {
        &self.documents
    }
}

impl fmt::Debug for ServerRequest {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.debug_struct("ServerRequest").field("documents", &self.documents).finish_non_exhaustive()
    }
}

/// What a reader wants from one document.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct DocRequest {
    doc_type: String,
    elements: Vec<WantedElement>,
    info: Map<String, Json>,
}

impl DocRequest {
    /// Starts a request for a document of this type.
    pub fn new(doc_type: &str) -> Self {
        Self { doc_type: doc_type.to_owned(), elements: Vec::new(), info: Map::new() }
    }

    /// Asks for an element that will not be kept beyond the transaction.
    #[must_use]
    pub fn element(mut self, namespace: &str, id: &str) -> Self {
        self.add(namespace, id, false);
        self
    }

    /// Asks for an element, and declares the intent to retain it.
    #[must_use]
    pub fn retained_element(mut self, namespace: &str, id: &str) -> Self {
        self.add(namespace, id, true);
        self
    }

    /// Sets a member of `requestInfo`.
    #[must_use]
    pub fn with_info(mut self, name: &str, value: impl Into<Json>) -> Self {
        self.info.insert(name.to_owned(), value.into());
        self
    }

    /// Keeps only the elements for which `keep` is true.
    pub fn retain_elements(&mut self, keep: impl FnMut(&WantedElement) -> bool) {
        self.elements.retain(keep);
    }

    /// The document type.
    pub fn doc_type(&self) -> &str {
        &self.doc_type
    }

    /// A member of `requestInfo`.
    pub fn info(&self, name: &str) -> Option<&Json> {
        self.info.get(name)
    }

    /// The elements, in the order in which they were asked for.
    pub fn elements(&self) -> &[WantedElement] {
        &self.elements
    }

    fn add(&mut self, namespace: &str, id: &str, retain: bool) {
        match self.elements.iter_mut().find(|e| e.id == id && e.namespace == namespace) {
            Some(earlier) => earlier.retain |= retain,
            None => self.elements.push(WantedElement {
                namespace: namespace.to_owned(),
                id: id.to_owned(),
                retain,
            }),
        }
    }

    fn merge(&mut self, other: DocRequest) {
        for wanted in other.elements {
            self.add(&wanted.namespace, &wanted.id, wanted.retain);
        }
        self.info.extend(other.info);
    }

    /// Reads an `ItemsRequest` in its JSON form.
    pub fn from_json(wanted: &Json) -> Result<Self, MessageError> {
        let mut request = Self::new(name(wanted.get("docType"), "docType", MAX_NAME_BYTES)?);
        for (namespace, elements) in filled_object(wanted.get("nameSpaces"), "nameSpaces")? {
            check_name(namespace, "a namespace", MAX_NAME_BYTES)?;
            for (id, retain) in filled_object(Some(elements), "each member of nameSpaces")? {
                check_name(id, "an element identifier", MAX_NAME_BYTES)?;
                let not_a_flag =
                    MessageError::shape("each element's intent to retain", "true or false");
                request.add(namespace, id, retain.as_bool().ok_or(not_a_flag)?);
                if request.elements.len() > MAX_ELEMENTS {
                    return Err(MessageError::TooMany { what: "elements", limit: MAX_ELEMENTS });
                }
            }
        }
        match wanted.get("requestInfo") {
            None | Some(Json::Null) => {}
            Some(Json::Object(info)) => request.info.clone_from(info),
            Some(_) => return Err(MessageError::shape("requestInfo", "an object")),
        }
        Ok(request)
    }

    fn to_json(&self) -> Json {
        let mut namespaces = Map::new();
        for WantedElement { namespace, id, retain } in &self.elements {
            if let Json::Object(ids) = namespaces.entry(namespace).or_insert_with(|| json!({})) {
                ids.insert(id.clone(), (*retain).into());
            }
        }
        if self.info.is_empty() {
            return json!({"docType": self.doc_type, "nameSpaces": namespaces});
        }
        json!({"docType": self.doc_type, "nameSpaces": namespaces, "requestInfo": self.info})
    }
}

/// One element that a reader asks for.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct WantedElement {
    /// The element's namespace.
    pub namespace: String,
    /// The element's identifier.
    pub id: String,
    /// Whether the reader will keep the value beyond the transaction.
    pub retain: bool,
}

impl WantedElement {
    /// An age question may be answered under another age's name.
    pub fn is_answered_by(&self, namespace: &str, id: &str) -> bool {
        self.namespace == namespace
            && (self.id == id
                || crate::age_in_statement(&self.id).and(crate::age_in_statement(id)).is_some())
    }

    /// Whether it asks, within a session, for a token for server retrieval.
    #[doc(hidden)]
    pub fn is_retrieval_token(&self) -> bool {
        self.namespace == crate::MDL_NAMESPACE
            && crate::RETRIEVAL_ELEMENTS.contains(&self.id.as_str())
    }
}

/// Why a request or response cannot be read.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message documents its variant")]
pub enum MessageError {
    #[error(transparent)]
    Json(#[from] JsonError),
    #[error("version {0} is not supported: it must be \"1.0\", or another 1.x")]
    Version(String),
    #[error("{member} must be {expected}")]
    Shape { member: &'static str, expected: &'static str },
    #[error("{member} is longer than {limit} bytes")]
    TooLong { member: &'static str, limit: usize },
    #[error("more than {limit} {what} in one message")]
    TooMany { what: &'static str, limit: usize },
}

impl MessageError {
    /// The kind of failure, for programs.
    pub fn code(&self) -> ErrorCode {
        match self {
            Self::Version(_) => ErrorCode::Unsupported,
            Self::TooLong { .. } | Self::TooMany { .. } => ErrorCode::TooLarge,
            Self::Json(_) | Self::Shape { .. } => ErrorCode::Malformed,
        }
    }
}

impl MessageError {
    pub(crate) fn shape(member: &'static str, expected: &'static str) -> Self {
        Self::Shape { member, expected }
    }
}

pub(crate) fn check_version(message: &Json) -> Result<(), MessageError> {
    let object = message.as_object().ok_or(MessageError::shape("the body", "a JSON object"))?;
    let version = object.get("version").and_then(Json::as_str);
    let version = version.ok_or(MessageError::shape("version", "the text \"1.0\""))?;
    if is_major_version_one(version) { Ok(()) } else { Err(MessageError::Version(quoted(version))) }
}

/// A known major version must be accepted with any minor one.
pub(crate) fn is_major_version_one(version: &str) -> bool {
    version
        .strip_prefix("1.")
        .is_some_and(|minor| !minor.is_empty() && minor.bytes().all(|b| b.is_ascii_digit()))
}

fn name<'a>(
    value: Option<&'a Json>,
    member: &'static str,
    limit: usize,
) -> Result<&'a str, MessageError> {
    let text = value.and_then(Json::as_str).unwrap_or_default();
    check_name(text, member, limit).map(|()| text)
}

fn check_name(text: &str, member: &'static str, limit: usize) -> Result<(), MessageError> {
    match text.len() {
        0 => Err(MessageError::shape(member, "non-empty text")),
        length if length > limit => Err(MessageError::TooLong { member, limit }),
        _ => Ok(()),
    }
}

fn filled_object<'a>(
    value: Option<&'a Json>,
    member: &'static str,
) -> Result<&'a Map<String, Json>, MessageError> {
    let object = value.and_then(Json::as_object).filter(|object| !object.is_empty());
    object.ok_or(MessageError::shape(member, "a non-empty object"))
}

pub(crate) const VERSION: &str = "1.0";
pub(crate) const MAX_DOCUMENTS: usize = 16;
const MAX_ELEMENTS: usize = 256;
const MAX_NAME_BYTES: usize = 256;
const MAX_TOKEN_BYTES: usize = 4096;
