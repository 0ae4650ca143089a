//! Counts requests in fixed windows. Senders are kept only as hashes, in memory, for one window.

use std::collections::HashMap;
use std::hash::{BuildHasher, Hash};
use std::net::IpAddr;
use std::sync::Arc;

use jiff::Timestamp;
use parking_lot::Mutex;

/// Its clones count together.
#[derive(Clone)]
pub struct RateLimit {
    /// Zero is no limit.
    limit: u32,
    seconds: i64,
    window: Arc<Mutex<(i64, HashMap<u64, u32>)>>,
}

impl RateLimit {
    pub fn new(limit: u32, seconds: i64) -> Self {
        Self { limit, seconds, window: Arc::default() }
    }

    /// One that goes on from this one's counts.
    #[must_use]
    pub fn with_limit(&self, limit: u32) -> Self {
        Self { limit, ..self.clone() }
    }

    pub fn count(&self, sender: impl Hash, now: Timestamp) -> Result<(), RateExceeded> {
        if self.limit == 0 {
            return Ok(());
        }
        let (number, counts) = &mut *self.window.lock();
        if *number != now.as_second() / self.seconds {
            *number = now.as_second() / self.seconds;
            *counts = HashMap::new();
        }
        // The table cannot outgrow its buckets; with that many senders, a few share one.
        let count = counts.entry(counts.hasher().hash_one(sender) % BUCKETS).or_default();
        *count = count.saturating_add(1);
        match *count <= self.limit {
            true => Ok(()),
            false => Err(RateExceeded {
                limit: self.limit,
                seconds: self.seconds,
                retry_after: self.seconds - now.as_second() % self.seconds,
            }),
        }
    }
}

#[derive(Debug, thiserror::Error)]
#[error("more than {limit} requests in {seconds} seconds")]
pub struct RateExceeded {
    limit: u32,
    seconds: i64,
    /// Seconds until the next window.
    pub retry_after: i64,
}

/// One IPv6 subscriber has a whole /64.
pub fn network_of(address: IpAddr) -> (bool, u128) {
    match address.to_canonical() {
        IpAddr::V4(v4) => (false, v4.to_bits().into()),
        IpAddr::V6(v6) => (true, v6.to_bits() >> 64),
    }
}

const BUCKETS: u64 = 1 << 20;
