//! The acts of the log, and the state that they add up to.

use std::collections::{BTreeMap, HashMap};

use jiff::Timestamp;
use mdoc_core::encoding::printable;
use mdoc_crypto::x509::Certificate;
use mdoc_kit::journal::Entry as JournalEntry;
use mdoc_kit::keys::KeyLocation;
use serde::{Deserialize, Serialize};

use super::officers::{OfficerKey, count_approvals};
use crate::{Entry, Kind};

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
}

#[derive(Debug)]
pub(super) struct State {
    pub settings: Settings,
    pub signer: SignerRecord,
    pub signers_so_far: usize,
    pub officers: BTreeMap<String, OfficerKey>,
    pub members: Vec<Member>,
    pub issues: Vec<Issue>,
    /// The id and date of the last issue that was begun.
    pub last_begun: Option<(u64, Timestamp)>,
    pub positions: HashMap<String, usize>,
    awaiting_approval: Option<JournalEntry<Record>>,
}

impl State {
    pub fn replay(entries: &[JournalEntry<Record>]) -> Option<Self> {
        let LogEvent::Created { settings, signer, officers } = entries.first()?.event.act.clone()
        else {
            return None;
        };
        let mut state = Self {
            settings,
            signer,
            signers_so_far: 1,
            officers,
            members: Vec::new(),
            issues: Vec::new(),
            last_begun: None,
            positions: HashMap::new(),
            awaiting_approval: None,
        };
        entries.iter().for_each(|entry| state.take(entry));
        Some(state)
    }

    /// Whatever widens trust needs two people. Narrowing it must be prompt, and needs one.
    pub fn needs_two(&self, act: &LogEvent) -> bool {
        let widens = match act {
            LogEvent::Admitted { .. }
            | LogEvent::NewSigner { .. }
            | LogEvent::Officer { .. }
            | LogEvent::Issuing { .. } => true,
            LogEvent::Standing { standing, .. } => *standing == Standing::Listed,
            LogEvent::Created { .. }
            | LogEvent::Rejected { .. }
            | LogEvent::Issued { .. }
            | LogEvent::Approved { .. } => false,
        };
        widens && !self.officers.is_empty()
    }

    /// The rule is applied here, on every reading, so that the log's key alone admits nobody.
    pub fn take(&mut self, entry: &JournalEntry<Record>) {
        match (&entry.event.act, self.awaiting_approval.take()) {
            (LogEvent::Approved { signatures }, Some(proposed)) => {
                let approvers = count_approvals(&self.officers, signatures, &proposed.hash);
                if approvers.len() >= 2 {
                    self.apply(&proposed, &approvers.join(" and "));
                }
            }
            (act, _) if self.needs_two(act) => self.awaiting_approval = Some(entry.clone()),
            _ => self.apply(entry, &entry.event.by),
        }
    }

    pub fn member(&self, fingerprint: &str) -> Option<&Member> {
        self.members.get(*self.positions.get(fingerprint)?)
    }

    pub fn describe(&self, entry: &JournalEntry<Record>) -> LogLine {
        let what = match &entry.event.act {
            LogEvent::Created { settings, .. } => {
                format!("created the {} of {}", settings.kind, settings.provider)
            }
            LogEvent::Admitted { admissions } => {
                let one =
                    |each: &Admission| format!("{} [{}]", each.name, each.doc_types.join(", "));
                format!("admitted {}", admissions.iter().map(one).collect::<Vec<_>>().join("; "))
            }
            LogEvent::Rejected { subjects, reason } => {
                format!("rejected {}: {reason}", subjects.join("; "))
            }
            LogEvent::Standing { member, standing, reason } => {
                let name = self.member(member).map_or(member, |member| &member.entry.name);
                format!(
                    "made {name} {standing}{}",
                    reason.as_ref().map(|why| format!(": {why}")).unwrap_or_default()
                )
            }
            LogEvent::NewSigner { signer } => {
                format!(
                    "changed the signer to {}",
                    signer.chain.first().map(Certificate::fingerprint).unwrap_or_default()
                )
            }
            LogEvent::Officer { name, key } => {
                format!("{} the officer {name}", if key.is_some() { "added" } else { "removed" })
            }
            LogEvent::Issuing { id, .. } => format!("began issue {id}"),
            LogEvent::Issued { issue } => {
                format!("signed issue {}, SHA-256 {}", issue.id, issue.sha256)
            }
            LogEvent::Approved { signatures } => {
                format!(
                    "recorded the approval of {}",
                    signatures.keys().cloned().collect::<Vec<_>>().join(" and ")
                )
            }
        };
        LogLine {
            at: entry.at,
            by: printable(&entry.event.by).into(),
            what: printable(&what).into(),
            hash: entry.hash.clone(),
        }
    }

    fn apply(&mut self, entry: &JournalEntry<Record>, approved_by: &str) {
        match &entry.event.act {
            LogEvent::Created { .. } | LogEvent::Rejected { .. } | LogEvent::Approved { .. } => {}
            LogEvent::Admitted { admissions } => {
                admissions.iter().for_each(|each| self.admit(each, approved_by, entry.at))
            }
            LogEvent::Standing { member, standing, .. } => {
                let member =
                    self.positions.get(member).and_then(|&position| self.members.get_mut(position));
                member.into_iter().for_each(|member| member.standing = *standing);
            }
            LogEvent::NewSigner { signer } => {
                (self.signer, self.signers_so_far) = (signer.clone(), self.signers_so_far + 1)
            }
            LogEvent::Officer { name, key: Some(key) } => {
                drop(self.officers.insert(name.clone(), key.clone()))
            }
            LogEvent::Officer { name, key: None } => drop(self.officers.remove(name)),
            LogEvent::Issuing { id, date } => self.last_begun = Some((*id, *date)),
            LogEvent::Issued { issue } if self.last_begun == Some((issue.id, issue.date)) => {
                self.issues.push(issue.clone())
            }
            LogEvent::Issued { .. } => {}
        }
    }

    fn admit(&mut self, admission: &Admission, approved_by: &str, admitted_at: Timestamp) {
        let Admission { certificate, name, doc_types, contact, .. } = admission.clone();
        let position =
            *self.positions.entry(certificate.fingerprint()).or_insert(self.members.len());
        let entry = Entry { name, ..Entry::new(certificate, doc_types) };
        let member = Member {
            entry,
            standing: Standing::Listed,
            contact,
            approved_by: approved_by.to_owned(),
            admitted_at,
        };
        match self.members.get_mut(position) {
            Some(again) => *again = member,
            None => self.members.push(member),
        }
    }
}

/// An authority that was admitted.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Member {
    /// What the list says of it.
    #[serde(flatten)]
    pub entry: Entry,
    /// Whether the next issue will have it.
    pub standing: Standing,
    /// Whom to reach at the authority. It is not published.
    pub contact: String,
    /// Who admitted it.
    pub approved_by: String,
    /// When.
    pub admitted_at: Timestamp,
}

/// A list has no status member, so an authority that is not listed is simply left out.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Standing {
    /// It is in the next issue, unless it has expired.
    Listed,
    /// It is left out until it is resumed.
    Suspended,
    /// It is left out, and must apply again.
    Removed,
}

impl std::fmt::Display for Standing {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(match self {
            Self::Listed => "listed",
            Self::Suspended => "suspended",
            Self::Removed => "removed",
        })
    }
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
}

/// One entry of the log, in words.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct LogLine {
    /// When.
    pub at: Timestamp,
    /// Who, by their own account.
    pub by: String,
    /// What.
    pub what: String,
    /// The log's head after it.
    pub hash: String,
}
