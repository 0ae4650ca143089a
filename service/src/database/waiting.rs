//! Waiting for a connection, a lock or another process.

use std::time::Duration;

#[expect(
    clippy::disallowed_methods,
    reason = "it waits for another process, which no clock can hurry"
)]
pub fn pause(length: Duration) {
    std::thread::sleep(length);
}

pub const WAIT: Duration = Duration::from_secs(2);
