//! Taking in what a followed list has added and removed: first a plan, and then its two halves.

use std::collections::{BTreeMap, HashMap};

use jiff::{SignedDuration, Timestamp};
use mdoc_crypto::x509::Certificate;
use serde::Serialize;

use super::log::{Admission, Import, LogEvent, Narrowing};
use super::member::{Member, Standing};
use super::sources::{Followed, OpenMatters, SeenIssue};
use super::{Registry, RegistryError, UnlockedRegistry};
use crate::trust::{ListStatus, Look, is_doc_type};
use crate::{AnyList, Change, Entry, List};

/// What one source's sync would do.
#[derive(Debug)]
pub struct SyncPlan {
    /// The source's name.
    pub source: String,
    /// What it no longer lists, or lists for fewer types. This takes effect at once.
    pub removals: Vec<SourceChange>,
    /// What it lists anew, or for more types. This needs the two-person rule.
    pub additions: Vec<SourceChange>,
    /// What it lists and we do not take.
    pub skipped: Vec<Skipped>,
    /// Why a list is not taken in, by its name. Its entries stay as they are.
    pub failures: BTreeMap<String, String>,
    /// The issues that were found good, by their lists' names.
    pub issues: BTreeMap<String, SeenIssue>,
    /// What may be wrong with the source's settings.
    pub warnings: Vec<String>,
    /// How many unexpired entries the source had before.
    pub entries_before: usize,
    narrowings: Vec<Narrowing>,
    imports: Vec<Import>,
}

/// A change in what one list says.
#[derive(Debug, Serialize)]
pub struct SourceChange {
    /// Which list.
    pub list: String,
    /// What.
    #[serde(flatten)]
    pub change: Change,
}

/// An entry that is not taken.
#[derive(Debug, Serialize)]
pub struct Skipped {
    /// Which.
    #[serde(flatten)]
    pub entry: Entry,
    /// Why not.
    pub reason: String,
}

impl SyncPlan {
    /// How many of the removals take away what readers can still use.
    pub fn live_removals(&self, now: Timestamp) -> usize {
        self.removals.iter().filter(|it| it.change.entry().certificate.not_after() >= now).count()
    }

    /// Takes none of its changes in, and says why. Its issues still count as seen, so that the
    /// question cannot be made to go away by serving an earlier one.
    pub fn stop(&mut self, why: String) {
        self.failures = BTreeMap::from([(self.source.clone(), why)]);
        self.narrowings.clear();
        self.imports.clear();
    }

    /// Whether the source's own list is taken in. Lists below it may have failed.
    pub fn is_taken_in(&self) -> bool {
        !self.failures.contains_key(&self.source)
    }
}

impl Registry {
    /// Compares a source with what was fetched: its own look, and then those of the lists below it.
    #[doc(hidden)]
    pub fn plan_sync(&self, followed: &Followed, looks: &[Look], now: Timestamp) -> SyncPlan {
        let name = &followed.source.name;
        let mut held = self.entries_from(name);
        let is_live = |entry: &&Entry| entry.certificate.not_after() >= now;
        let mut plan = SyncPlan {
            source: name.clone(),
            removals: Vec::new(),
            additions: Vec::new(),
            skipped: Vec::new(),
            failures: BTreeMap::new(),
            issues: BTreeMap::new(),
            warnings: ListStatus::of_all(looks, now)
                .into_iter()
                .flat_map(|it| it.warnings)
                .collect(),
            entries_before: held.values().flatten().filter(is_live).count(),
            narrowings: Vec::new(),
            imports: Vec::new(),
        };
        for look in looks {
            let part = &look.source.name;
            let before = held.remove(part).unwrap_or_default();
            match self.accept(followed, look, now) {
                Ok(list) => {
                    let signer = list.signer().fingerprint();
                    plan.issues.insert(part.clone(), SeenIssue { facts: list.facts(), signer });
                    let offered = followed.source.scope.entries_of(list, self.role(), now);
                    self.compare(followed, part, &before, offered, &mut plan, now);
                }
                Err(why) if look.is_below => drop(plan.failures.insert(part.clone(), why)),
                Err(why) => {
                    plan.stop(why);
                    return plan;
                }
            }
        }
        // What is left came from lists to which the source no longer points.
        for (part, before) in held {
            self.compare(followed, &part, &before, Vec::new(), &mut plan, now);
        }
        plan
    }

    /// By the name of the list that has them, with the types that it gives them.
    fn entries_from(&self, source: &str) -> BTreeMap<String, Vec<Entry>> {
        let mut held = BTreeMap::<String, Vec<Entry>>::new();
        for member in self.members() {
            for (part, doc_types) in member.claims_of(source) {
                let entry = Entry { doc_types: doc_types.clone(), ..member.entry.clone() };
                held.entry(part.clone()).or_default().push(entry);
            }
        }
        held
    }

