//! The time by which the work on this thread must be over. After it, the work cannot commit.

use std::cell::RefCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

/// Shared by a piece of work and the request that waits for it.
pub struct Deadline {
    at: Instant,
    is_abandoned: AtomicBool,
    may_have_committed: AtomicBool,
}

thread_local! {
    static CURRENT: RefCell<Option<Arc<Deadline>>> = const { RefCell::new(None) };
}

impl Deadline {
    pub fn new(at: Instant) -> Arc<Self> {
        Arc::new(Self { at, is_abandoned: false.into(), may_have_committed: false.into() })
    }

    /// Applies while `work` runs, in place of any other.
    pub fn bound<T>(self: &Arc<Self>, work: impl FnOnce() -> T) -> T {
        let _outer = Outer(CURRENT.replace(Some(Arc::clone(self))));
        work()
    }

    /// For a commit that is not the work itself, such as a note that it is about to begin.
    pub fn apart<T>(work: impl FnOnce() -> T) -> T {
        match Self::current() {
            Some(at) => Self::new(at).bound(work),
            None => work(),
        }
    }

    /// For a note of what became of the work, which is due even if that has used up its time.
    pub fn afterwards<T>(work: impl FnOnce() -> T) -> T {
        Self::new(Instant::now() + Duration::from_secs(5)).bound(work)
    }

    pub fn current() -> Option<Instant> {
        CURRENT.with_borrow(|current| current.as_ref().map(|deadline| deadline.at))
    }

    /// Whether this thread's work may commit now.
    pub fn allows_commit() -> bool {
        CURRENT.with_borrow(|current| {
            let Some(deadline) = current else { return true };
            // Said before looking, so that whoever abandons the work meanwhile learns of it.
            let had_committed = deadline.may_have_committed.swap(true, Ordering::SeqCst);
            let is_wanted = deadline.is_wanted();
            deadline.may_have_committed.store(had_committed || is_wanted, Ordering::SeqCst);
            is_wanted
        })
    }

    pub fn is_wanted(&self) -> bool {
        !self.is_abandoned.load(Ordering::SeqCst) && Instant::now() < self.at
    }

    /// No commit starts from now on. Gives whether one has started already.
    pub fn abandon(&self) -> bool {
        self.is_abandoned.store(true, Ordering::SeqCst);
        self.may_have_committed.load(Ordering::SeqCst)
    }
}

/// Comes back even if the work panics, since the thread is used again.
struct Outer(Option<Arc<Deadline>>);

impl Drop for Outer {
    fn drop(&mut self) {
        CURRENT.set(self.0.take());
    }
}

/// Holds up this thread, however often it is woken.
pub fn park_until(deadline: Instant) {
    while let Some(left) = deadline.checked_duration_since(Instant::now()) {
        std::thread::park_timeout(left);
    }
}
