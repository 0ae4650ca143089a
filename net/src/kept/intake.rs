//! Takes in what a fetch, a local file or another process gives, and remembers it.

use std::sync::Arc;

use jiff::Timestamp;
use mdoc_crypto::hash::sha256_hex;
use mdoc_kit::files;

use super::fetcher::Origin;
use super::file::Kept;
use super::folder::{Outcome, Place};
use super::judge::{Admission, Judge};
use crate::{Fetched, NetError, Validators};

impl<J: Judge> Kept<J> {
    pub(super) async fn judge_answer(
        self: &Arc<Self>,
        answer: Result<Fetched, NetError>,
        asked_at: Timestamp,
    ) -> Result<(), J::Error> {
        let (file, validators) = match answer.map_err(|cause| self.judge.unreachable(cause))? {
            Fetched::Content(file, validators) => (file, validators),
            Fetched::Unchanged => {
                self.state.lock().confirm(asked_at);
                return Ok(());
            }
        };
        let reading = self.off_thread(move |kept| {
            kept.adopt_what_others_saved(asked_at);
            kept.read_unless_held(&file, asked_at).map(|new| (new, file))
        });
        let (new, file) = reading.await??;
        let held = self.state.lock().content.clone();
        if let Some(new) = &new {
            self.judge.prepare(new, held.as_deref()).await;
        }
        self.off_thread(move |kept| kept.take_in(new, &file, validators, asked_at)).await?
    }

    /// `None` for the very bytes that are held.
    fn read_unless_held(
        &self,
        file: &[u8],
        now: Timestamp,
    ) -> Result<Option<J::Content>, J::Error> {
        let sha256 = sha256_hex(file);
        let is_held = self.state.lock().note.sha256.as_ref() == Some(&sha256);
        (!is_held).then(|| self.judge.read(file, now)).transpose()
    }

    fn take_in(
        &self,
        new: Option<J::Content>,
        file: &[u8],
        validators: Validators,
        seen_at: Timestamp,
    ) -> Result<(), J::Error> {
        let held = self.state.lock().content.clone();
        let now = self.fetcher.clock.now();
        let admit = |new| self.judge.admit(new, held.as_deref(), now);
        let admission = new.as_ref().map(admit).transpose()?;
        let is_replaced = admission == Some(Admission::Replace);
        let sha256 = is_replaced.then(|| sha256_hex(file));
        let mut state = self.state.lock();
        if is_replaced {
            state.size = new.as_ref().map_or(0, |new| J::size(new, file));
            state.content = new.map(Arc::new);
            state.note.sha256 = sha256;
        }
        state.note.validators = validators;
        state.confirm(seen_at);
        drop(state);
        if is_replaced {
            self.save(Some(file));
        }
        Ok(())
    }

    fn read_and_take_in(
        &self,
        file: &[u8],
        validators: Validators,
        seen_at: Timestamp,
    ) -> Result<(), J::Error> {
        let new = self.read_unless_held(file, self.fetcher.clock.now())?;
        self.take_in(new, file, validators, seen_at)
    }

    /// Another process may have seen a later issue, which then sets the floor for us too.
    fn adopt_what_others_saved(&self, now: Timestamp) {
        let Some(place) = &self.place else { return };
        let theirs = place.note();
        if theirs.sha256 != self.state.lock().note.sha256
            && let Some(file) = place.content()
        {
            let seen_at = theirs.seen_at.unwrap_or(Timestamp::UNIX_EPOCH).min(now);
            let _ = self.read_and_take_in(&file, Validators::default(), seen_at);
        }
    }

    pub(super) fn take_arrival(&self, now: Timestamp) {
        let Some((arrival, file)) = self.place_to_write().and_then(Place::take_arrival) else {
            return;
        };
        let mut state = self.state.lock();
        if state.note.seen_at.is_some_and(|seen| arrival.asked_at < seen && seen <= now) {
            return;
        }
        state.note.is_slow = arrival.is_slow;
        match arrival.outcome {
            Outcome::Failed(why) => state.note.failure = Some(why),
            Outcome::Unchanged(asked) if asked == state.note.validators => {
                state.confirm(arrival.asked_at);
            }
            Outcome::Unchanged(_) => {}
            Outcome::Content(validators) => {
                drop(state);
                let outcome = self.read_and_take_in(&file, validators, arrival.asked_at);
                state = self.state.lock();
                state.note.failure = outcome.err().map(|refusal| refusal.to_string());
            }
        }
        drop(state);
        self.save(None);
    }

    /// While one caller reads a changed file, the others go on with the copy from before.
    pub(super) fn follow_file(&self, is_forced: bool) {
        let Origin::File(path) = &self.origin else { return };
        let is_first = self.state.lock().tried_at.is_none();
        let turn =
            if is_first || is_forced { Some(self.reading.lock()) } else { self.reading.try_lock() };
        let Some(mut last_stamp) = turn else { return };
        let now = self.fetcher.clock.now();
        let stamp = std::fs::metadata(path).and_then(|it| Ok((it.len(), it.modified()?))).ok();
        if is_forced || stamp != *last_stamp || self.state.lock().is_due(&self.judge, false, now) {
            let file = files::read(path).map_err(|cause| self.judge.unreadable(cause));
            self.conclude(
                file.and_then(|file| self.read_and_take_in(&file, Validators::default(), now)),
                now,
            );
            self.save(None);
            *last_stamp = stamp;
        }
    }

    pub(super) fn conclude(&self, outcome: Result<(), J::Error>, tried_at: Timestamp) {
        let mut state = self.state.lock();
        state.tried_at = Some(tried_at);
        state.confirmations += u64::from(outcome.is_ok());
        state.failures_in_a_row = if outcome.is_ok() { 0 } else { state.failures_in_a_row + 1 };
        state.refusal = outcome.err();
        state.note.failure = state.refusal.as_ref().map(ToString::to_string);
        self.fetcher.count_try();
    }

    /// A note is not written over that of other content, which another process has saved since.
    pub(super) fn save(&self, content: Option<&[u8]>) {
        let Some(place) = self.place_to_write() else { return };
        let mut note = self.state.lock().note.clone();
        let theirs = place.note();
        if content.is_none() && theirs.sha256.is_some() && theirs.sha256 != note.sha256 {
            return;
        }
        if self.fetcher.is_pretending {
            note.seen_at = note.seen_at.max(theirs.seen_at);
        }
        let failure = place.save(content, &note).err().map(|error| error.to_string());
        self.state.lock().cache_failure = failure;
    }

    pub(super) fn place_to_write(&self) -> Option<&Place> {
        self.place.as_ref().filter(|_| self.fetcher.may_write)
    }

    pub(super) async fn off_thread<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> Result<T, J::Error> {
        let _turn = self.fetcher.turn_to_judge().await;
        let kept = Arc::clone(self);
        let outcome = tokio::task::spawn_blocking(move || work(&kept)).await;
        outcome.map_err(|cause| self.judge.unreachable(NetError::Broken(cause.to_string())))
    }
}