    fn accept<'a>(
        &self,
        followed: &Followed,
        look: &'a Look,
        now: Timestamp,
    ) -> Result<&'a AnyList, String> {
        let list = look.verdict.as_deref().map_err(ToString::to_string)?;
        if list.signer() == self.signer() {
            return Err(
                "it is this registry's own list, whose entries could then never leave".into()
            );
        }
        // A number that a signer has set counts only while that signer is pinned.
        let is_binding = |seen: &&SeenIssue| {
            seen.facts.etsi.is_none()
                || look.source.roots.iter().any(|signer| signer.fingerprint() == seen.signer)
        };
        if let Some(seen) = followed.issues.get(&look.source.name).filter(is_binding) {
            list.check_follows(&seen.facts, now).map_err(|rollback| rollback.to_string())?;
        }
        Ok(list)
    }

    fn compare(
        &self,
        followed: &Followed,
        part: &str,
        before: &[Entry],
        offered: Vec<Entry>,
        plan: &mut SyncPlan,
        now: Timestamp,
    ) {
        let held: HashMap<&[u8], &Entry> =
            before.iter().map(|it| (it.certificate.der(), it)).collect();
        let mut findings = HashMap::new();
        let mut kept = List::new(self.kind(), part, now);
        let mut wanted = kept.clone();
        for mut entry in offered {
            entry.doc_types.retain(|each| is_doc_type(each));
            let earlier = held.get(entry.certificate.der());
            match self.screen(followed, &entry, earlier.is_some(), now) {
                Ok(accepted) => drop(findings.insert(entry.certificate.fingerprint(), accepted)),
                Err(reason) => {
                    plan.skipped.push(Skipped { entry, reason });
                    continue;
                }
            }
            if let Some(earlier) = earlier {
                let mut common = Entry::clone(earlier);
                common.doc_types.retain(|each| entry.doc_types.contains(each));
                let is_left = common.doc_types.is_empty() == earlier.doc_types.is_empty();
                kept.entries.extend(is_left.then_some(common));
            }
            wanted.entries.push(entry);
        }
        let in_part = |change| SourceChange { list: part.to_owned(), change };
        for change in kept.changes_since(before) {
            let entry = change.entry();
            let doc_types =
                (!matches!(change, Change::Removed(_))).then(|| entry.doc_types.clone());
            let member = entry.certificate.fingerprint();
            plan.narrowings.push(Narrowing { member, part: part.to_owned(), doc_types });
            plan.removals.push(in_part(change));
        }
        for change in wanted.changes_since(&kept.entries) {
            let Entry { certificate, name, doc_types, .. } = change.entry().clone();
            let accepted_findings = findings.remove(&certificate.fingerprint()).unwrap_or_default();
            let contact = format!("the provider of {part}");
            let admission = Admission {
                certificate,
                name,
                doc_types,
                contact,
                accepted_findings,
                follows: None,
            };
            plan.imports.push(Import { part: part.to_owned(), admission });
            plan.additions.push(in_part(change));
        }
    }

    /// Gives the linter's errors that are accepted. What is held has been through it already.
    fn screen(
        &self,
        followed: &Followed,
        entry: &Entry,
        is_held: bool,
        now: Timestamp,
    ) -> Result<Vec<String>, String> {
        self.check_listable(entry)?;
        if is_held {
            return Ok(Vec::new());
        }
        if let Some(ruling) = self.ruling_against(&entry.certificate) {
            return Err(format!("an operator has {ruling} its key"));
        }
        self.check_profile(&entry.certificate, followed.source.allow_off_profile, now)
    }

    /// A suspended member may come back to its source's care, and stays suspended. A link that was
    /// removed to make room for its root bars nothing.
    fn ruling_against(&self, certificate: &Certificate) -> Option<Standing> {
        let has_its_key =
            |it: &&Member| it.entry.certificate.public_key() == certificate.public_key();
        let alike = || self.members().iter().filter(has_its_key);
        let is_vouched_for = alike().any(|it| it.standing == Standing::Listed);
        let is_itself = |it: &Member| it.entry.certificate == *certificate;
        let bars = |it: &&Member| match it.ruling {
            Standing::Listed => false,
            Standing::Suspended => !alike().any(is_itself),
            Standing::Removed => is_itself(it) || !is_vouched_for,
        };
        alike().find(bars).map(|it| it.ruling)
    }
}

impl UnlockedRegistry {
    /// Carries out a plan's removals, and its additions too unless they must wait for two officers.
    /// Gives whether they wait.
    #[doc(hidden)]
    pub fn sync(&mut self, plan: &SyncPlan, now: Timestamp) -> Result<bool, RegistryError> {
        let followed = self.find_source(&plan.source)?.clone();
        let must_wait = !plan.imports.is_empty() && self.check_two_are_present().is_err();
        let name = |Import { admission, .. }: &Import| {
            (admission.certificate.fingerprint(), admission.name.clone())
        };
        // They are noted as waiting even now, since we may be cut off before they are admitted.
        let waiting = match plan.is_taken_in() {
            true => plan.imports.iter().map(name).collect(),
            false => followed.open.waiting.clone(),
        };
        let open = OpenMatters { failures: plan.failures.clone(), waiting };
        let mut issues = plan.issues.clone();
        issues.retain(|part, issue| followed.issues.get(part) != Some(issue));
        let is_recent = followed.synced_at.is_some_and(|at| now.duration_since(at) < QUIET_TIME);
        let is_news = open != followed.open || !issues.is_empty() || !plan.narrowings.is_empty();
        let source = plan.source.clone();
        if is_news || plan.is_taken_in() && !is_recent {
            let narrowings = plan.narrowings.clone();
            self.act(LogEvent::Synced { source: source.clone(), issues, narrowings, open }, now)?;
        }
        if !must_wait && !plan.imports.is_empty() {
            self.act(LogEvent::Imported { source, imports: plan.imports.clone() }, now)?;
        }
        Ok(must_wait)
    }
}

/// An hourly sync that finds nothing must not fill the log.
const QUIET_TIME: SignedDuration = SignedDuration::from_hours(12);
