//! A ration of signatures for one kind of question, with the responses that they have made.

use std::sync::Arc;
use std::time::Duration;

use jiff::{SignedDuration, Timestamp};
use mdoc_crypto::x509::ocsp::{Draft, DraftId, Response};
use mdoc_kit::Clock;
use parking_lot::Mutex;
use tokio::sync::{MutexGuard, Semaphore};

use super::cache::Cache;
use crate::keys::OwnCertificate;

pub struct Share {
    cache: Mutex<Cache<DraftId, Response>>,
    /// Held while signing, so that a share never has more than one of an HSM's threads.
    ration: tokio::sync::Mutex<Ration>,
    queue: Semaphore,
    clock: Arc<dyn Clock>,
}

#[derive(Default)]
struct Ration {
    second: i64,
    used: u32,
}

impl Share {
    pub fn new(responses: usize, clock: &Arc<dyn Clock>) -> Self {
        Self {
            cache: Mutex::new(Cache::new(responses)),
            ration: Default::default(),
            queue: Semaphore::new(MAX_WAITING),
            clock: Arc::clone(clock),
        }
    }

    /// `None` if the ration is used up, or the signer fails.
    pub async fn sign(&self, draft: &Draft, signer: &Arc<OwnCertificate>) -> Option<Response> {
        let mut ration = self.await_turn().await?;
        self.sign_within(&mut ration, draft, signer).await
    }

    /// A response that is due for renewal still serves, until it ends, if no new one can be had.
    pub async fn recall_or_sign(
        &self,
        draft: &Draft,
        signer: &Arc<OwnCertificate>,
    ) -> Option<Response> {
        let id = draft.id();
        let recall_fresh = || self.recall(&id).filter(|held| is_fresh(held, self.clock.now()));
        if let Some(fresh) = recall_fresh() {
            return Some(fresh);
        }
        let Some(mut ration) = self.await_turn().await else { return self.recall(&id) };
        // Whoever had the turn before may have asked the same.
        if let Some(fresh) = recall_fresh() {
            return Some(fresh);
        }
        let Some(new) = self.sign_within(&mut ration, draft, signer).await else {
            return self.recall(&id);
        };
        self.cache.lock().insert(id, new.clone());
        Some(new)
    }

    fn recall(&self, id: &DraftId) -> Option<Response> {
        let now = self.clock.now();
        let held = self.cache.lock().get(id).cloned();
        held.filter(|held| (held.this_update..held.next_update).contains(&now))
    }

    async fn await_turn(&self) -> Option<MutexGuard<'_, Ration>> {
        let _place = self.queue.try_acquire().ok()?;
        tokio::time::timeout(MAX_WAIT, self.ration.lock()).await.ok()
    }

    async fn sign_within(
        &self,
        ration: &mut Ration,
        draft: &Draft,
        signer: &Arc<OwnCertificate>,
    ) -> Option<Response> {
        let second = self.clock.now().as_second();
        if ration.second != second {
            *ration = Ration { second, used: 0 };
        }
        if ration.used >= if signer.is_in_hsm() { HSM_SIGNATURES } else { MEMORY_SIGNATURES } {
            return None;
        }
        ration.used += 1;
        let draft = draft.clone();
        let key = Arc::clone(&signer.key);
        let outcome = signer.run_signing(move || draft.sign(&*key)).await;
        // Only for a second's first, since a flood fails by the thousand.
        if let (Err(error), 1) = (&outcome, ration.used) {
            tracing::error!(%error, "an OCSP response cannot be signed");
        }
        outcome.ok()
    }
}

fn is_fresh(response: &Response, now: Timestamp) -> bool {
    now.duration_since(response.this_update) < RENEW_AFTER
}

/// In one second.
const HSM_SIGNATURES: u32 = 25;
const MEMORY_SIGNATURES: u32 = 200;
const MAX_WAITING: usize = 256;
const MAX_WAIT: Duration = Duration::from_secs(1);
const RENEW_AFTER: SignedDuration = SignedDuration::from_hours(1);

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use mdoc_crypto::testing::START;
    use mdoc_kit::ManualClock;

    use super::*;

    #[tokio::test]
    async fn at_most_256_requests_wait_for_their_turn() {
        let clock: Arc<dyn Clock> = Arc::new(ManualClock::new(START));
        let share = Share::new(1, &clock);
        let _signing = share.await_turn().await.unwrap();
        let mut waiting: Vec<_> = (0..256).map(|_| Box::pin(share.await_turn())).collect();
        assert!(waiting.iter_mut().all(|each| each.now_or_never().is_none()));
        assert!(matches!(share.await_turn().now_or_never(), Some(None)));
    }
}
