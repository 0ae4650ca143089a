//! The rules of a sync, whose file is the whole register, and of the guard against a file that is not.

use std::str::FromStr;

use mdoc_store::{DocumentStatus, InFile, SetBy, Status};
use serde::{Deserialize, Serialize};

/// What a sync does to the documents of holders who are not in the file.
#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Missing {
    Keep,
    Suspend,
    Revoke,
}

impl Missing {
    pub const ALL: [Self; 3] = [Self::Keep, Self::Suspend, Self::Revoke];

    pub fn name(self) -> &'static str {
        match self {
            Self::Keep => "keep",
            Self::Suspend => "suspend",
            Self::Revoke => "revoke",
        }
    }

    /// A sync never undoes a revocation, and lifts only a suspension that a sync made.
    pub(super) fn status_due(self, current: &DocumentStatus, in_file: InFile) -> DocumentStatus {
        let for_absence =
            |status: Status| DocumentStatus { set_by: SetBy::Absence, ..status.into() };
        let wanted = match (in_file, self) {
            (InFile::Row(Some(given)), _) => given.clone(),
            (InFile::Row(None), _) if current.set_by == SetBy::Absence => DocumentStatus::default(),
            // A file that has lost its column of statuses must not resume everyone.
            (InFile::Row(None), _) | (InFile::Absent, Self::Keep) => current.clone(),
            (InFile::Absent, Self::Suspend) => for_absence(Status::Suspended),
            (InFile::Absent, Self::Revoke) => for_absence(Status::Revoked),
        };
        match (current.status, current.set_by) {
            (Status::Revoked, _) => current.clone(),
            (Status::Suspended, SetBy::Operator) if wanted.status != Status::Revoked => {
                current.clone()
            }
            _ => wanted,
        }
    }
}

/// How many documents one run may suspend, resume, revoke, newly find missing, or end the copies of.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub enum MaxAffected {
    /// 2% of the register, but at least 10.
    #[default]
    Usual,
    Given(mdoc_kit::Limit),
}

impl MaxAffected {
    pub(super) fn in_register_of(self, size: usize) -> usize {
        match self {
            Self::Usual => (size / 50).max(10),
            Self::Given(limit) => limit.of(size),
        }
    }
}

impl FromStr for MaxAffected {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        text.parse().map(Self::Given)
    }
}
