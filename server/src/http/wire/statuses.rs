//! A document's status.

use mdoc_authority::Until;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

#[derive(Clone, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct DocumentStatus {
    status: Status,
    /// Why it is suspended or revoked. Neither readers nor wallets are told.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(min_length = 1, max_length = 200)]
    reason: Option<String>,
    /// When a suspension ends by itself: its last day, in the authority's time zone, or a time.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>, example = "2030-01-31")]
    until: Option<Until>,
}

impl From<DocumentStatus> for mdoc_authority::DocumentStatus {
    fn from(DocumentStatus { status, reason, until }: DocumentStatus) -> Self {
        Self { status: status.into(), reason, until, ..Self::default() }
    }
}

impl From<mdoc_authority::DocumentStatus> for DocumentStatus {
    fn from(value: mdoc_authority::DocumentStatus) -> Self {
        Self { status: value.status.into(), reason: value.reason, until: value.until }
    }
}

#[derive(Serialize, ToSchema)]
pub struct ChangedStatus {
    status: Status,
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(value_type = Option<String>)]
    until: Option<Until>,
    /// Present if some signed copies could not be revoked.
    #[serde(skip_serializing_if = "Option::is_none")]
    warning: Option<String>,
}

impl ChangedStatus {
    pub fn new(
        DocumentStatus { status, reason, until }: DocumentStatus,
        warning: Option<String>,
    ) -> Self {
        Self { status, reason, until, warning }
    }
}

/// Only an active document is released.
#[derive(Clone, Copy, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    Active,
    Suspended,
    Revoked,
}

impl From<Status> for mdoc_authority::Status {
    fn from(value: Status) -> Self {
        match value {
            Status::Active => Self::Active,
            Status::Suspended => Self::Suspended,
            Status::Revoked => Self::Revoked,
        }
    }
}

impl From<mdoc_authority::Status> for Status {
    fn from(value: mdoc_authority::Status) -> Self {
        match value {
            mdoc_authority::Status::Active => Self::Active,
            mdoc_authority::Status::Suspended => Self::Suspended,
            mdoc_authority::Status::Revoked => Self::Revoked,
        }
    }
}
