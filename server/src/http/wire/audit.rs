//! The audit log.

use jiff::Timestamp;
use mdoc_authority::Refusal;
use mdoc_authority::audit::{self, AuditFilter, AuditRecord, Outcome};
use mdoc_kit::command::parse_time;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value as Json};
use utoipa::{IntoParams, ToSchema};

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct AuditQuery {
    /// An entry's number, such as the `next` of the page before
    #[param(minimum = 0, default = 0)]
    after: Option<i64>,
    #[param(minimum = 1, maximum = 1000, default = 100)]
    limit: Option<usize>,
    /// The id of a holder who has not been erased
    holder: Option<String>,
    /// Part of an admin key's id or name, or of a user's name, in any case
    actor: Option<String>,
    /// Part of an action
    #[param(example = "document.status")]
    action: Option<String>,
    /// `done`, `failed`, `refused` or `unknown`
    #[param(value_type = Option<String>)]
    outcome: Option<Outcome>,
    /// From this time, or this date's start in UTC
    since: Option<String>,
    /// Before this time, or this date's start in UTC
    until: Option<String>,
}

impl AuditQuery {
    pub fn after(&self) -> Result<i64, Refusal> {
        let after = Some(self.after.unwrap_or(0)).filter(|number| *number >= 0);
        after.ok_or_else(|| Refusal::BadValue("after must not be negative".into()))
    }

    pub fn limit(&self) -> Result<usize, Refusal> {
        let limit = Some(self.limit.unwrap_or(100)).filter(|limit| (1..=MAX_PAGE).contains(limit));
        limit.ok_or_else(|| Refusal::BadValue(format!("limit must be 1 to {MAX_PAGE}")))
    }

    pub fn filter(self) -> Result<AuditFilter, Refusal> {
        let time = |name: &str, text: Option<String>| {
            // A plus sign that was not escaped arrives as a space.
            let parsed =
                text.map(|text| parse_time(&text).or_else(|_| parse_time(&text.replace(' ', "+"))));
            parsed.transpose().map_err(|rule| Refusal::BadValue(format!("{name}: {rule}")))
        };
        Ok(AuditFilter {
            since: time("since", self.since)?,
            until: time("until", self.until)?,
            actor: self.actor.unwrap_or_default(),
            action: self.action.unwrap_or_default(),
            holder: self.holder,
            outcome: self.outcome,
            ..AuditFilter::default()
        })
    }
}

#[derive(Serialize, ToSchema)]
pub struct AuditPage {
    entries: Vec<AuditEntry>,
    /// What to give as `after` for the next page. It is null on the last one.
    #[schema(required = true)]
    next: Option<i64>,
    /// The numbers of entries that have been changed, and cannot be read. Run `mdoc-server audit verify`.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    damaged: Vec<i64>,
    /// The last entry that has been moved to the archive, if any has. Those are not searched.
    #[serde(skip_serializing_if = "Option::is_none")]
    archived: Option<i64>,
}

#[derive(Serialize, ToSchema)]
pub struct AuditEntry {
    number: i64,
    #[schema(value_type = String, format = DateTime)]
    at: Timestamp,
    actor: String,
    action: String,
    /// `done`, `failed`, `refused` or `unknown`.
    #[schema(value_type = String)]
    outcome: Outcome,
    /// The holder's pseudonym.
    #[schema(required = true)]
    holder: Option<String>,
    /// The pseudonyms, if it is about several.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schema(required = false)]
    holders: Vec<String>,
    #[schema(value_type = Object)]
    about: Map<String, Json>,
    /// The hash of the entry before it.
    previous: String,
    hash: String,
}

impl From<AuditRecord> for AuditEntry {
    fn from(AuditRecord { entry, outcome }: AuditRecord) -> Self {
        let mdoc_authority::AuditEntry {
            number,
            at,
            actor,
            action,
            holder,
            holders,
            about,
            previous,
            hash,
        } = entry;
        Self { number, at, actor, action, outcome, holder, holders, about, previous, hash }
    }
}

impl From<audit::AuditPage> for AuditPage {
    fn from(audit::AuditPage { rows, next, archived }: audit::AuditPage) -> Self {
        let damaged =
            rows.iter().filter(|(_, record)| record.is_none()).map(|(number, _)| *number).collect();
        let entries = rows.into_iter().filter_map(|(_, record)| record).map(Into::into).collect();
        Self { entries, next, damaged, archived: (archived > 0).then_some(archived) }
    }
}

const MAX_PAGE: usize = 1000;
