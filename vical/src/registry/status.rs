//! What a provider has to do soon.

use jiff::{SignedDuration, Timestamp};
use mdoc_core::encoding::quoted;
use mdoc_crypto::x509::Certificate;
use serde::Serialize;

use super::member::{Member, Standing};
use super::sources::Followed;
use super::{Registry, RegistryError};
use crate::SignedList;

/// How far ahead to look.
#[derive(Debug, Clone, Copy)]
pub struct Horizon {
    /// Before a certificate's end.
    pub certificate_days: u32,
    /// Before the next issue is due.
    pub issue_days: u32,
    /// After a source's last sync.
    pub source_days: u32,
}

/// Something that has to be done.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
pub struct Concern {
    /// Its name for programs.
    pub kind: &'static str,
    /// By when.
    pub due: Timestamp,
    /// What, and what to do.
    pub message: String,
}

impl Registry {
    /// What has to be done, most urgent first.
    #[doc(hidden)]
    pub fn concerns(
        &self,
        horizon: Horizon,
        now: Timestamp,
    ) -> Result<Vec<Concern>, RegistryError> {
        let soon = after(now, horizon.certificate_days);
        let mut all = self.concerns_of_issues(horizon, now)?;
        all.extend(self.signer_ending(soon, now));
        let ending = self.ending_members(soon, now).filter(|member| member.is_own);
        all.extend(ending.map(|Member { entry, contact, .. }| {
            let due = entry.certificate.not_after();
            let message = format!(
                "the root of {} ends at {due:.0}, and no successor is listed; ask {} for its link certificate, and add that",
                quoted(&entry.name),
                quoted(contact),
            );
            Concern { kind: "member-ending", due, message }
        }));
        all.extend(self.sources().flat_map(|followed| concerns_of_source(followed, horizon, now)));
        all.sort_by_key(|concern| concern.due);
        Ok(all)
    }

    /// The listed members that end before `soon`, and have no successor that lasts longer.
    #[doc(hidden)]
    pub fn ending_members(&self, soon: Timestamp, now: Timestamp) -> impl Iterator<Item = &Member> {
        let listed = || self.members().iter().filter(|member| member.standing == Standing::Listed);
        let has_successor = move |old: &Certificate| {
            let later = listed().map(|member| &member.entry.certificate);
            later.filter(|new| new.not_after() >= soon).any(|new| is_of_one_authority(old, new))
        };
        listed().filter(move |Member { entry, .. }| {
            (now..soon).contains(&entry.certificate.not_after())
                && !has_successor(&entry.certificate)
        })
    }

    fn concerns_of_issues(
        &self,
        horizon: Horizon,
        now: Timestamp,
    ) -> Result<Vec<Concern>, RegistryError> {
        let who = if self.state.officers.is_empty() { "run" } else { "two officers must run" };
        let sign = format!("{who} `mdoc-vical sign`, and then publish");
        let Some(issue) = self.issues().last() else {
            let message = format!("nothing has been signed yet; {sign}");
            return Ok(vec![Concern { kind: "issue-due", due: now, message }]);
        };
        let last = self.read_list(issue)?;
        let mut all = Vec::new();
        if let Some(due) = last.next_update.filter(|due| *due < after(now, horizon.issue_days)) {
            let tense = if due < now { "was" } else { "is" };
            let of_etsi =
                issue.etsi_sha256.as_ref().map_or("", |_| ", when its ETSI list is refused");
            let message = format!("the next issue {tense} due at {due:.0}{of_etsi}; {sign}");
            all.push(Concern { kind: "issue-due", due, message });
        }
        let mut next = last.clone();
        next.entries = self.listed_entries(now);
        let mut changes = next.changes_since(&last.entries);
        changes.retain(|change| change.entry().certificate.not_after() >= now);
        if let Some(first) = changes.first() {
            let message = format!(
                "issue {} lacks {} of the registry's changes, such as that of {}; {sign}",
                issue.id,
                changes.len(),
                quoted(&first.entry().name),
            );
            all.push(Concern { kind: "changes-unsigned", due: now, message });
        } else if SignedList::read(&self.read_issue(issue)?)?.chain()?.first()
            != Some(self.signer())
        {
            let message = format!("issue {} is under the earlier signer; {sign}", issue.id);
            all.push(Concern { kind: "changes-unsigned", due: now, message });
        }
        Ok(all)
    }

    fn signer_ending(&self, soon: Timestamp, now: Timestamp) -> Option<Concern> {
        let signer = &self.state.signer;
        let first = signer.chain.iter().chain([&signer.root]).min_by_key(|it| it.not_after())?;
        let due = Some(first.not_after()).filter(|end| *end < soon)?;
        let message = format!(
            "{} {} at {due:.0}, and readers then refuse the list; have a new signer issued, and run `mdoc-vical signer`",
            quoted(&first.subject().label()),
            if due < now { "ended" } else { "ends" },
        );
        Some(Concern { kind: "signer-ending", due, message })
    }
}

fn concerns_of_source(followed: &Followed, horizon: Horizon, now: Timestamp) -> Vec<Concern> {
    let Followed { source, issues, synced_at, open } = followed;
    let name = &source.name;
    let mut all = Vec::new();
    let mut add = |kind, due, message| all.push(Concern { kind, due, message });
    for (list, why) in &open.failures {
        add("source-failing", now, format!("the last sync did not take in {list}: {why}"));
    }
    let overdue = issues.get(name).and_then(|seen| seen.facts.next_update).filter(|due| *due < now);
    match (synced_at, overdue) {
        (None, _) => add(
            "source-stale",
            now,
            format!("{name} has not been synced since it was added or changed; {SYNC}"),
        ),
        (Some(at), _) if after(*at, horizon.source_days) < now => {
            let message = format!("{name} is stale: it was last synced at {at:.0}; {SYNC}");
            add("source-stale", after(*at, horizon.source_days), message);
        }
        (_, Some(due)) => {
            let message =
                format!("{name} is stale: its next issue was due at {due:.0}; ask its provider");
            add("source-stale", due, message);
        }
        _ => {}
    }
    if let Some(first) = open.waiting.values().next() {
        let message = format!(
            "{} of the entries of {name}, such as {}, wait for two officers; {SYNC} with both",
            open.waiting.len(),
            quoted(first),
        );
        add("awaiting-officers", now, message);
    }
    all
}

/// A new root often has another common name.
fn is_of_one_authority(old: &Certificate, new: &Certificate) -> bool {
    let [old, new] = [old, new].map(Certificate::subject);
    old.matches(new)
        || old.organization().is_some()
            && (old.organization(), old.country(), old.state())
                == (new.organization(), new.country(), new.state())
}

/// So many days later.
pub fn after(time: Timestamp, days: u32) -> Timestamp {
    time.checked_add(SignedDuration::from_hours(i64::from(days) * 24)).unwrap_or(Timestamp::MAX)
}

const SYNC: &str = "run `mdoc-vical source sync`";
