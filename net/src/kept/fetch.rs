//! One fetch of a kept file, which runs as a task of its own.

use std::sync::Arc;
use std::time::Duration;

use jiff::Timestamp;
use tokio::sync::watch;
use tokio::time::{Instant, timeout_at};

use super::file::Kept;
use super::judge::Judge;

/// A fetch, as those who wait for it see it.
#[derive(Clone)]
pub(super) struct Running {
    since: Instant,
    /// True once the answer is in. The sender is dropped when that has been judged.
    progress: watch::Receiver<bool>,
}

impl Running {
    pub fn age(&self) -> Duration {
        self.since.elapsed()
    }

    pub fn is_late(&self) -> bool {
        self.age() >= PATIENCE && !*self.progress.borrow()
    }

    pub async fn end(mut self) {
        while self.progress.changed().await.is_ok() {}
    }

    /// An answer that came in time is not thrown away for the moment that judging it takes.
    pub async fn ends_within(mut self, patience: Duration) -> bool {
        let deadline = self.since + patience;
        let has_come =
            timeout_at(deadline, self.progress.wait_for(|has_come| *has_come)).await.is_ok();
        has_come && timeout_at(deadline + JUDGING_TIME, self.end()).await.is_ok()
    }
}

/// One fetch. If its runtime ends first, it is dropped unfinished.
pub(super) struct Fetch<J: Judge> {
    kept: Arc<Kept<J>>,
    url: String,
    asked_at: Timestamp,
    progress: watch::Sender<bool>,
    since: Instant,
    is_done: bool,
}

impl<J: Judge> Fetch<J> {
    pub fn start_unless_running(kept: &Arc<Kept<J>>, url: &str) {
        let (sender, progress) = watch::channel(false);
        let since = Instant::now();
        match &mut *kept.running.lock() {
            Some(_) => return,
            idle => *idle = Some(Running { since, progress }),
        }
        let fetch = Self {
            kept: Arc::clone(kept),
            url: url.to_owned(),
            asked_at: kept.fetcher.clock.now(),
            progress: sender,
            since,
            is_done: false,
        };
        tokio::spawn(fetch.run());
    }

    async fn run(mut self) {
        let kept = &self.kept;
        let validators = kept.state.lock().note.validators.clone();
        let answer = kept
            .fetcher
            .network
            .fetch_as(&self.url, J::ACCEPT, Some(&validators), J::MAX_BYTES)
            .await;
        kept.state.lock().note.is_slow = self.since.elapsed() > PATIENCE;
        self.progress.send_replace(true);
        let outcome = kept.judge_answer(answer, self.asked_at).await;
        kept.conclude(outcome, kept.fetcher.clock.now());
        self.is_done = true;
        if kept.place.is_some() {
            let _ = kept.off_thread(|kept| kept.save(None)).await;
        }
    }

    /// The next run must not wait for this host, and someone should still hear its answer.
    fn abandon(&self) {
        let kept = &self.kept;
        let mut state = kept.state.lock();
        state.note.is_slow = true;
        if self.since.elapsed() >= PATIENCE {
            state.note.failure.get_or_insert_with(|| NO_ANSWER.into());
        }
        #[cfg(feature = "command")]
        if let Some(place) = kept.place_to_write() {
            let network = &kept.fetcher.network;
            let validators = state.note.validators.clone();
            super::handover::note(
                &self.url,
                validators,
                J::MAX_BYTES,
                place,
                network,
                self.asked_at,
            );
        }
        drop(state);
        kept.save(None);
    }
}

impl<J: Judge> Drop for Fetch<J> {
    fn drop(&mut self) {
        if !self.is_done {
            self.abandon();
        }
        *self.kept.running.lock() = None;
    }
}

pub(super) const PATIENCE: Duration = Duration::from_millis(500);
pub(super) const NO_ANSWER: &str = "its host has not answered in time";
const JUDGING_TIME: Duration = Duration::from_secs(2);
