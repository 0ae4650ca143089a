//! The issuer's time, by which it judges what a device signs. Certificates are never judged by it.

use std::sync::atomic::{AtomicI64, Ordering};

use jiff::Timestamp;

/// How far the issuer's clock is ahead of ours, in seconds.
#[derive(Default)]
pub(crate) struct ClockOffset(AtomicI64);

impl ClockOffset {
    pub fn new(seconds: i64) -> Self {
        Self(seconds.into())
    }

    pub fn seconds(&self) -> i64 {
        self.0.load(Ordering::Relaxed)
    }

    pub fn correct(&self, ours: Timestamp) -> Timestamp {
        Timestamp::from_second(ours.as_second().saturating_add(self.seconds())).unwrap_or(ours)
    }

    /// The issuer wrote `date` at some moment between our `sent` and `received`. An offset that fits
    /// that stays, so a long poll changes nothing.
    pub fn learn(&self, date: Option<Timestamp>, sent: Timestamp, received: Timestamp) {
        let Some(date) = date.map(Timestamp::as_second) else { return };
        let least = date - received.as_second();
        let possible = least - TOLERANCE..=date - sent.as_second() + TOLERANCE;
        let fitting = [self.seconds(), 0].into_iter().find(|offset| possible.contains(offset));
        self.0.store(fitting.unwrap_or(least), Ordering::Relaxed);
    }
}

/// Both clocks are read in whole seconds, and a proxy's `Date` can be one behind.
const TOLERANCE: i64 = 2;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_follows_a_clock_that_is_wrong_and_then_mended_but_not_a_slow_answer() {
        let at = |second| Timestamp::from_second(second).unwrap();
        let offset = ClockOffset::default();
        let steps = [(1001, 1000, 0), (955, 1000, -45), (1005, 1050, -45), (1001, 1000, 0)];
        for (date, received, expected) in steps {
            offset.learn(Some(at(date)), at(1000), at(received));
            assert_eq!(offset.correct(at(5000)), at(5000 + expected));
        }
    }
}
