//! The lists of a trust file, and the roots in it.

use mdoc_core::encoding::{printable, quoted};
use mdoc_vical::ListStatus;

use super::finding::{Capability, Finding, Findings, State, ends_at};
use crate::followed_lists::FollowedLists;

/// `users` are refused what only these lists vouch for.
pub(super) fn judge(
    lists: &FollowedLists,
    setting: &str,
    users: &[Capability],
    now: jiff::Timestamp,
    findings: &mut Findings,
) {
    let without_it = if lists.anchors().is_empty() { State::Failing } else { State::AtRisk };
    for ListStatus { name, usable, usable_until, error, warnings, notice, .. } in lists.status() {
        let subject = format!("{setting} list {}", quoted(&name));
        let finding = |code, message: String, remedy| Finding::new(code, &subject, message, remedy);
        match error.as_deref().map(printable) {
            Some(why) if !usable => {
                let message = format!("{why}; those that only it lists are refused");
                findings
                    .add(finding("followed-list-unusable", message, ASK).making(users, without_it));
            }
            Some(why) => {
                let end = ends_at(usable_until.unwrap_or(now), now);
                let message = format!("{why}; the copy that is held {end}");
                findings.add(
                    finding("followed-list-failing", message, ASK).making(users, State::AtRisk),
                );
            }
            None => {}
        }
        let late = notice.map(|why| finding("followed-list-late", why, "tell its provider"));
        findings.0.extend(late.map(|it| it.making(users, State::AtRisk)));
        let remedy = "correct the trust file, or the rights to its cache folder";
        findings
            .0
            .extend(warnings.into_iter().map(|why| finding("followed-list-setting", why, remedy)));
    }
}

const ASK: &str = "tell its provider; or correct its source and root in the trust file, or add its network to that file's allow_networks";
