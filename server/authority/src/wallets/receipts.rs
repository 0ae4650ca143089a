//! What lets a device that has lost an answer learn what its call did. A receipt is kept as a keyed hash of
//! random ids, so it names neither holder nor reader, and only whoever knows those ids can find it.

use jiff::Timestamp;
use mdoc_core::Release;
use serde_json::json;

use crate::time::{DAY, later};

pub(crate) enum Receipt<'a> {
    Answered {
        device: &'a str,
        request: &'a str,
    },
    /// `None` approves all.
    AnsweredWith {
        device: &'a str,
        request: &'a str,
        approval: Option<&'a Release>,
    },
    Cancelled {
        request: &'a str,
    },
    Revoked {
        by: &'a str,
        device: &'a str,
    },
}

impl Receipt<'_> {
    pub fn id(&self) -> String {
        let parts = match self {
            Self::Answered { device, request } => json!(["answered", device, request]),
            Self::AnsweredWith { device, request, approval } => {
                json!(["answered with", device, request, approval])
            }
            Self::Cancelled { request } => json!(["cancelled", request]),
            Self::Revoked { by, device } => json!(["revoked", by, device]),
        };
        format!("receipt {parts}")
    }

    /// On a whole hour, so that the row does not date its exchange.
    pub fn end(now: Timestamp) -> Timestamp {
        later(now, RECEIPT_SECONDS + HOUR - now.as_second().rem_euclid(HOUR))
    }
}

/// The least for which one is kept.
pub(super) const RECEIPT_SECONDS: i64 = DAY;
const HOUR: i64 = 3600;
