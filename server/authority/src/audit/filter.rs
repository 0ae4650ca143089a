//! Which entries are wanted.

use jiff::Timestamp;
use mdoc_core::encoding::composed;
use mdoc_store::AuditEntry;

use super::outcome::Outcome;

#[derive(Clone, Default)]
pub struct AuditFilter {
    pub since: Option<Timestamp>,
    pub until: Option<Timestamp>,
    /// Part of the actor, in any case.
    pub actor: String,
    /// Part of the action, in any case.
    pub action: String,
    pub whole_action: Option<String>,
    /// Whether an action is of the kind that is wanted.
    pub kind: Option<fn(&str) -> bool>,
    /// The id of a holder who has not been erased.
    pub holder: Option<String>,
    pub outcome: Option<Outcome>,
}

impl AuditFilter {
    /// Apart from the holder and the outcome, which the entry alone does not tell.
    pub(super) fn fits(&self, entry: &AuditEntry) -> bool {
        self.since.is_none_or(|since| since <= entry.at)
            && self.until.is_none_or(|until| entry.at < until)
            && has_part(&entry.actor, &self.actor)
            && has_part(&entry.action, &self.action)
            && self.whole_action.as_ref().is_none_or(|action| *action == entry.action)
            && self.kind.is_none_or(|is_wanted| is_wanted(&entry.action))
    }
}

fn has_part(whole: &str, part: &str) -> bool {
    let plain = |text: &str| composed(text).to_lowercase();
    part.is_empty() || plain(whole).contains(&plain(part.trim()))
}
