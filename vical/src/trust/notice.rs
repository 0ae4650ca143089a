//! What a list's provider must do soon, if the list is to stay usable.

use jiff::{SignedDuration, Timestamp};
use mdoc_net::CrlCache;

use super::feed::Look;

/// `None` for a list that is not usable, which has an error to show.
pub(super) fn notice_of(look: &Look, crls: &CrlCache, now: Timestamp) -> Option<String> {
    let list = look.verdict.as_ref().ok()?;
    let facts = list.facts();
    let signer = list.signer();
    let crl = (list.revocable_signer())
        .and_then(|path| crls.first_to_end(path, look.source.crl_max_age()));
    let lives = [
        Some(("its signer", signer.not_before(), signer.not_after())),
        crl.and_then(|crl| Some(("its signer's CRL", crl.this_update(), crl.next_update()?))),
        Some(("this issue", facts.date, list.valid_until())),
    ];
    // A provider that renews in good time, however often, never comes this close.
    let is_ending = |(_, start, end): &(&str, Timestamp, Timestamp)| {
        end.duration_since(now) < LONGEST_NOTICE.min(end.duration_since(*start) / 10)
    };
    let ending = lives.into_iter().flatten().filter(is_ending).min_by_key(|(_, _, end)| *end);
    let ending = ending
        .map(|(what, _, end)| format!("{what} ends at {end:.0}, and the list is then refused"));
    let overdue = facts.next_update.filter(|due| *due < now);
    ending.or(overdue.map(|due| format!("its next issue was due at {due:.0}")))
}

const LONGEST_NOTICE: SignedDuration = SignedDuration::from_hours(7 * 24);
