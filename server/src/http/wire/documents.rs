//! Documents, alone and in bulk.

use mdoc_authority::register::{DocumentPage, GivenDocument, ListedRecord, StoredDocument};
use mdoc_core::Problem;
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};
use utoipa::{IntoParams, ToSchema};

use super::statuses::Status;

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Document {
    /// Namespace, then element, then value. Bytes are base64url, and dates are text.
    #[schema(value_type = HashMap<String, Object>)]
    pub namespaces: Json,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct DocumentPatch {
    /// Namespace, then element, then the new value, or null to remove it. An array is replaced whole.
    #[serde(default = "no_change")]
    #[schema(value_type = HashMap<String, Object>, required = false)]
    pub namespaces: Json,
}

fn no_change() -> Json {
    json!({})
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Reissue {
    /// The new record, as for `PUT`.
    #[schema(value_type = HashMap<String, Object>)]
    pub namespaces: Json,
    /// Whether a suspension or a revocation stays.
    #[serde(default)]
    pub keep_status: bool,
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct HoldersDocument {
    holder: String,
    /// When storing, it is given to a new document; an existing one keeps its own.
    status: Option<Status>,
    #[schema(value_type = HashMap<String, Object>)]
    namespaces: Json,
}

impl From<ListedRecord> for HoldersDocument {
    fn from(ListedRecord { holder, status, record }: ListedRecord) -> Self {
        Self {
            holder: holder.as_str().into(),
            status: Some(status.into()),
            namespaces: json!(record),
        }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Paging {
    /// The `next` of the page before
    pub after: Option<String>,
    #[param(minimum = 1, maximum = 200, default = 100)]
    pub limit: Option<u16>,
}

#[derive(Serialize, ToSchema)]
pub struct Page {
    documents: Vec<HoldersDocument>,
    /// Null on the last page.
    next: Option<String>,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Documents {
    #[schema(min_items = 1, max_items = 1000)]
    documents: Vec<HoldersDocument>,
}

#[derive(Serialize, ToSchema)]
pub struct Stored {
    /// In the order of the request.
    documents: Vec<Outcome>,
}

#[derive(Serialize, ToSchema)]
pub struct Outcome {
    holder: String,
    new: bool,
    /// The status that it has now.
    status: Status,
    /// Values that were stored, but may be wrong: each with `namespace`, `element` and `message`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(value_type = Vec<Object>, required = false)]
    warnings: Vec<Problem>,
}

impl From<DocumentPage> for Page {
    fn from(DocumentPage { documents, next }: DocumentPage) -> Self {
        Self { documents: documents.into_iter().map(Into::into).collect(), next }
    }
}

impl From<Documents> for Vec<GivenDocument> {
    fn from(Documents { documents }: Documents) -> Self {
        let given = |HoldersDocument { holder, status, namespaces }| GivenDocument {
            holder,
            status: status.map(Into::into),
            namespaces,
        };
        documents.into_iter().map(given).collect()
    }
}

impl From<Vec<StoredDocument>> for Stored {
    fn from(documents: Vec<StoredDocument>) -> Self {
        let outcome = |StoredDocument { holder, is_new, status, warnings, .. }| Outcome {
            holder: holder.as_str().into(),
            new: is_new,
            status: status.into(),
            warnings,
        };
        Self { documents: documents.into_iter().map(outcome).collect() }
    }
}
