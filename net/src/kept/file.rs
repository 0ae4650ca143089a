//! One kept file: starting a fetch, and waiting for it or not.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use jiff::Timestamp;
use mdoc_crypto::hash::sha256_hex;
use parking_lot::Mutex;

use super::fetch::{Fetch, NO_ANSWER, PATIENCE, Running};
use super::fetcher::{Fetcher, Origin};
use super::folder::{Note, Place};
use super::judge::Judge;
use super::state::{Held, State, is_within};
use crate::Validators;

/// A file at one origin, with the last good copy of it.
pub struct Kept<J: Judge> {
    pub(super) origin: Origin,
    pub(super) judge: J,
    pub(super) place: Option<Place>,
    pub(super) fetcher: Arc<Fetcher>,
    pub(super) state: Mutex<State<J>>,
    pub(super) running: Mutex<Option<Running>>,
    /// The size and time of a local file when it was last read. It is locked while one is read.
    pub(super) reading: Mutex<Option<(u64, SystemTime)>>,
}

/// How much a caller depends on the fetch that is under way.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Need {
    /// It has a copy that serves. It waits only if nobody has kept that up, and then for half a
    /// second at most, and not for a host that was slow the last time.
    Refresh,
    /// Its copy is past the time for which it was meant. It waits 2 seconds, unless the last try failed.
    Overdue,
    /// It has no copy, but may get by without. It waits 5 seconds, unless the last try failed.
    Wanted,
    /// It fails without a copy. It waits to the end, or 5 seconds if the last try failed.
    Vital,
}

impl<J: Judge> Kept<J> {
    /// Starts from what is remembered in the file `cache`. It uses no network.
    pub fn open(
        origin: Origin,
        judge: J,
        cache: Option<PathBuf>,
        fetcher: &Arc<Fetcher>,
    ) -> Arc<Self> {
        let now = fetcher.clock.now();
        let place = cache.map(|path| Place::new(path, fetcher.storage.clone()));
        let mut state = State::new(place.as_ref().map(Place::note).unwrap_or_default(), now);
        let file = place.as_ref().and_then(Place::content);
        match file.and_then(|file| Some((judge.read(&file, now).ok()?, file))) {
            Some((content, file)) => {
                let sha256 = sha256_hex(&file);
                if state.note.sha256.replace(sha256.clone()).is_some_and(|noted| noted != sha256) {
                    state.note.validators = Validators::default();
                }
                state.size = J::size(&content, &file);
                state.content = Some(Arc::new(content));
                let to_write = place.as_ref().filter(|_| fetcher.may_write);
                state.cache_failure = to_write.and_then(Place::why_unwritable);
            }
            None => {
                let Note { is_slow, failure, .. } = state.note;
                state.note = Note { is_slow, failure, ..Note::default() };
            }
        }
        let kept = Self {
            origin,
            judge,
            place,
            fetcher: Arc::clone(fetcher),
            state: state.into(),
            running: Mutex::default(),
            reading: Mutex::default(),
        };
        kept.take_arrival(now);
        Arc::new(kept)
    }

    /// What is held now. It never waits for the network.
    pub fn held(&self) -> Held<J> {
        self.follow_file(false);
        let running = self.running.lock().clone();
        let is_late = running.is_some_and(|it| it.is_late());
        let state = self.state.lock();
        let is_missed = is_late && state.is_behind(&self.judge, self.fetcher.clock.now());
        Held {
            content: state.content.clone(),
            seen_at: state.note.seen_at,
            tried_at: state.tried_at,
            refusal: state.refusal.clone(),
            trouble: state.note.failure.clone().or_else(|| is_missed.then(|| NO_ANSWER.into())),
            cache_failure: state.cache_failure.clone(),
            confirmations: state.confirmations,
        }
    }

    /// Its judge.
    pub fn judge(&self) -> &J {
        &self.judge
    }

    /// Starts a fetch if one is due, and waits for it as long as `need` warrants.
    pub async fn update(self: &Arc<Self>, need: Need) {
        self.keep_up(need);
        let Some(running) = self.running.lock().clone() else { return };
        let (has_failed, is_worth_a_moment, is_last_chance) = {
            let state = self.state.lock();
            let is_behind = state.is_behind(&self.judge, self.fetcher.clock.now());
            // An answer that cannot be left for the next run would never be heard.
            let is_unwritable = state.cache_failure.is_some() || !self.fetcher.may_write;
            let is_last_chance = is_unwritable && state.tried_at.is_none();
            (state.note.failure.is_some(), is_behind && !state.note.is_slow, is_last_chance)
        };
        let has_given_up = self.fetcher.has_given_up_within(LONG_PATIENCE);
        let patience = match (need, has_failed) {
            (Need::Vital, false) => return running.end().await,
            (Need::Vital, true) | (Need::Wanted, false) => LONG_PATIENCE,
            _ if is_last_chance => LONG_PATIENCE,
            (Need::Overdue, false) => OVERDUE_PATIENCE,
            _ if is_worth_a_moment && !has_given_up => PATIENCE,
            _ => return,
        };
        if running.age() < patience && !running.ends_within(patience).await {
            self.fetcher.give_up();
        }
    }

    /// Starts a fetch if one is due, and does not wait. It needs a Tokio runtime.
    pub fn keep_up(self: &Arc<Self>, need: Need) {
        self.state.lock().used_at = self.fetcher.clock.now();
        self.start_if_due(matches!(need, Need::Wanted | Need::Vital));
    }

    /// Asks the source now, due or not, and waits to the end.
    pub async fn refresh(self: &Arc<Self>) {
        self.follow_file(true);
        let earlier = self.running.lock().clone();
        if let Some(earlier) = earlier {
            // Its answer may be from before the change that the caller knows of.
            earlier.end().await;
            if self.state.lock().note.is_slow {
                return;
            }
        }
        self.start();
        let running = self.running.lock().clone();
        if let Some(running) = running {
            running.end().await;
        }
    }

    /// Asks the source now, for a caller to whom the held copy is of no use.
    pub async fn ask_again(self: &Arc<Self>) {
        if self.state.lock().failures_in_a_row == 0 {
            self.start();
        }
        self.update(Need::Wanted).await;
    }

    /// What nobody has asked for in a long time is left alone.
    pub(super) fn start_if_in_use(self: &Arc<Self>) {
        let is_in_use = {
            let state = self.state.lock();
            let period = state.content.as_deref().map(|content| self.judge.period(content));
            let horizon = period.unwrap_or(J::RETRY_AFTER) * PERIODS_IN_USE;
            is_within(Some(state.used_at), horizon, self.fetcher.clock.now())
        };
        if is_in_use {
            self.start_if_due(false);
        }
    }

    pub(super) fn last_use_and_size(&self) -> (Timestamp, usize) {
        let state = self.state.lock();
        (state.used_at, state.size)
    }

    fn start_if_due(self: &Arc<Self>, is_needed: bool) {
        if self.state.lock().is_due(&self.judge, is_needed, self.fetcher.clock.now()) {
            self.start();
        }
    }

    fn start(self: &Arc<Self>) {
        if let Origin::Url(url) = &self.origin {
            Fetch::start_unless_running(self, url);
        }
    }
}

const OVERDUE_PATIENCE: Duration = Duration::from_secs(2);
/// The longest wait of a caller who can do without, or whose last try has failed.
pub const LONG_PATIENCE: Duration = Duration::from_secs(5);
const PERIODS_IN_USE: i32 = 200;
