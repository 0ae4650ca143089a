//! The state that the acts of the log add up to.

use std::collections::{BTreeMap, HashMap};

use jiff::Timestamp;
use mdoc_kit::journal::Entry as JournalEntry;

use super::log::{Admission, Import, Issue, LogEvent, Narrowing, Record, Settings, SignerRecord};
use super::member::{Claimant, Member, Standing};
use super::officers::{OfficerKey, count_approvals};
use super::sources::{Followed, OpenMatters, Source};
use crate::Entry;

#[derive(Debug)]
pub(super) struct State {
    pub settings: Settings,
    pub signer: SignerRecord,
    pub signers_so_far: usize,
    pub officers: BTreeMap<String, OfficerKey>,
    pub members: Vec<Member>,
    pub issues: Vec<Issue>,
    pub sources: BTreeMap<String, Followed>,
    /// The id and date of the last issue that was begun.
    pub last_begun: Option<(u64, Timestamp)>,
    positions: HashMap<String, usize>,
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
            sources: BTreeMap::new(),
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
            | LogEvent::Following { .. }
            | LogEvent::Imported { .. }
            | LogEvent::Issuing { .. } => true,
            LogEvent::Standing { standing, .. } => *standing == Standing::Listed,
            LogEvent::Created { .. }
            | LogEvent::Rejected { .. }
            | LogEvent::Issued { .. }
            | LogEvent::Unfollowed { .. }
            | LogEvent::Synced { .. }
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

    fn apply(&mut self, entry: &JournalEntry<Record>, approved_by: &str) {
        match &entry.event.act {
            LogEvent::Created { .. } | LogEvent::Rejected { .. } | LogEvent::Approved { .. } => {}
            LogEvent::Admitted { admissions } => {
                admissions.iter().for_each(|each| self.admit(each, approved_by, entry.at))
            }
            LogEvent::Standing { member, standing, .. } => {
                self.member_mut(member).into_iter().for_each(|member| member.rule(*standing))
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
            LogEvent::Following { source } => self.follow(source),
            LogEvent::Unfollowed { source } => {
                self.unfollow(source);
                self.drop_orphans();
            }
            LogEvent::Synced { source, issues, narrowings, open } => {
                narrowings.iter().for_each(|narrowing| self.narrow(source, narrowing));
                self.drop_orphans();
                if let Some(followed) = self.sources.get_mut(source) {
                    followed.issues.extend(issues.clone());
                    followed.open = open.clone();
                    if !open.failures.contains_key(source) {
                        followed.synced_at = Some(entry.at);
                    }
                }
            }
            LogEvent::Imported { source, imports } => {
                imports.iter().for_each(|each| self.import(source, each, approved_by, entry.at));
                if let Some(followed) = self.sources.get_mut(source) {
                    followed.open.waiting.clear();
                }
            }
        }
    }

    fn admit(&mut self, admission: &Admission, approved_by: &str, at: Timestamp) {
        self.enter(admission, approved_by, at, |member, new| {
            *member = Member { claims: std::mem::take(&mut member.claims), ..new };
            let claimant =
                admission.follows.clone().map_or(Claimant::Operator, Claimant::Predecessor);
            member.set_claim(claimant, Some(admission.doc_types.clone()));
        });
    }

    fn import(&mut self, source: &str, import: &Import, approved_by: &str, at: Timestamp) {
        let Import { part, admission } = import;
        self.enter(admission, approved_by, at, |member, new| {
            if member.claims.is_empty() {
                *member = Member { ruling: member.ruling, ..new };
            }
            let claimant = Claimant::List { source: source.to_owned(), part: part.clone() };
            member.set_claim(claimant, Some(admission.doc_types.clone()));
        });
    }

    /// `change` gets the member, and what it would be if it were new.
    fn enter(
        &mut self,
        admission: &Admission,
        approved_by: &str,
        at: Timestamp,
        change: impl FnOnce(&mut Member, Member),
    ) {
        let Admission { certificate, name, doc_types, contact, .. } = admission.clone();
        let fingerprint = certificate.fingerprint();
        let entry = Entry { name, ..Entry::new(certificate, doc_types) };
        let new = Member::new(entry, &contact, approved_by, at);
        if !self.positions.contains_key(&fingerprint) {
            self.positions.insert(fingerprint.clone(), self.members.len());
            self.members.push(new.clone());
        }
        if let Some(member) = self.member_mut(&fingerprint) {
            change(member, new);
        }
    }

    /// One person can write this act, so whatever it says, it can only take away.
    fn narrow(&mut self, source: &str, Narrowing { member, part, doc_types }: &Narrowing) {
        let claimant = Claimant::List { source: source.to_owned(), part: part.clone() };
        if let Some(member) = self.member_mut(member)
            && let Some(mut held) = member.claims.get(&claimant).cloned()
        {
            held.retain(|each| doc_types.iter().flatten().any(|stays| stays == each));
            let is_left = !held.is_empty();
            member.set_claim(claimant, is_left.then_some(held));
        }
    }

    /// What was seen at one address says nothing of another.
    fn follow(&mut self, source: &Source) {
        let earlier = self.sources.remove(&source.name);
        let earlier = earlier.filter(|earlier| earlier.source.location == source.location);
        let followed = Followed {
            source: source.clone(),
            issues: earlier.map(|earlier| earlier.issues).unwrap_or_default(),
            synced_at: None,
            open: OpenMatters::default(),
        };
        self.sources.insert(source.name.clone(), followed);
    }

    fn unfollow(&mut self, source: &str) {
        self.sources.remove(source);
        for member in &mut self.members {
            let parts: Vec<String> =
                member.claims_of(source).map(|(part, _)| part.clone()).collect();
            for part in parts {
                member.set_claim(Claimant::List { source: source.to_owned(), part }, None);
            }
        }
    }

    /// What a source has withdrawn must not stay listed under its next key.
    fn drop_orphans(&mut self) {
        let has_left = |old: &&String| self.member(old).is_none_or(|old| old.claims.is_empty());
        let gone: Vec<String> =
            self.members.iter().filter_map(Member::follows).filter(has_left).cloned().collect();
        for old in gone {
            for member in self.members.iter_mut().filter(|it| it.follows() == Some(&old)) {
                member.set_claim(Claimant::Predecessor(old.clone()), None);
            }
        }
    }

    fn member_mut(&mut self, fingerprint: &str) -> Option<&mut Member> {
        self.members.get_mut(*self.positions.get(fingerprint)?)
    }
}
