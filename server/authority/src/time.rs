//! The authority's time, and the margins for other clocks.

use std::sync::Arc;

use jiff::civil::Date;
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp, ZonedDateTime};
use mdoc_kit::Clock;

/// A clock, with the time zone in which the authority's days begin.
#[derive(Clone)]
pub struct LocalClock {
    pub(crate) source: Arc<dyn Clock>,
    pub(crate) zone: TimeZone,
}

impl LocalClock {
    pub fn now(&self) -> Timestamp {
        self.source.now()
    }

    pub fn today(&self) -> Date {
        self.local_now().date()
    }

    pub fn zone(&self) -> &TimeZone {
        &self.zone
    }

    pub(crate) fn local_now(&self) -> ZonedDateTime {
        self.local(self.now())
    }

    pub fn local(&self, time: Timestamp) -> ZonedDateTime {
        time.to_zoned_datetime(self.zone.clone())
    }
}

/// In whole seconds, as the database keeps times.
pub fn later(time: Timestamp, seconds: i64) -> Timestamp {
    Timestamp::from_second(time.as_second().saturating_add(seconds)).unwrap_or(Timestamp::MAX)
}

/// How far in the future a token that a device minted may be dated.
pub const MAX_DEVICE_CLOCK_AHEAD: SignedDuration = SignedDuration::from_secs(30);
/// How long an id is remembered past its end, in case another replica's clock is behind.
pub const REPLICA_CLOCK_MARGIN: i64 = 300;
/// In seconds.
pub const DAY: i64 = 86_400;
