//! The acts of the log, as they are stored.

use std::collections::BTreeMap;

use jiff::Timestamp;
use mdoc_crypto::x509::Certificate;
use mdoc_kit::journal::Event;
use mdoc_kit::keys::KeyLocation;
use serde::{Deserialize, Serialize};

use super::member::Standing;
use super::officers::OfficerKey;
use super::sources::{OpenMatters, SeenIssue, Source};
use crate::Kind;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Record {
    pub by: String,
    pub act: LogEvent,
}

/// Members are named by their certificate's SHA-256.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub(super) enum LogEvent {
    Created {
        settings: Settings,
        signer: SignerRecord,
        officers: BTreeMap<String, OfficerKey>,
    },
    Admitted {
        admissions: Vec<Admission>,
    },
    Rejected {
        subjects: Vec<String>,
        reason: String,
    },
    Standing {
        member: String,
        standing: Standing,
        reason: Option<String>,
    },
    NewSigner {
        signer: SignerRecord,
    },
    Officer {
        name: String,
        key: Option<OfficerKey>,
    },
    /// Written before the key is touched, so that no id is used twice.
    Issuing {
        id: u64,
        date: Timestamp,
    },
    Issued {
        issue: Issue,
    },
    /// Officers' signatures over the hash of the entry before, which takes effect only with them.
    Approved {
        signatures: BTreeMap<String, String>,
    },
    Following {
        source: Source,
    },
    Unfollowed {
        source: String,
    },
    /// The half of a sync that only narrows trust. It names the issues that are new.
    Synced {
        source: String,
        issues: BTreeMap<String, SeenIssue>,
        narrowings: Vec<Narrowing>,
        open: OpenMatters,
    },
    /// The half that widens it.
    Imported {
        source: String,
        imports: Vec<Import>,
    },
}

impl Event for Record {
    const NEWEST_FORMAT: u32 = 2;

    /// A registry that uses nothing new can still be opened by release 0.1.
    fn format(&self) -> u32 {
        match &self.act {
            LogEvent::Following { .. }
            | LogEvent::Unfollowed { .. }
            | LogEvent::Synced { .. }
            | LogEvent::Imported { .. } => 2,
            LogEvent::Issued { issue } if issue.etsi_sha256.is_some() => 2,
            LogEvent::Admitted { admissions }
                if admissions.iter().any(|it| it.follows.is_some()) =>
            {
                2
            }
            _ => 1,
        }
    }
}

/// `part` is the source's own name, or that of a list below it.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Narrowing {
    pub member: String,
    pub part: String,
    /// The types that stay. `None` if the list no longer has the member.
    pub doc_types: Option<Vec<String>>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Import {
    pub part: String,
    pub admission: Admission,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Settings {
    pub kind: Kind,
    pub provider: String,
    pub url: Option<String>,
    pub log_key: KeyLocation,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct SignerRecord {
    pub chain: Vec<Certificate>,
    pub root: Certificate,
    pub key: KeyLocation,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Admission {
    pub certificate: Certificate,
    pub name: String,
    pub doc_types: Vec<String>,
    pub contact: String,
    /// The rules that it breaks, and that the approver accepted.
    pub accepted_findings: Vec<String>,
    /// For the successor of a member that only sources have: that member, with which it leaves.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub follows: Option<String>,
}

/// An issue that was signed.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Issue {
    /// Its number.
    pub id: u64,
    /// Its date.
    pub date: Timestamp,
    /// The hash of its file.
    pub sha256: String,
    /// The hash of its ETSI list, if it was signed as one too.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub etsi_sha256: Option<String>,
}
