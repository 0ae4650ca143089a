//! A bounded queue, and one thread that serves whatever is in it at once.
//!
//! There is no timer: a lone request is served at once, and batches form only while the thread is busy.

use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::{Duration, Instant};

use mdoc_service::database::DatabaseError;
use prometheus_client::metrics::gauge::Gauge;
use tokio::sync::oneshot;

use crate::error::StoreError;

pub struct Batcher<Q, A> {
    queue: SyncSender<Waiting<Q, A>>,
    waiting: Gauge,
}

type Waiting<Q, A> = (Instant, (Q, oneshot::Sender<Result<A, StoreError>>));

impl<Q: Send + 'static, A: Send + 'static> Batcher<Q, A> {
    /// `serve` gives one answer for each question, in order. The thread ends with the batcher.
    pub fn start(
        name: &str,
        capacity: u32,
        waiting: Gauge,
        serve: impl FnMut(&[Q]) -> Result<Vec<A>, StoreError> + Send + 'static,
    ) -> Result<Self, StoreError> {
        let (queue, inbox) = sync_channel(capacity as usize);
        let gauge = waiting.clone();
        let thread = std::thread::Builder::new().name(name.into());
        thread.spawn(move || drain(&inbox, &gauge, serve)).map_err(DatabaseError::unavailable)?;
        Ok(Self { queue, waiting })
    }

    pub async fn ask(&self, question: Q) -> Result<A, StoreError> {
        let (reply, answer) = oneshot::channel();
        self.queue.try_send((Instant::now(), (question, reply))).map_err(|_| StoreError::Busy)?;
        self.waiting.inc();
        tokio::time::timeout(ANSWER_TIME, answer)
            .await
            .ok()
            .and_then(Result::ok)
            .unwrap_or(Err(DatabaseError::Timeout.into()))
    }
}

fn drain<Q, A>(
    inbox: &Receiver<Waiting<Q, A>>,
    waiting: &Gauge,
    mut serve: impl FnMut(&[Q]) -> Result<Vec<A>, StoreError>,
) {
    let mut was_failing = false;
    while let Ok(first) = inbox.recv() {
        let batch: Vec<_> =
            [first].into_iter().chain(inbox.try_iter().take(MAX_BATCH - 1)).collect();
        waiting.dec_by(batch.len() as i64);
        // A request that has given up, or might before the answer came, keeps its token.
        let in_time = batch
            .into_iter()
            .filter(|(since, (_, reply))| !reply.is_closed() && since.elapsed() < QUEUE_TIME);
        let (questions, replies): (Vec<_>, Vec<_>) = in_time.map(|(_, waiting)| waiting).unzip();
        let outcome = serve(&questions);
        match &outcome {
            Err(error) if !was_failing => tracing::error!(%error, "retrievals are failing"),
            Ok(_) if was_failing => tracing::info!("retrievals work again"),
            _ => {}
        }
        was_failing = outcome.is_err();
        match outcome {
            Ok(answers) => replies
                .into_iter()
                .zip(answers)
                .for_each(|(reply, answer)| drop(reply.send(Ok(answer)))),
            Err(error) => {
                replies.into_iter().for_each(|reply| drop(reply.send(Err(error.clone()))))
            }
        }
    }
}

const MAX_BATCH: usize = 256;
const QUEUE_TIME: Duration = Duration::from_secs(2);
/// Longer than the queue and the database's own limits together, so only a dead database reaches it.
const ANSWER_TIME: Duration = Duration::from_secs(7);

#[cfg(test)]
mod tests {
    use std::pin::pin;
    use std::sync::mpsc::channel;
    use std::task::{Context, Waker};

    use super::*;

    #[tokio::test]
    async fn waiting_requests_share_a_batch_and_a_full_queue_refuses_at_once() {
        let (batches, seen) = channel();
        let (release, gate) = channel();
        let serve = move |questions: &[u8]| {
            batches.send(questions.to_vec()).unwrap();
            gate.recv().unwrap();
            Ok(questions.iter().map(|question| question * 10).collect())
        };
        let batcher = Batcher::start("test", 3, Gauge::default(), serve).unwrap();
        let enqueue = |question| {
            let mut asking = Box::pin(batcher.ask(question));
            assert!(pin!(&mut asking).poll(&mut Context::from_waker(Waker::noop())).is_pending());
            asking
        };
        let first = enqueue(1);
        assert_eq!(seen.recv().unwrap(), [1]);
        let second = enqueue(2);
        let given_up = enqueue(3);
        let fourth = enqueue(4);
        assert!(matches!(batcher.ask(5).await, Err(StoreError::Busy)));

        drop(given_up);
        (0..2).for_each(|_| release.send(()).unwrap());
        assert_eq!(
            [first.await.unwrap(), second.await.unwrap(), fourth.await.unwrap()],
            [10, 20, 40]
        );
        assert_eq!(seen.recv().unwrap(), [2, 4]);
    }
}
