//! Background jobs.

use std::fmt::Display;
use std::time::Duration;

/// Runs `job` for ever, with a pause after each time. It logs only when a job begins or ceases to fail.
pub async fn repeat<E: Display>(name: &str, pause: Duration, job: impl AsyncFn() -> Result<(), E>) {
    let mut was_failing = false;
    loop {
        let outcome = job().await;
        match &outcome {
            Err(error) if !was_failing => {
                tracing::warn!(job = name, %error, "a job failed, and will be tried again")
            }
            Ok(()) if was_failing => tracing::info!(job = name, "a job works again"),
            _ => {}
        }
        was_failing = outcome.is_err();
        tokio::time::sleep(pause).await;
    }
}
