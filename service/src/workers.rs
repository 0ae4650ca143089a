//! Threads for work that waits on a database or an HSM, away from those that serve requests.

use std::sync::Arc;
use std::time::Duration;

use tokio::sync::Semaphore;

/// A crowd waits for one of a few threads, not on a thread each. Clones share them.
#[derive(Clone)]
pub struct Workers(Arc<Semaphore>);

impl Workers {
    pub fn new(threads: usize) -> Self {
        Self(Arc::new(Semaphore::new(threads)))
    }

    /// Runs `work` on `subject`, and stops waiting for it after ten seconds.
    pub async fn run<S, T, E>(
        &self,
        subject: &Arc<S>,
        work: impl FnOnce(&S) -> Result<T, E> + Send + 'static,
    ) -> Result<T, E>
    where
        S: Send + Sync + 'static,
        T: Send + 'static,
        E: Send + 'static + From<TimedOut>,
    {
        let subject = Arc::clone(subject);
        let task = async move {
            let thread = Arc::clone(&self.0).acquire_owned().await.ok()?;
            tokio::task::spawn_blocking(move || (work(&subject), thread).0).await.ok()
        };
        let outcome = tokio::time::timeout(TIMEOUT, task).await.ok().flatten();
        outcome.unwrap_or_else(|| Err(TimedOut.into()))
    }
}

/// No thread came free, or the work did not end, in time.
#[derive(Debug)]
pub struct TimedOut;

const TIMEOUT: Duration = Duration::from_secs(10);
