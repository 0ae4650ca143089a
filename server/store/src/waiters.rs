//! Wakes the requests that wait for a holder's consents to change, on every replica.
//!
//! A waiting request holds a channel's receiver and nothing else. One listener, started by the first
//! of them, hears from the other replicas.

use std::collections::{HashMap, HashSet};
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Once, Weak};
use std::time::{Duration, Instant};

use diesel::prelude::*;
use diesel::sql_types::Text;
use mdoc_service::database::postgres::{Server, Session, spawn};
use mdoc_service::database::{Connections, DatabaseError, Location, establish_sqlite, pause};
use parking_lot::Mutex;
use tokio::sync::watch;

use crate::error::StoreError;
use crate::model::HolderKey;
use crate::rows::under_way;
use crate::schema::tokens;

pub struct Watch {
    changes: watch::Receiver<()>,
    holder: Vec<u8>,
    waiters: Arc<Waiters>,
}

impl Watch {
    /// `false` if the deadline came first, or the server is stopping.
    pub async fn changed_before(&mut self, deadline: tokio::time::Instant) -> bool {
        let is_stopping = |waiters: &Waiters| waiters.is_stopping.load(Ordering::SeqCst);
        !is_stopping(&self.waiters)
            && tokio::time::Instant::now() < deadline
            && tokio::time::timeout_at(deadline, self.changes.changed()).await.is_ok()
    }
}

impl Drop for Watch {
    fn drop(&mut self) {
        self.waiters.count.fetch_sub(1, Ordering::SeqCst);
        let mut channels = self.waiters.channels.lock();
        // Our receiver goes under the lock, so that of two that end together one is seen to be last.
        self.changes = watch::channel(()).1;
        if channels.get(&self.holder).is_some_and(|sender| sender.is_closed()) {
            channels.remove(&self.holder);
        }
    }
}

pub(crate) struct Waiters {
    location: Location,
    channels: Mutex<HashMap<Vec<u8>, watch::Sender<()>>>,
    count: AtomicUsize,
    pub limit: AtomicUsize,
    listener: Once,
    is_stopping: AtomicBool,
}

impl Waiters {
    pub fn new(location: &Location, limit: usize) -> Arc<Self> {
        Arc::new(Self {
            location: location.clone(),
            channels: Mutex::default(),
            count: AtomicUsize::new(0),
            limit: limit.into(),
            listener: Once::new(),
            is_stopping: AtomicBool::new(false),
        })
    }

    pub fn watch(self: &Arc<Self>, holder: &HolderKey) -> Result<Watch, StoreError> {
        let waiters = Arc::clone(self);
        waiters.listener.call_once(|| {
            if let Err(error) = listen(Arc::downgrade(&waiters), waiters.location.clone()) {
                tracing::error!(%error, "other replicas cannot wake this one");
            }
        });
        let mut channels = self.channels.lock();
        if self.count() >= self.limit.load(Ordering::SeqCst) {
            return Err(StoreError::Busy);
        }
        let channel = channels.entry(holder.0.clone()).or_default();
        if channel.receiver_count() >= MAX_FOR_ONE_HOLDER {
            return Err(StoreError::Busy);
        }
        let changes = channel.subscribe();
        self.count.fetch_add(1, Ordering::SeqCst);
        Ok(Watch { changes, holder: holder.0.clone(), waiters })
    }

    pub fn stop(&self) {
        self.is_stopping.store(true, Ordering::SeqCst);
        self.wake_all();
    }

    pub fn count(&self) -> usize {
        self.count.load(Ordering::SeqCst)
    }

    pub fn wake_other_replicas(
        &self,
        holder: &[u8],
        connections: &Connections<StoreError>,
    ) -> Result<(), StoreError> {
        if matches!(self.location, Location::Postgres(_)) {
            let notify = diesel::sql_query(format!("SELECT pg_notify('{CHANNEL}', $1)"));
            connections
                .read(|db| Ok(notify.bind::<Text, _>(hex::encode(holder)).execute(db)?))?;
        }
        Ok(())
    }

    pub fn wake(&self, holder: &[u8]) {
        if let Some(sender) = self.channels.lock().get(holder) {
            sender.send_replace(());
        }
    }

    fn wake_all(&self) {
        self.channels.lock().values().for_each(|sender| sender.send_replace(()));
    }
}

/// Tries again after each failure, until the waiters are gone.
fn listen(waiters: Weak<Waiters>, location: Location) -> Result<(), DatabaseError> {
    let note = |error| tracing::debug!(%error, "cannot hear the other replicas");
    match location {
        Location::Postgres(server) => spawn(async move {
            while let Err(error) = listen_to_postgres(&waiters, &server).await {
                note(error);
                tokio::time::sleep(RETRY_PAUSE).await;
                if waiters.strong_count() == 0 {
                    return;
                }
            }
        }),
        Location::Sqlite(path, _) => {
            let watch = move || {
                while let (Err(error), 1..) =
                    (watch_sqlite(&waiters, &path), waiters.strong_count())
                {
                    note(error);
                    pause(RETRY_PAUSE);
                }
            };
            let thread = std::thread::Builder::new().name("waking".into());
            thread.spawn(watch).map(drop).map_err(DatabaseError::unavailable)
        }
    }
}

async fn listen_to_postgres(
    waiters: &Weak<Waiters>,
    server: &Arc<Server>,
) -> Result<(), StoreError> {
    let session = Session::open(server, &format!("LISTEN {CHANNEL}")).await?;
    // Whatever was announced while we were not listening is lost.
    waiters.upgrade().inspect(|waiters| waiters.wake_all());
    while session.is_usable() {
        let next = tokio::time::timeout(QUIET_TIME, session.notification()).await;
        let Some(waiters) = waiters.upgrade() else { return Ok(()) };
        match next {
            Ok(Some(holder)) => waiters.wake(&hex::decode(holder).unwrap_or_default()),
            Ok(None) => break,
            // A connection that hangs is as quiet as one with nothing to say.
            Err(_) => session.ping(Instant::now() + QUIET_TIME).await?,
        }
    }
    Err(DatabaseError::Timeout.into())
}

/// SQLite tells no other process of a change, but the rows under way are few enough to compare.
fn watch_sqlite(waiters: &Weak<Waiters>, path: &std::path::Path) -> Result<(), StoreError> {
    let mut db = establish_sqlite(path)?;
    let mut before = HashSet::new();
    while let Some(waiters) = waiters.upgrade() {
        if !waiters.channels.lock().is_empty() {
            let rows = tokens::table.filter(under_way()).select((tokens::holder, tokens::sealed));
            let now: HashSet<(Vec<u8>, Vec<u8>)> = rows.load(&mut db)?.into_iter().collect();
            now.symmetric_difference(&before).for_each(|(holder, _)| waiters.wake(holder));
            before = now;
        }
        drop(waiters);
        pause(Duration::from_millis(200));
    }
    Ok(())
}

const RETRY_PAUSE: Duration = Duration::from_secs(1);
const QUIET_TIME: Duration = Duration::from_secs(5);
const CHANNEL: &str = "mdoc_consents";
const MAX_FOR_ONE_HOLDER: usize = 32;
