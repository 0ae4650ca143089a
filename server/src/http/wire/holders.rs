//! Searching for holders, and the report on one.

use jiff::Timestamp;
use jiff::civil::Date;
use mdoc_authority::Until;
use mdoc_authority::audit::{AuditRecord, Outcome};
use mdoc_authority::register::{self, NamedDocument, SearchMatch, SearchQuery, SearchResult};
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json, json};
use utoipa::ToSchema;

use super::copies::Batch;
use super::devices::{DeviceEntry, OpenCode, RetrievalState};
use super::statuses::Status;

/// Either `document_number`, or `family_name` with `birth_date`.
#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Search {
    document_number: Option<String>,
    family_name: Option<String>,
    #[schema(value_type = Option<String>, format = Date)]
    #[serde(default, deserialize_with = "birth_date")]
    birth_date: Option<Date>,
    /// It narrows a search by name.
    given_name: Option<String>,
    /// Without it, every type is searched.
    doctype: Option<String>,
}

fn birth_date<'de, D: serde::Deserializer<'de>>(input: D) -> Result<Option<Date>, D::Error> {
    let parsed = Option::<String>::deserialize(input)?.map(|text| text.parse()).transpose();
    parsed.map_err(|_| serde::de::Error::custom("birth_date must be a date such as 1990-12-31"))
}

impl From<Search> for SearchQuery {
    fn from(
        Search { document_number, family_name, birth_date, given_name, doctype }: Search,
    ) -> Self {
        Self { document_number, family_name, birth_date, given_name, doc_type: doctype }
    }
}

#[derive(Serialize, ToSchema)]
pub struct Matches {
    matches: Vec<Match>,
    /// Present, and true, if there may be more.
    #[serde(skip_serializing_if = "Option::is_none")]
    incomplete: Option<bool>,
    /// Why there may be more.
    #[serde(skip_serializing_if = "Option::is_none")]
    warning: Option<&'static str>,
}

#[derive(Serialize, ToSchema)]
pub struct Match {
    holder: String,
    doctype: String,
    status: Status,
}

impl From<SearchResult> for Matches {
    fn from(SearchResult { matches, incompleteness }: SearchResult) -> Self {
        let as_match = |SearchMatch { holder, doc_type, status }| Match {
            holder: holder.as_str().into(),
            doctype: doc_type,
            status: status.into(),
        };
        Self {
            matches: matches.into_iter().map(as_match).collect(),
            incomplete: incompleteness.map(|_| true),
            warning: incompleteness,
        }
    }
}

#[derive(Serialize, ToSchema)]
pub struct HolderReport {
    holder: String,
    #[schema(value_type = String, format = DateTime)]
    made_at: Timestamp,
    documents: Vec<ReportedDocument>,
    devices: Vec<DeviceEntry>,
    enrollments: Vec<OpenCode>,
    retrieval: RetrievalState,
    /// How many tokens for server retrieval can still be used.
    unspent_tokens: u64,
    /// The holder's name in the audit log and in its archive.
    pseudonym: String,
    /// What operators did that concerns this holder, the oldest first.
    history: Vec<HistoryEntry>,
    /// Whether older entries may be left out: they are in the archive, or there are more than 10,000.
    history_incomplete: bool,
}

#[derive(Serialize, ToSchema)]
pub struct ReportedDocument {
    doctype: String,
    status: Status,
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    until: Option<Until>,
    /// Whether it is active, and within its dates.
    in_force: bool,
    /// Whether the last sync's file lacked the holder.
    missing: bool,
    #[schema(value_type = HashMap<String, Object>)]
    namespaces: Json,
    copies: Vec<Batch>,
}

/// An audit entry, without the other holders that it may be about.
#[derive(Serialize, ToSchema)]
pub struct HistoryEntry {
    number: i64,
    #[schema(value_type = String, format = DateTime)]
    at: Timestamp,
    actor: String,
    action: String,
    #[schema(value_type = String)]
    outcome: Outcome,
    #[schema(value_type = Object)]
    about: Map<String, Json>,
}

impl From<register::HolderReport> for HolderReport {
    fn from(report: register::HolderReport) -> Self {
        let register::HolderReport { made_at, summary, pseudonym, history, has_older_history } =
            report;
        Self {
            holder: summary.id.as_str().into(),
            made_at,
            documents: summary.documents.into_iter().map(Into::into).collect(),
            devices: summary.devices.into_iter().map(Into::into).collect(),
            enrollments: summary.enrollments.into_iter().map(Into::into).collect(),
            retrieval: summary.retrieval.into(),
            unspent_tokens: summary.unspent_tokens,
            pseudonym,
            history: history.into_iter().map(Into::into).collect(),
            history_incomplete: has_older_history,
        }
    }
}

impl From<NamedDocument> for ReportedDocument {
    fn from(document: NamedDocument) -> Self {
        Self {
            doctype: document.doc_type,
            status: document.status.status.into(),
            reason: document.status.reason,
            until: document.status.until,
            in_force: document.standing == register::Standing::InForce,
            missing: document.is_missing,
            namespaces: json!(document.record),
            copies: document.copies.into_iter().map(Into::into).collect(),
        }
    }
}

impl From<AuditRecord> for HistoryEntry {
    fn from(AuditRecord { entry, outcome }: AuditRecord) -> Self {
        Self {
            number: entry.number,
            at: entry.at,
            actor: entry.actor,
            action: entry.action,
            outcome,
            about: entry.about,
        }
    }
}
