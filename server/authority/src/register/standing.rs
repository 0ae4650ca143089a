//! Whether a document is in force, and if not, why.

use jiff::ZonedDateTime;
use mdoc_core::{DocumentType, Record, Withheld};
use mdoc_store::{DocumentStatus, Status};

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Standing {
    InForce,
    Revoked,
    Suspended,
    Expired,
    NotYetValid,
    /// The configuration no longer has its type.
    UnknownType,
}

impl Standing {
    pub(super) fn of(
        schema: Option<&DocumentType>,
        record: &Record,
        status: &DocumentStatus,
        now: &ZonedDateTime,
    ) -> Self {
        match status.status {
            Status::Revoked => Self::Revoked,
            Status::Suspended => Self::Suspended,
            Status::Active => Self::by_dates(schema, record, now),
        }
    }

    pub(super) fn by_dates(
        schema: Option<&DocumentType>,
        record: &Record,
        now: &ZonedDateTime,
    ) -> Self {
        match schema.map(|schema| schema.check_in_force(record, now)) {
            None => Self::UnknownType,
            Some(Ok(())) => Self::InForce,
            Some(Err(Withheld::NotYetIssued)) => Self::NotYetValid,
            Some(Err(_)) => Self::Expired,
        }
    }
}
