//! What is known of a kept file, and when it is due.

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};

use super::folder::Note;
use super::judge::Judge;

pub(super) struct State<J: Judge> {
    pub content: Option<Arc<J::Content>>,
    pub size: usize,
    pub note: Note,
    /// Of the last try by this process.
    pub tried_at: Option<Timestamp>,
    pub refusal: Option<J::Error>,
    pub failures_in_a_row: u32,
    /// How many answers this process has had that were good.
    pub confirmations: u64,
    pub used_at: Timestamp,
    pub cache_failure: Option<String>,
}

/// A kept file at one moment.
pub struct Held<J: Judge> {
    /// The last that was admitted, however old.
    pub content: Option<Arc<J::Content>>,
    /// When the source last had it.
    pub seen_at: Option<Timestamp>,
    /// When this process last tried.
    pub tried_at: Option<Timestamp>,
    /// Why that gave nothing.
    pub refusal: Option<J::Error>,
    /// The same in words, or what an earlier process met, or that the host is not answering.
    pub trouble: Option<String>,
    /// Why it could not be remembered.
    pub cache_failure: Option<String>,
    /// Rises with each good answer.
    pub confirmations: u64,
}

impl<J: Judge> Held<J> {
    /// The content, if the source had it within `max_age`.
    pub fn within(&self, max_age: SignedDuration, now: Timestamp) -> Option<&Arc<J::Content>> {
        self.content.as_ref().filter(|_| is_within(self.seen_at, max_age, now))
    }

    /// Whether there is content, and the source has not had it within its period.
    pub fn is_overdue(&self, judge: &J, now: Timestamp) -> bool {
        self.content.as_ref().is_some_and(|it| self.within(judge.period(it), now).is_none())
    }
}

impl<J: Judge> State<J> {
    pub fn new(note: Note, now: Timestamp) -> Self {
        Self {
            content: None,
            size: 0,
            note,
            tried_at: None,
            refusal: None,
            failures_in_a_row: 0,
            confirmations: 0,
            used_at: now,
            cache_failure: None,
        }
    }

    /// Early enough that the answer comes within the period. One who cannot do without a file is
    /// not put off by a long run of failures.
    pub fn is_due(&self, judge: &J, is_needed: bool, now: Timestamp) -> bool {
        let tried_within = |pause| is_within(self.tried_at, pause, now);
        match (&self.content, self.failures_in_a_row) {
            (Some(content), 0) => {
                let has_ended = judge.ends_at(content).is_some_and(|end| end <= now);
                !tried_within(judge.period(content) * 3 / 4)
                    || (has_ended || is_needed) && !tried_within(J::RETRY_AFTER)
            }
            (_, failures) if is_needed || failures == 0 => !tried_within(J::RETRY_AFTER),
            (_, failures) => {
                !tried_within((J::RETRY_AFTER * (1 << (failures - 1).min(8))).min(MAX_PAUSE))
            }
        }
    }

    /// Whether nobody has kept it up: it is from an earlier run, or older than its period.
    pub fn is_behind(&self, judge: &J, now: Timestamp) -> bool {
        let is_recent = |content| is_within(self.note.seen_at, judge.period(content), now);
        self.confirmations == 0 || !self.content.as_deref().is_some_and(is_recent)
    }

    pub fn confirm(&mut self, at: Timestamp) {
        self.note.seen_at = Some(at);
        self.note.failure = None;
    }
}

/// A time that lies ahead is from a clock that was wrong, then or now.
pub(super) fn is_within(time: Option<Timestamp>, age: SignedDuration, now: Timestamp) -> bool {
    time.is_some_and(|time| (-CLOCK_SKEW..age).contains(&now.duration_since(time)))
}

const MAX_PAUSE: SignedDuration = SignedDuration::from_mins(5);
const CLOCK_SKEW: SignedDuration = SignedDuration::from_mins(5);
