//! The log in words.

use jiff::Timestamp;
use mdoc_core::encoding::printable;
use mdoc_crypto::x509::Certificate;
use mdoc_kit::journal::Entry as JournalEntry;
use serde::Serialize;

use super::log::{Admission, Import, LogEvent, Narrowing, Record};
use super::state::State;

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

impl State {
    pub fn describe(&self, entry: &JournalEntry<Record>) -> LogLine {
        let what = match &entry.event.act {
            LogEvent::Created { settings, .. } => {
                format!("created the {} of {}", settings.kind, settings.provider)
            }
            LogEvent::Admitted { admissions } => admitted(admissions.iter()),
            LogEvent::Following { source } => {
                format!("made {} the source {}", source.location, source.name)
            }
            LogEvent::Unfollowed { source } => format!("removed the source {source}"),
            LogEvent::Synced { source, narrowings, open, .. } => {
                let failures =
                    open.failures.iter().map(|(list, why)| format!("{list} failed: {why}"));
                let all = narrowings.iter().map(|each| self.narrowed(each)).chain(failures);
                format!("synced {source}{}", all.map(|it| format!("; {it}")).collect::<String>())
            }
            LogEvent::Imported { source, imports } => {
                let admissions = imports.iter().map(|Import { admission, .. }| admission);
                format!("from {source}, {}", admitted(admissions))
            }
            LogEvent::Rejected { subjects, reason } => {
                format!("rejected {}: {reason}", subjects.join("; "))
            }
            LogEvent::Standing { member, standing, reason } => {
                let name = self.name_of(member);
                format!(
                    "made {name} {standing} ({member:.16}){}",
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
                let twin =
                    issue.etsi_sha256.as_ref().map(|it| format!(", and as an ETSI list, {it}"));
                format!(
                    "signed issue {}, SHA-256 {}{}",
                    issue.id,
                    issue.sha256,
                    twin.unwrap_or_default()
                )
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

    fn name_of<'a>(&'a self, member: &'a str) -> &'a str {
        self.member(member).map_or(member, |member| &member.entry.name)
    }

    fn narrowed(&self, Narrowing { member, doc_types, .. }: &Narrowing) -> String {
        match doc_types {
            Some(left) => format!("{} keeps only [{}]", self.name_of(member), left.join(", ")),
            None => format!("{} is dropped", self.name_of(member)),
        }
    }
}

fn admitted<'a>(all: impl Iterator<Item = &'a Admission>) -> String {
    let one = |each: &Admission| format!("{} [{}]", each.name, each.doc_types.join(", "));
    format!("admitted {}", all.map(one).collect::<Vec<_>>().join("; "))
}
