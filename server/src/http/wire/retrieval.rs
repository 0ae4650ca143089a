//! The WebAPI's messages, for the OpenAPI document alone.

use std::collections::HashMap;

use serde_json::Value as Json;
use utoipa::ToSchema;

#[derive(ToSchema)]
#[schema(rename_all = "camelCase")]
#[expect(dead_code, reason = "mdoc-core reads this message; the type only describes it")]
pub struct RetrievalRequest {
    #[schema(pattern = r"^1\.[0-9]+$", example = "1.0")]
    version: String,
    #[schema(min_length = 1, max_length = 4096)]
    token: String,
    #[schema(min_items = 1, max_items = 16)]
    doc_requests: Vec<DocumentRequest>,
}

#[derive(ToSchema)]
#[schema(rename_all = "camelCase")]
#[expect(dead_code, reason = "mdoc-core reads this message; the type only describes it")]
pub struct DocumentRequest {
    #[schema(min_length = 1, max_length = 256)]
    doc_type: String,
    /// Namespace, then element, then whether the reader will retain it.
    name_spaces: HashMap<String, HashMap<String, bool>>,
    #[schema(value_type = Option<Object>)]
    request_info: Option<Json>,
}

#[derive(ToSchema)]
#[schema(rename_all = "camelCase")]
#[expect(dead_code, reason = "mdoc-core writes this message; the type only describes it")]
pub struct RetrievalResponse {
    version: String,
    /// One JWT for each document.
    documents: Option<Vec<String>>,
    /// One `{DOCTYPE: 0}` for each document that is not returned.
    document_errors: Option<Vec<HashMap<String, i64>>>,
}
