//! Many documents at once: listing them, and storing them.

use std::collections::BTreeSet;

use mdoc_core::Problem;
use serde::{Deserialize, Serialize};
use serde_json::{Value as Json, json};
use utoipa::{IntoParams, ToSchema};

use super::validation::Validator;
use super::{Refusal, register};
use crate::app::App;
use crate::store::{HolderId, Listed, Status};

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct HoldersDocument {
    holder: String,
    /// When storing, it is given to a new document; an existing one keeps its own.
    status: Option<Status>,
    #[schema(value_type = HashMap<String, Object>)]
    namespaces: Json,
}

impl From<Listed> for HoldersDocument {
    fn from(Listed { holder, document }: Listed) -> Self {
        Self {
            holder: holder.as_str().into(),
            status: Some(document.status),
            namespaces: json!(document.record),
        }
    }
}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Paging {
    /// The `next` of the page before
    after: Option<String>,
    #[param(minimum = 1, maximum = 200, default = 100)]
    limit: Option<u16>,
}

#[derive(Serialize, ToSchema)]
pub struct Page {
    documents: Vec<HoldersDocument>,
    /// Null on the last page.
    next: Option<String>,
}

pub fn list(app: &App, doc_type: &str, paging: Paging) -> Result<Page, Refusal> {
    let doc_type = register::schema(app, doc_type)?.id();
    let after = hex::decode(paging.after.unwrap_or_default());
    let after =
        after.map_err(|_| Refusal::BadValue("after must be the `next` of a page".into()))?;
    let limit = Some(paging.limit.unwrap_or(100)).filter(|limit| (1..=MAX_PAGE).contains(limit));
    let limit = limit.ok_or_else(|| Refusal::BadValue(format!("limit must be 1 to {MAX_PAGE}")))?;
    let (listed, next) = app.store.page(doc_type, &after, limit)?;
    Ok(Page {
        documents: listed.into_iter().map(Into::into).collect(),
        next: next.map(hex::encode),
    })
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

/// Stores all of them, or none.
pub fn put(
    app: &App,
    doc_type: &str,
    Documents { documents }: Documents,
) -> Result<Stored, Refusal> {
    let validator = Validator::of(app, register::schema(app, doc_type)?);
    if !(1..=MAX_DOCUMENTS).contains(&documents.len()) {
        return Err(Refusal::BadValue(format!("documents must have 1 to {MAX_DOCUMENTS} entries")));
    }
    let (mut checked, mut problems, mut seen) = (Vec::new(), Vec::new(), BTreeSet::new());
    for (index, document) in documents.iter().enumerate() {
        let holder = match HolderId::new(&document.holder) {
            Some(holder) if seen.insert(holder.clone()) => Ok(holder),
            Some(_) => Err("is in an earlier entry too"),
            None => Err(HolderId::RULE),
        };
        let holder =
            holder.map_err(|rule| problems.push((index, Problem::new("", "holder", rule))));
        let validated = validator.read(holder.as_ref().ok(), &document.namespaces)?;
        problems.extend(validated.errors.iter().map(|problem| (index, problem.clone())));
        let if_new = document.status.unwrap_or(Status::Active);
        checked.extend(holder.ok().map(|holder| (holder, validated, if_new)));
    }
    if !problems.is_empty() {
        return Err(Refusal::BadDocuments(problems));
    }
    let holders: Vec<&HolderId> = checked.iter().map(|(holder, ..)| holder).collect();
    let outcomes = app.store.change_or_add_holders(&holders, |position, rows| {
        let Some((holder, validated, if_new)) = checked.get(position) else { return Ok(None) };
        let kept = rows.put_record(doc_type, &validated.record, *if_new)?;
        Ok(Some(Outcome {
            holder: holder.as_str().into(),
            new: kept.is_none(),
            status: kept.unwrap_or(*if_new),
            warnings: validated.warnings.clone(),
        }))
    })?;
    Ok(Stored { documents: outcomes.into_iter().flatten().collect() })
}

const MAX_PAGE: u16 = 200;
const MAX_DOCUMENTS: usize = 1000;
